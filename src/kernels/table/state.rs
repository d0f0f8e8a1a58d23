//! A clone's codes and sums, and the steps of its jump.
//!
//! The hot loops index without checks. That is sound because every index comes from the layout and the tables: a code
//! is its class's first entry plus digits that stay in their ranges, and a search stays below the sum that it divides.

use super::schedule::Schedule;
use super::scripts::{CODE_UNIT, Scripts, Step, steps_of};
use super::search::{Block, FANOUT, Root, passed, place_among, starts_of};
use super::tables::{Aligned, COMPARED, FINE, FINE_BITS, Outcome, Tables, Totals};
use super::units::{Dependent, Layout};
use crate::kernels::cpu::{self, Cpu, prefetch, prefetch_at};
use crate::kernels::mutation::NO_MOVE;
use crate::kernels::periodic::driven::words_for;
use crate::model::Packing;
use crate::model::lattice::{Lattice, LocalSum};
use crate::numeric::math::lesser;
use crate::tilt::{Local, Tilt};
use std::ptr::null;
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
    /// The bits of packed values that only a value beyond the tables has.
    pub high_bits: u64,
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
    /// The target in fine steps, less the rates of all units before `node`.
    pub point: i64,
    pub node: u32,
    /// The clone's place in the round.
    pub place: u32,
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
        // A top below the lattice's own is one less than a power of two.
        let (field, top) = (u64::MAX >> (64 - packing.bits), u64::from(layout.top));
        let high_bits = if lattice.top == Some(top) { 0 } else { (field & !top) * (u64::MAX / field) };
        let (weights, guide) = (end / 2, None);
        let words = weights + words_for(schedule.as_ref().map_or(0, |own| own.parts.len())) + TAIL;
        Self {
            lattice,
            tilt,
            layout,
            tables,
            scripts,
            schedule,
            guide,
            high_bits,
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
    pub fn root(&self, state: *const u32) -> *mut Root {
        state.wrapping_add(2 * (self.words - TAIL)).cast_mut().cast()
    }

    #[inline(always)]
    pub fn totals(&self, state: &[u64]) -> Totals {
        // SAFETY: the slice is a whole state.
        unsafe { (*self.root(state[..self.words].as_ptr().cast())).totals }
    }

    /// Finds the sixteenth of the units that `target` falls in. The search may go on only if the state has a rate.
    #[inline(always)]
    pub fn begin(&self, cpu: Cpu, place: usize, state: *mut u32, target: f64) -> Search {
        // SAFETY: a state has a root, and a target lies between 0 and the total rate, which is below 2³¹ steps.
        let (root, point) = unsafe {
            let point = lesser(target * self.tables.fineness, f64::from(i32::MAX) * FINE);
            (&*self.root(state), point.to_int_unchecked::<i64>() as u64)
        };
        let point = point.min(((root.totals.0[0] as u64) << FINE_BITS).wrapping_sub(1)) as i64;
        let mut search = Search { state, point, node: 0, place: place as u32 };
        search.enter(cpu, &root.starts);
        search
    }

    /// Where the rates of the children on `level` of a search's node begin.
    #[inline(always)]
    pub fn starts_below(&self, cpu: Cpu, level: usize, search: &Search) -> Block {
        // SAFETY: the level has a whole block for every node above it that has a rate.
        starts_of(cpu, unsafe { &*search.state.add(self.levels[level] + FANOUT * search.node as usize).cast() })
    }

    /// Asks for what a search reads next, once it has found its node on `level`. Small states are in the cache already.
    #[inline(always)]
    pub fn fetch_below(&self, level: usize, search: &Search) {
        // A block may lie across two cache lines.
        let fetch_block = |start: usize| {
            let first = search.state.wrapping_add(start + FANOUT * search.node as usize);
            prefetch_at(first);
            prefetch_at(first.wrapping_add(FANOUT - 1));
        };
        match (level, &self.scripts) {
            _ if LEVELS == 1 => {}
            (0, None) => {}
            (0, Some(Scripts { steps, strides })) => prefetch(steps, search.node as usize * strides[0]),
            (1, _) => [self.levels[0], self.codes].into_iter().for_each(fetch_block),
            _ => fetch_block(self.levels[level - 1]),
        }
    }

    #[inline(always)]
    pub fn chooser(&self) -> Chooser<'_> {
        let (steps, strides) = self.scripts.as_ref().map_or((null(), [0; 2]), |own| (own.steps.as_ptr(), own.strides));
        let Tables { ends, first_outcomes, outcomes, .. } = &self.tables;
        Chooser { codes: self.codes, ends, first_outcomes, outcomes, steps, strides }
    }

    /// All those steps for one clone.
    #[inline(always)]
    pub fn search(&self, cpu: Cpu, state: *mut u32, target: f64) -> (usize, Choice<'_>) {
        let mut search = self.begin(cpu, 0, state, target);
        for level in (0..LEVELS).rev() {
            search.enter(cpu, &self.starts_below(cpu, level, &search));
        }
        (search.node as usize, self.chooser().choose(cpu, &search))
    }

    /// Adds to the value that begins at `bit`, and returns the new one.
    #[inline(always)]
    fn add_to_value(&self, state: *mut u32, bit: usize, amount: i32) -> u32 {
        add_to_half(state, bit / 32, amount << (bit % 32)) >> (bit % 32) & u32::MAX >> (32 - self.packing.bits)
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
                let (old, new) = (entry_of(entries, old_code), entry_of(entries, new_code));
                let (rate, rise) = (new.0[0] as i32, root.exchange(cpu, ancestor(unit, LEVELS - 1), old, new));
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
            amount: to[row as usize].wrapping_sub(from[row as usize]) as i32 * CODE_UNIT as i32,
        };
        self.add_to_codes(cpu, state, layout.dependents_of(site).iter().map(step));
        if old.max(new) > layout.top {
            // SAFETY: a state has a root.
            unsafe { (*self.root(state)).totals.0[3] += i64::from(new > layout.top) - i64::from(old > layout.top) };
        }
    }

    /// Makes a unit's jump.
    #[inline(always)]
    pub fn make(&self, cpu: Cpu, state: *mut u32, unit: usize, Choice { outcome, script }: Choice) {
        // SAFETY: every action of a unit has a script.
        if let Some((values, codes)) = unsafe { steps_of(script) } {
            let add = |step: &Step| add_to_half(state, step.place as usize, step.amount);
            let mut changed = add(&values[0]) | add(&values[1]);
            if values.len() > 2 {
                changed = values[2..].iter().fold(changed, |changed, step| changed | add(step));
            }
            if changed & self.high_bits as u32 == 0 {
                return self.add_to_codes(cpu, state, codes.iter().copied());
            }
            values.iter().for_each(|step| _ = add_to_half(state, step.place as usize, step.amount.wrapping_neg()));
        }
        self.make_site_by_site(state, unit, outcome);
    }

    /// Asks for the values, codes and rates that a script will change.
    #[inline(always)]
    pub fn fetch_readers(&self, state: *mut u32, script: *const Step) {
        // SAFETY: every action of a unit has a script.
        let (values, codes) = unsafe { steps_of(script) }.unwrap_or_default();
        values.iter().for_each(|step| prefetch_at(state.wrapping_add(step.place as usize)));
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
}

impl Search {
    /// Goes to one of the children of its node, whose rates begin at `starts`.
    #[inline(always)]
    pub fn enter(&mut self, cpu: Cpu, starts: &Block) {
        let child = place_among(cpu, starts, (self.point >> FINE_BITS) as i32);
        self.node = FANOUT as u32 * self.node + child as u32;
        self.point -= i64::from(starts[child]) << FINE_BITS;
    }
}

/// What a unit does.
#[derive(Clone, Copy)]
pub struct Choice<'a> {
    pub outcome: &'a Outcome,
    /// Null where there is none, and for a proposal that is turned down.
    pub script: *const Step,
}

/// All that a choice reads of the kernel, which so stays in registers through a round.
#[derive(Clone, Copy)]
pub struct Chooser<'a> {
    codes: usize,
    ends: &'a [Aligned<[i64; COMPARED]>],
    first_outcomes: &'a [u32],
    outcomes: &'a [Outcome],
    steps: *const Step,
    strides: [usize; 2],
}

impl<'a> Chooser<'a> {
    /// For the unit that a search has come down to.
    #[inline(always)]
    pub fn choose(self, cpu: Cpu, &Search { state, point, node, .. }: &Search) -> Choice<'a> {
        // SAFETY: a unit with a rate has a code, and the outcomes of its entry end with an infinite one.
        let outcome = unsafe {
            let code = *state.add(self.codes + node as usize);
            let passed = passed(cpu, entry_of(self.ends.as_ptr(), code), point);
            let mut place = *self.first_outcomes.as_ptr().byte_add(code as usize) as usize + passed;
            while passed == COMPARED && self.outcomes.get_unchecked(place).end <= point {
                place += 1;
            }
            self.outcomes.get_unchecked(place)
        };
        let place = node as usize * self.strides[0] + outcome.action as usize * self.strides[1];
        Choice { outcome, script: if outcome.changes > 0 { self.steps.wrapping_add(place) } else { null() } }
    }
}

/// Adds to a half word of a state's packed values, and returns the sum.
#[inline(always)]
fn add_to_half(state: *mut u32, place: usize, amount: i32) -> u32 {
    // SAFETY: the place is that of one of the lattice's sites.
    let packed = unsafe { &mut *state.add(place) };
    *packed = packed.wrapping_add_signed(amount);
    *packed
}

/// # Safety
/// `code` is a unit's, as a state holds it, and the `table` has a row for each entry.
#[inline(always)]
pub unsafe fn entry_of<'a, T>(table: *const Aligned<T>, code: u32) -> &'a T {
    // SAFETY: as above.
    unsafe { &(*table.byte_add(code as usize * (size_of::<Aligned<T>>() / CODE_UNIT as usize))).0 }
}

/// The node above a unit on a level.
#[inline(always)]
pub fn ancestor(unit: usize, level: usize) -> usize {
    unit >> (FANOUT.ilog2() as usize * level)
}
