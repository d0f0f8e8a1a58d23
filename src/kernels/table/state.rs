//! A clone's codes and sums, and the steps of its jump.
//!
//! The hot loops index without checks. That is sound because every index comes from the layout and the tables: a code
//! is its class's first entry plus digits that stay in their ranges, and a search stays below the sum that it divides.

use super::schedule::Schedule;
use super::scripts::{Scripts, Step, steps_of};
use super::search::{Block, FANOUT, Root, passed, place_among, starts_of};
use super::tables::{COMPARED, Outcome, Tables, Totals};
use super::units::{Dependent, Layout};
use crate::kernels::cpu::{self, Cpu, prefetch, prefetch_at};
use crate::kernels::mutation::NO_MOVE;
use crate::model::Packing;
use crate::model::lattice::{Lattice, LocalSum};
use crate::numeric::math::lesser;
use crate::tilt::{Local, Tilt};
use std::sync::Arc;

/// A state is the packed values, each unit's code, `LEVELS` levels of rates from the units' up, the weights of any
/// curves, and its [`Root`]. While the tables do not cover a state, its [`Local`] stands at its end.
pub struct Table<const LEVELS: usize> {
    pub lattice: Arc<Lattice>,
    pub tilt: Tilt,
    pub layout: Layout,
    pub tables: Tables,
    pub scripts: Option<Scripts>,
    pub schedule: Option<Schedule>,
    /// The guide that the jumps follow, unless another kernel answers for it.
    pub guide: Option<Arc<LocalSum>>,
    /// Scripts hold for values up to this, which is one less than a power of two.
    pub scripted: u32,
    pub packing: Packing,
    /// Where the codes and each level begin, in halves of words.
    pub codes: usize,
    pub levels: [usize; LEVELS],
    /// Where the weights begin, in words.
    pub weights: usize,
    pub words: usize,
}

/// Words for the [`Root`] and the [`Local`].
pub const TAIL: usize = (size_of::<Root>() + size_of::<Local>()) / 8;

/// One clone's way down to the unit that jumps.
#[derive(Clone, Copy)]
pub struct Search {
    pub state: *mut u32,
    /// The target in steps, less the rates of all units before `node`, is `whole` + `fraction`.
    fraction: f64,
    whole: i32,
    /// The clone's place in the round.
    pub place: u32,
    pub node: usize,
}

impl<const LEVELS: usize> Table<LEVELS> {
    pub fn new(
        lattice: Arc<Lattice>,
        tilt: Tilt,
        layout: Layout,
        (tables, schedule): (Tables, Option<Schedule>),
    ) -> Self {
        let (packing, mut nodes) = (Packing::of(&*lattice), layout.first_entries.len());
        let codes = 2 * packing.words();
        let mut end = codes + nodes.next_multiple_of(2);
        let levels = std::array::from_fn(|_| {
            nodes = nodes.div_ceil(FANOUT);
            end += FANOUT * nodes;
            end - FANOUT * nodes
        });
        let scripts = Scripts::new(&lattice, &layout, packing.bits);
        let scripted = if lattice.top == Some(layout.top.into()) { u32::MAX } else { layout.top };
        let (weights, guide) = (end / 2, None);
        let words = weights + 2 * schedule.as_ref().map_or(0, |own| own.basis.len()) + TAIL;
        Self {
            lattice,
            tilt,
            layout,
            tables,
            scripts,
            schedule,
            guide,
            scripted,
            packing,
            codes,
            levels,
            weights,
            words,
        }
    }

    #[inline(always)]
    pub fn move_number(&self, unit: usize, action: u32) -> u32 {
        self.layout.moves.get(unit * self.layout.most_actions + action as usize).copied().unwrap_or(NO_MOVE)
    }

    #[inline(always)]
    fn root(&self, state: *const u32) -> *mut Root {
        state.wrapping_add(2 * (self.words - TAIL)).cast_mut().cast()
    }

    #[inline(always)]
    pub fn totals(&self, state: &[u64]) -> Totals {
        // SAFETY: the slice is a whole state.
        unsafe { (*self.root(state[..self.words].as_ptr().cast())).totals }
    }

    /// Finds the sixteenth of the units that `target` falls in. The state must have a rate.
    #[inline(always)]
    pub fn begin(&self, cpu: Cpu, place: usize, state: *mut u32, target: f64) -> Search {
        // The step is a power of two, whose inverse has the opposite exponent.
        let point = target * f64::from_bits((2046 << 52) - self.tables.steps[0].to_bits());
        // SAFETY: a target lies between 0 and the total rate, which is below 2³¹.
        let (root, whole) = unsafe {
            let root = &*self.root(state);
            (
                root,
                (lesser(point, f64::from(i32::MAX)).to_int_unchecked::<i32>()).min(root.totals.0[0] as i32 - 1).max(0),
            )
        };
        let node = place_among(cpu, &root.starts, whole);
        Search { state, fraction: point - f64::from(whole), whole, place: place as u32, node }
    }

    /// Leaves behind the sixteenths before that one.
    #[inline(always)]
    pub fn pass_root(&self, search: &mut Search) {
        // SAFETY: a state has a root.
        search.pass(unsafe { &(*self.root(search.state)).starts });
    }

    /// Goes to the child on `level` that holds the target, and returns the starts that [`Search::pass`] then needs.
    #[inline(always)]
    pub fn descend(&self, cpu: Cpu, level: usize, search: &mut Search) -> Block {
        // SAFETY: the level has a whole block for every node above it that has a rate.
        let starts = starts_of(cpu, unsafe { &*search.state.add(self.levels[level] + FANOUT * search.node).cast() });
        search.node = FANOUT * search.node + place_among(cpu, &starts, search.whole);
        starts
    }

    /// Asks for what a search reads next, once it has found its node on `level`. Small states are in the cache already.
    #[inline(always)]
    pub fn fetch_below(&self, level: usize, search: &Search) {
        // A block may lie across two cache lines.
        let fetch_block = |start: usize| {
            let first = search.state.wrapping_add(start + FANOUT * search.node);
            prefetch_at(first);
            prefetch_at(first.wrapping_add(FANOUT - 1));
        };
        match (level, &self.scripts) {
            _ if LEVELS == 1 => {}
            (0, None) => {}
            (0, Some(Scripts { steps, strides })) => prefetch(steps, search.node * strides[0]),
            (1, _) => [self.levels[0], self.codes].into_iter().for_each(fetch_block),
            _ => fetch_block(self.levels[level - 1]),
        }
    }

    /// The outcome of the unit that a search has come down to.
    #[inline(always)]
    pub fn outcome(&self, cpu: Cpu, search: &Search) -> &Outcome {
        let (tables, point) = (&self.tables, search.point());
        // SAFETY: a unit with a rate has a code, and the outcomes of its entry end with an infinite one.
        unsafe {
            let code = *search.state.add(self.codes + search.node) as usize;
            let passed = passed(cpu, tables.ends.get_unchecked(code), point);
            let mut place = *tables.first_outcomes.get_unchecked(code) as usize + passed;
            while passed == COMPARED && tables.outcomes.get_unchecked(place).end <= point {
                place += 1;
            }
            tables.outcomes.get_unchecked(place)
        }
    }

    /// All those steps for one clone.
    #[inline(always)]
    pub fn search(&self, cpu: Cpu, state: *mut u32, target: f64) -> (usize, &Outcome) {
        let mut search = self.begin(cpu, 0, state, target);
        self.pass_root(&mut search);
        for level in (0..LEVELS).rev() {
            let starts = self.descend(cpu, level, &mut search);
            search.pass(&starts);
        }
        (search.node, self.outcome(cpu, &search))
    }

    /// Adds to the value that begins at `bit`, and returns the new one.
    #[inline(always)]
    fn add_to_value(&self, state: *mut u32, bit: usize, amount: i32) -> u32 {
        // SAFETY: the value is that of one of the lattice's sites.
        let packed = unsafe { &mut *state.add(bit / 32) };
        *packed = packed.wrapping_add_signed(amount << (bit % 32));
        *packed >> (bit % 32) & u32::MAX >> (32 - self.packing.bits)
    }

    /// Adds to the codes of units, and follows that through their rates and the sums.
    #[inline(always)]
    pub fn add_to_codes(&self, cpu: Cpu, state: *mut u32, steps: impl Iterator<Item = Step>) {
        let (entries, levels) = (self.tables.totals.as_ptr(), self.levels);
        // SAFETY: see the head of this file.
        unsafe {
            let (codes, rates, place) = (state.add(self.codes), state.cast::<i32>().add(levels[0]), self.root(state));
            let mut root = *place;
            for step in steps {
                let unit = step.place as usize;
                let old_code = *codes.add(unit);
                let new_code = old_code.wrapping_add_signed(step.amount);
                let (old, new) = (&*entries.add(old_code as usize), &*entries.add(new_code as usize));
                let (rate, rise) = (new.0[0] as i32, root.exchange(cpu, ancestor(unit, LEVELS), old, new));
                (*codes.add(unit), *rates.add(unit)) = (new_code, rate);
                (1..LEVELS).for_each(|level| *state.cast::<i32>().add(levels[level] + ancestor(unit, level)) += rise);
            }
            *place = root;
        }
    }

    /// Changes a site with no script: for any values, also those beyond the tables.
    #[inline(always)]
    pub fn change_site(&self, cpu: Cpu, state: *mut u32, site: usize, amount: i32) {
        let (layout, new) = (&self.layout, self.add_to_value(state, site * self.packing.bits, amount));
        let old = new.wrapping_add_signed(-amount);
        let (from, to) = (&layout.rows[old.min(layout.top) as usize..], &layout.rows[new.min(layout.top) as usize..]);
        let step = |&Dependent { unit, row }: &Dependent| Step {
            place: unit,
            amount: to[row as usize].wrapping_sub(from[row as usize]) as i32,
        };
        self.add_to_codes(cpu, state, layout.dependents_of(site).iter().map(step));
        if old.max(new) > layout.top {
            // SAFETY: a state has a root.
            unsafe { (*self.root(state)).totals.0[3] += i64::from(new > layout.top) - i64::from(old > layout.top) };
        }
    }

    /// Null where there is none, and for a proposal that is turned down.
    #[inline(always)]
    pub fn script(&self, unit: usize, outcome: &Outcome) -> *const Step {
        match &self.scripts {
            Some(Scripts { steps, strides }) if outcome.changes > 0 => {
                steps.as_ptr().wrapping_add(unit * strides[0] + outcome.action as usize * strides[1])
            }
            _ => std::ptr::null(),
        }
    }

    /// Makes a unit's jump, given its [`Self::script`].
    #[inline(always)]
    pub fn make(&self, cpu: Cpu, state: *mut u32, unit: usize, outcome: &Outcome, script: *const Step) {
        // SAFETY: every action of a unit has a script.
        if let Some((values, codes)) = unsafe { steps_of(script) } {
            let mut highest = 0;
            for step in values {
                highest |= self.add_to_value(state, step.place as usize, step.amount);
            }
            if highest <= self.scripted {
                return self.add_to_codes(cpu, state, codes.iter().copied());
            }
            values.iter().for_each(|step| _ = self.add_to_value(state, step.place as usize, -step.amount));
        }
        self.make_site_by_site(state, unit, outcome);
    }

    /// Asks for the values, codes and rates that a script will change.
    #[inline(always)]
    pub fn fetch_readers(&self, state: *mut u32, script: *const Step) {
        // SAFETY: every action of a unit has a script.
        let (values, codes) = unsafe { steps_of(script) }.unwrap_or_default();
        values.iter().for_each(|step| prefetch_at(state.wrapping_add(step.place as usize / 32)));
        for step in codes {
            prefetch_at(state.wrapping_add(self.codes + step.place as usize));
            prefetch_at(state.wrapping_add(self.levels[0] + step.place as usize));
        }
    }

    #[inline(never)]
    pub fn make_site_by_site(&self, state: *mut u32, unit: usize, outcome: &Outcome) {
        let sites = &self.layout.changed[unit * self.layout.most_changed..];
        cpu::narrow(
            #[inline(always)]
            |cpu| {
                for change in &self.tables.changes[outcome.first_change as usize..][..outcome.changes as usize] {
                    self.change_site(cpu, state, sites[change.place as usize] as usize, change.amount);
                }
            },
        );
    }

    #[inline(always)]
    pub fn scaled(&self, Totals([rate, potential, term, _]): Totals) -> Local {
        let steps = &self.tables.steps;
        Local {
            rate: rate as f64 * steps[0],
            potential: potential as f64 * steps[1],
            state_term: term as f64 * steps[2],
        }
    }
}

impl Search {
    #[inline(always)]
    pub fn point(&self) -> f64 {
        f64::from(self.whole) + self.fraction
    }
    /// Leaves behind the siblings before its node.
    #[inline(always)]
    pub fn pass(&mut self, starts: &Block) {
        self.whole -= starts[self.node % FANOUT];
    }
}

/// The node above a unit on a level.
#[inline(always)]
pub fn ancestor(unit: usize, level: usize) -> usize {
    unit >> (FANOUT.ilog2() as usize * level)
}
