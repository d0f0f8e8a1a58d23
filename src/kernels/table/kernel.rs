//! A clone's codes and sums, and its jump.
//!
//! The hot loops index without checks. That is sound because every index comes from the layout and the tables: a code
//! is its class's first entry plus digits that stay in their ranges, and a search stays below the sum that it divides.

use super::scripts::{Scripts, Step, steps_of};
use super::search::{Block, FANOUT, Root, passed, place_among, starts_of};
use super::tables::{COMPARED, Outcome, Tables, Totals};
use super::units::{Dependent, Layout};
use crate::error::Result;
use crate::kernels::cpu::{self, Cpu, prefetch_at};
use crate::kernels::encoding::{Encoding, cached_local};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{Mutation, REJECTED, Round};
use crate::model::lattice::Lattice;
use crate::model::{JumpModel, Model, Packing, Transition};
use crate::numeric::math::{largest, lesser};
use crate::numeric::random::Stream;
use crate::tilt::{Local, Tilt};
use arrayvec::ArrayVec;
use std::slice::from_raw_parts_mut;
use std::sync::Arc;

/// The largest counts that tables are tried for, where nothing bounds them or the bound is too high.
const COUNT_LIMITS: [usize; 3] = [255, 63, 15];
/// The clones that go through each stage of a jump together.
const TOGETHER: usize = 64;

/// A state is the packed values, each unit's code, `LEVELS` levels of rates from the units' up, and its [`Root`]. While
/// the tables do not cover a state, its transitions are listed by the model, and its [`Local`] stands at its end.
struct Table<const LEVELS: usize> {
    lattice: Arc<Lattice>,
    tilt: Tilt,
    layout: Layout,
    tables: Tables,
    scripts: Option<Scripts>,
    /// Scripts hold for values up to this, which is one less than a power of two.
    scripted: u32,
    packing: Packing,
    /// Where the codes and each level begin, in halves of words.
    codes: usize,
    levels: [usize; LEVELS],
    words: usize,
}

/// Words for the [`Root`] and the [`Local`].
const TAIL: usize = (size_of::<Root>() + size_of::<Local>()) / 8;

/// `None` if the lattice does not fit this kernel.
pub fn table_kernel(lattice: &Arc<Lattice>, k: f64) -> Option<Box<dyn Kernel>> {
    let (tilt, start) = (Tilt::new(k), largest(&(&**lattice as &dyn Model).some_start()) as usize);
    let bound = lattice.top.map(|top| top as usize);
    let capped = COUNT_LIMITS.into_iter().filter(|&top| top >= 2 * start && bound.is_none_or(|bound| top < bound));
    let built = bound.into_iter().chain(capped).find_map(|top| {
        let layout = Layout::new(lattice, top)?;
        Some((Tables::new(lattice, &layout, &tilt)?, layout))
    });
    built.map(|(tables, layout)| match layout.first_entries.len() {
        ..=256 => Table::<1>::boxed(lattice.clone(), tilt, layout, tables),
        257..=4096 => Table::<2>::boxed(lattice.clone(), tilt, layout, tables),
        _ => Table::<4>::boxed(lattice.clone(), tilt, layout, tables),
    })
}

/// One clone's way down to the unit that jumps.
#[derive(Clone, Copy)]
struct Search {
    state: *mut u32,
    /// The target in steps, less the rates of all units before `node`, is `whole` + `fraction`.
    fraction: f64,
    whole: i32,
    /// The clone's place in the round.
    place: u32,
    node: usize,
}

impl<const LEVELS: usize> Table<LEVELS> {
    fn boxed(lattice: Arc<Lattice>, tilt: Tilt, layout: Layout, tables: Tables) -> Box<dyn Kernel> {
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
        Box::new(Self {
            lattice,
            tilt,
            layout,
            tables,
            scripts,
            scripted,
            packing,
            codes,
            levels,
            words: end / 2 + TAIL,
        })
    }

    #[inline(always)]
    fn root(&self, state: *const u32) -> *mut Root {
        state.wrapping_add(2 * (self.words - TAIL)).cast_mut().cast()
    }

    #[inline(always)]
    fn totals(&self, state: &[u64]) -> Totals {
        // SAFETY: the slice is a whole state.
        unsafe { (*self.root(state[..self.words].as_ptr().cast())).totals }
    }

    /// Finds the sixteenth of the units that `target` falls in. The state must have a rate.
    #[inline(always)]
    fn begin(&self, cpu: Cpu, place: usize, state: *mut u32, target: f64) -> Search {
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
        Search {
            state,
            fraction: point - f64::from(whole),
            whole: whole - root.starts[node],
            place: place as u32,
            node,
        }
    }

    /// Goes to the child on `level` that holds the target, and returns the starts that [`Search::pass`] then needs.
    #[inline(always)]
    fn descend(&self, cpu: Cpu, level: usize, search: &mut Search) -> Block {
        // SAFETY: the level has a whole block for every node above it that has a rate.
        let starts = starts_of(cpu, unsafe { &*search.state.add(self.levels[level] + FANOUT * search.node).cast() });
        search.node = FANOUT * search.node + place_among(cpu, &starts, search.whole);
        starts
    }

    /// The outcome of the unit that a search has come down to.
    #[inline(always)]
    fn outcome(&self, cpu: Cpu, search: &Search) -> &Outcome {
        let (tables, point) = (&self.tables, f64::from(search.whole) + search.fraction);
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
    fn add_to_codes(&self, cpu: Cpu, state: *mut u32, steps: impl Iterator<Item = Step>) {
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
    fn change_site(&self, cpu: Cpu, state: *mut u32, site: usize, amount: i32) {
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
    fn script(&self, unit: usize, outcome: &Outcome) -> *const Step {
        match &self.scripts {
            Some(Scripts { steps, strides }) if outcome.changes > 0 => {
                steps.as_ptr().wrapping_add(unit * strides[0] + outcome.action * strides[1])
            }
            _ => std::ptr::null(),
        }
    }

    /// Makes a unit's jump, given its [`Self::script`].
    #[inline(always)]
    fn make(&self, cpu: Cpu, state: *mut u32, unit: usize, outcome: &Outcome, script: *const Step) {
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

    /// Asks for the codes and rates that a script will change.
    #[inline(always)]
    fn fetch_readers(&self, state: *mut u32, script: *const Step) {
        // SAFETY: every action of a unit has a script.
        for step in unsafe { steps_of(script) }.map_or(&[][..], |(_, codes)| codes) {
            prefetch_at(state.wrapping_add(self.codes + step.place as usize));
            prefetch_at(state.wrapping_add(self.levels[0] + step.place as usize));
        }
    }

    #[inline(never)]
    fn make_site_by_site(&self, state: *mut u32, unit: usize, outcome: &Outcome) {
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
    fn scaled(&self, Totals([rate, potential, term, _]): Totals) -> Local {
        let steps = &self.tables.steps;
        Local {
            rate: rate as f64 * steps[0],
            potential: potential as f64 * steps[1],
            state_term: term as f64 * steps[2],
        }
    }

    /// The [`Local`] after a jump.
    #[inline(always)]
    fn settle(&self, state: &mut [u64]) -> Result<Local> {
        if self.totals(state).0[3] != 0 {
            self.settle_by_listing(state)?;
        }
        Ok(self.local(state))
    }

    #[cold]
    #[inline(never)]
    fn settle_by_listing(&self, state: &mut [u64]) -> Result<()> {
        let local: [u64; 3] = bytemuck::must_cast(self.list(state, |_, _| {})?);
        state[self.words - 3..self.words].copy_from_slice(&local);
        Ok(())
    }

    /// Visits the model's own transitions with their Ŵ.
    #[cold]
    #[inline(never)]
    fn list(&self, state: &[u64], visit: impl FnMut(&Transition, f64)) -> Result<Local> {
        let values = self.values(self.packing, &state[..self.words]);
        self.tilt.local(|each| self.lattice.all_transitions(&values, 0.0, each), |_| None, visit)
    }

    /// A jump from a state that the tables do not cover, or in which nothing has a rate.
    #[cold]
    #[inline(never)]
    fn jump_by_listing(&self, state: &mut [u64], mut target: f64) -> Result<(f64, Local)> {
        let (mut chosen, values) = ((Vec::new(), REJECTED), self.values(self.packing, state));
        self.list(state, |transition, rate| {
            if target >= 0.0 && rate > 0.0 {
                chosen = (transition.changes.to_vec(), transition.increment + 0.0);
            }
            target -= rate;
        })?;
        state[self.words - 3..self.words].fill(0);
        let halves = state.as_mut_ptr().cast();
        for (site, new) in chosen.0 {
            self.change_site(Cpu::PLAIN, halves, site, (new - values[site]) as i32);
        }
        Ok((chosen.1, self.settle(state)?))
    }
}

impl Search {
    /// Leaves behind the siblings before its node.
    #[inline(always)]
    fn pass(&mut self, starts: &Block) {
        self.whole -= starts[self.node % FANOUT];
    }
}

/// The node above a unit on a level.
#[inline(always)]
fn ancestor(unit: usize, level: usize) -> usize {
    unit >> (FANOUT.ilog2() as usize * level)
}

#[inline(always)]
fn needs_listing(totals: Totals) -> bool {
    totals.0[3] != 0 || totals.0[0] == 0
}

impl<const LEVELS: usize> Encoding for Table<LEVELS> {
    #[inline(always)]
    fn words(&self) -> usize {
        self.words
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        let (layout, mut root) = (&self.layout, Root::default());
        state.fill(0);
        self.packing.pack(values, &mut state[..self.packing.words()]);
        let halves: &mut [u32] = bytemuck::cast_slice_mut(state);
        let codes = &mut halves[self.codes..][..layout.first_entries.len()];
        codes.copy_from_slice(&layout.first_entries);
        for (site, &value) in values.iter().enumerate() {
            root.totals.0[3] += i64::from(value as u32 > layout.top);
            for own in layout.dependents_of(site) {
                codes[own.unit as usize] += layout.rows[(own.row + layout.top.min(value as u32)) as usize];
            }
        }
        for unit in 0..layout.first_entries.len() {
            let entry = &self.tables.totals[halves[self.codes + unit] as usize];
            root.exchange(Cpu::PLAIN, ancestor(unit, LEVELS), &Totals::default(), entry);
            for (level, start) in self.levels.iter().enumerate() {
                halves[start + ancestor(unit, level)] += entry.0[0] as u32;
            }
        }
        state[self.words - TAIL..self.words - 3].copy_from_slice(bytemuck::cast_slice(&[root]));
        self.settle(state).map(drop)
    }

    fn cost(&self) -> f64 {
        14.0 + 4.0 * LEVELS as f64 + 2.0 * (self.layout.dependents.len() / self.packing.width) as f64
    }
}

impl<const LEVELS: usize> Mutation for Table<LEVELS> {
    const THINS: bool = true;

    fn running_at_once(&self) -> usize {
        TOGETHER
    }

    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        let totals = self.totals(state);
        if totals.0[3] == 0 { self.scaled(totals) } else { cached_local(state) }
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let (totals, state) = (self.totals(state), &mut state[..self.words]);
        if needs_listing(totals) {
            return self.jump_by_listing(state, target);
        }
        let mut search = self.begin(cpu, 0, state.as_mut_ptr().cast(), target);
        for level in (0..LEVELS).rev() {
            let starts = self.descend(cpu, level, &mut search);
            search.pass(&starts);
        }
        let outcome = self.outcome(cpu, &search);
        self.make(cpu, search.state, search.node, outcome, self.script(search.node, outcome));
        Ok((outcome.increment, self.settle(state)?))
    }

    /// Each stage reads what an earlier one stored, so that the loads for the next clone need not wait.
    #[inline(always)]
    fn jump_all(&self, cpu: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (words, all, states) = (self.words, round.states.len(), round.states.as_mut_ptr());
        // SAFETY: the state lies within the slice, and no other reference to it is alive.
        let state_at = |start: *mut u64| unsafe { from_raw_parts_mut(start, words) };
        let mut searches = ArrayVec::<Search, TOGETHER>::new();
        for (place, (&clone, &target)) in round.clones.iter().zip(round.targets).enumerate() {
            assert!((clone as usize + 1) * words <= all);
            let start = states.wrapping_add(clone as usize * words);
            if needs_listing(self.totals(state_at(start))) {
                let (increment, local) = self.jump_by_listing(state_at(start), target)?;
                done(place, increment, local);
            } else {
                searches.push(self.begin(cpu, place, start.cast(), target));
            }
        }
        for level in (0..LEVELS).rev() {
            let mut starts = ArrayVec::<Block, TOGETHER>::new();
            for search in &mut searches {
                starts.push(self.descend(cpu, level, search));
            }
            for (search, starts) in searches.iter_mut().zip(&starts) {
                search.pass(starts);
                if LEVELS > 1 && level == 1 {
                    prefetch_at(search.state.wrapping_add(self.levels[0] + FANOUT * search.node));
                    prefetch_at(search.state.wrapping_add(self.codes + FANOUT * search.node + FANOUT / 2));
                }
            }
        }
        let mut jumps = ArrayVec::<_, TOGETHER>::new();
        for search in &searches {
            let outcome = self.outcome(cpu, search);
            let script = self.script(search.node, outcome);
            prefetch_at(script);
            jumps.push((outcome, script));
        }
        if LEVELS > 1 {
            searches.iter().zip(&jumps).for_each(|(search, jump)| self.fetch_readers(search.state, jump.1));
        }
        for (search, &(outcome, script)) in searches.iter().zip(&jumps) {
            self.make(cpu, search.state, search.node, outcome, script);
        }
        for (search, (outcome, _)) in searches.iter().zip(&jumps) {
            done(search.place as usize, outcome.increment, self.settle(state_at(search.state.cast()))?);
        }
        Ok(())
    }
}
