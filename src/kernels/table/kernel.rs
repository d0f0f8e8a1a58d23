//! Builds the table kernel, and takes many clones through the steps of a jump together.

use super::schedule::Schedule;
use super::scripts::CODE_UNIT;
use super::search::Root;
use super::state::{TAIL, Table, ancestor};
use super::tables::{Entries, Tables, Totals, evaluate};
use super::units::{Layout, Steering};
use crate::error::Result;

use crate::kernels::cpu::{Cpu, prefetch_at};
use crate::kernels::encoding::{Encoding, cached_local, encode_reals};
use crate::kernels::kernel::{Duty, Kernel};
use crate::kernels::mutation::{Mutation, Round};
use crate::kernels::periodic::driven::Driven;
use crate::kernels::stage::Stage;
use crate::model::Model;
use crate::model::lattice::{Lattice, LocalSum};
use crate::numeric::math::{add_scaled, largest};
use crate::numeric::random::Stream;
use crate::periodic::SIDE_BY_SIDE;
use crate::tilt::{Local, Tilt};
use std::slice::from_raw_parts_mut;
use std::sync::Arc;

/// The largest counts that tables are tried for, where nothing bounds them or the bound is too high.
const COUNT_LIMITS: [usize; 3] = [255, 63, 15];
/// The clones that go through each stage of a jump together.
const TOGETHER: usize = 32;

/// A guide that the jumps follow. The kernel answers for its log u too, if it is given that.
pub type Guide<'a> = (Steering<'a>, Option<Arc<LocalSum>>);

/// `None` if the lattice does not fit this kernel.
pub fn table_kernel(lattice: &Arc<Lattice>, k: f64, guide: Option<Guide>, duty: Duty) -> Option<Box<dyn Kernel>> {
    let (tilt, start) = (Tilt::new(k), largest(&(&**lattice as &dyn Model).some_start()) as usize);
    let (bound, (steering, guide)) = (lattice.top.map(|top| top as usize), guide.unzip());
    let capped = COUNT_LIMITS.into_iter().filter(|&top| top >= 2 * start && bound.is_none_or(|bound| top < bound));
    let (layout, tables) = bound.into_iter().chain(capped.filter(|_| lattice.period.is_none())).find_map(|top| {
        let layout = Layout::new(lattice, top, steering, duty == Duty::Jumps)?;
        let tables = match lattice.period {
            Some(period) => Schedule::with_tables(lattice, &layout, &tilt, period).map(|own| (own.0, Some(own.1)))?,
            None => {
                let entries: Entries = &mut |unit, code, visit| {
                    evaluate(lattice, unit, &tilt, &|input| unit.digit(code, input), visit).ok()
                };
                (Tables::new(lattice, &layout, &tilt, entries)?, None)
            }
        };
        Some((layout, tables))
    })?;
    match layout.first_entries.len() {
        ..=256 => Table::<1>::new(lattice.clone(), tilt, layout, tables).boxed(guide.flatten()),
        257..=4096 => Table::<2>::new(lattice.clone(), tilt, layout, tables).boxed(guide.flatten()),
        _ => Table::<4>::new(lattice.clone(), tilt, layout, tables).boxed(guide.flatten()),
    }
}

impl<const LEVELS: usize> Table<LEVELS> {
    fn boxed(mut self, guide: Option<Arc<LocalSum>>) -> Option<Box<dyn Kernel>> {
        self.guide = guide;
        match self.lattice.period {
            None => Some(Box::new(self)),
            Some(period) => {
                let (parts, first) = (self.scripts.as_ref().and(self.schedule.as_ref())?.parts.clone(), self.weights);
                Some(Box::new(Driven::new(self, period, parts, first)))
            }
        }
    }

    /// The [`Local`] after a jump.
    #[inline(always)]
    fn settle(&self, state: &mut [u64]) -> Result<Local> {
        let totals = self.totals(state);
        if totals.0[3] == 0 {
            return Ok(totals.scaled(self.tables.steps));
        }
        self.settle_beyond(state)?;
        Ok(self.local(state))
    }
}

/// Negative if the tables do not cover a state, or give it no rate. Those of many states can be joined with `|`.
#[inline(always)]
fn coverage(totals: Totals) -> i64 {
    -totals.0[3] | (totals.0[0] - 1)
}

impl<const LEVELS: usize> Encoding for Table<LEVELS> {
    fn name(&self) -> &'static str {
        "tables"
    }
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
            let entry = &self.tables.totals[halves[self.codes + unit] as usize].0;
            halves[self.codes + unit] *= CODE_UNIT;
            root.exchange(Cpu::PLAIN, ancestor(unit, LEVELS - 1), &Totals::default(), entry);
            for (level, start) in self.levels.iter().enumerate() {
                halves[start + ancestor(unit, level)] += entry.0[0] as u32;
            }
        }
        if let Some(Schedule { weights, rows, .. }) = &self.schedule {
            let mut sums = vec![[0.0; SIDE_BY_SIDE]; *rows];
            for &code in &halves[self.codes..][..layout.first_entries.len()] {
                let own = &weights[(code / CODE_UNIT) as usize * rows..];
                sums.iter_mut().zip(own).for_each(|(sums, own)| add_scaled(sums, 1.0, &own.0));
            }
            encode_reals(sums.as_flattened(), &mut state[self.weights..]);
        }
        state[self.words - TAIL..self.words - 3].copy_from_slice(bytemuck::cast_slice(&[root]));
        self.settle(state).map(drop)
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.guide.as_ref().map(|guide| guide.at(&self.values(self.packing, state)))
    }

    fn cost(&self) -> f64 {
        14.0 + 4.0 * LEVELS as f64 + 2.0 * (self.layout.dependents.len() / self.packing.width) as f64
    }
}

impl<const LEVELS: usize> Mutation for Table<LEVELS> {
    const THINS: bool = true;
    const NUMBERS_MOVES: bool = true;
    const IS_WIDE: bool = true;

    fn numbers_its_moves(&self) -> bool {
        !self.layout.moves.is_empty()
    }

    fn running_at_once(&self) -> usize {
        TOGETHER
    }

    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        let totals = self.totals(state);
        if totals.0[3] == 0 { totals.scaled(self.tables.steps) } else { cached_local(state) }
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let (totals, state) = (self.totals(state), &mut state[..self.words]);
        if coverage(totals) < 0 {
            return Ok((self.jump_beyond(state, target)?.0, self.settle(state)?));
        }
        let halves = state.as_mut_ptr().cast();
        let (unit, choice) = self.search(cpu, halves, target);
        self.make(cpu, halves, unit, choice);
        Ok((choice.outcome.increment, self.settle(state)?))
    }

    /// In short stages that call nothing, so that the processor overlaps many clones.
    #[inline(always)]
    fn jump_all(&self, cpu: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (words, stride, states) = (self.words, round.stride, round.first_state(self.words));
        // SAFETY: the state lies within the slice, and no other reference to it is alive.
        let state_at = |start: *mut u32| unsafe { from_raw_parts_mut(start.cast::<u64>(), words) };
        let (mut searches, mut of_all) = (Stage::<_, TOGETHER>::new(), 0);
        let (clones, targets) = (round.clones, round.targets);
        let mut searches = searches.fill(
            clones.len(),
            #[inline(always)]
            |place| {
                let start = states.wrapping_add(clones[place] as usize * stride).cast();
                of_all |= coverage(self.totals(state_at(start)));
                let search = self.begin(cpu, place, start, targets[place]);
                self.fetch_below(LEVELS, &search);
                search
            },
        );
        if of_all < 0 {
            let mut count = 0;
            for place in 0..searches.len() {
                let state = state_at(searches[place].state);
                if coverage(self.totals(state)) < 0 {
                    let (increment, made) = self.jump_beyond(state, targets[place])?;
                    round.moves.get_mut(place).into_iter().for_each(|own| *own = made);
                    done(place, increment, self.settle(state)?);
                } else {
                    (searches[count], count) = (searches[place], count + 1);
                }
            }
            searches = &mut searches[..count];
        }
        for level in (0..LEVELS).rev() {
            let mut starts = Stage::<_, TOGETHER>::new();
            let starts = starts.fill(
                searches.len(),
                #[inline(always)]
                |index| self.starts_below(cpu, level, &searches[index]),
            );
            for (search, starts) in searches.iter_mut().zip(starts) {
                search.enter(cpu, starts);
                self.fetch_below(level, search);
            }
        }
        let (mut choices, chooser) = (Stage::<_, TOGETHER>::new(), self.chooser());
        let choices = choices.fill(
            searches.len(),
            #[inline(always)]
            |index| {
                let choice = chooser.choose(cpu, &searches[index]);
                prefetch_at(choice.script);
                choice
            },
        );
        if let Some(schedule) = &self.schedule {
            self.make_on_schedule::<TOGETHER>(cpu, schedule, (searches, choices), round, done);
            return Ok(());
        }
        let each = || searches.iter().zip(&*choices);
        if LEVELS > 1 {
            each().for_each(|(search, choice)| self.fetch_readers(search.state, choice.script));
        }
        for (search, &choice) in each() {
            self.make(cpu, search.state, search.node as usize, choice);
        }
        if !round.moves.is_empty() {
            for (search, choice) in each() {
                round.moves[search.place as usize] = self.move_number(search.node as usize, choice.outcome.action);
            }
        }
        let (steps, mut are_covered) = (self.tables.steps, true);
        for (search, choice) in each() {
            let totals = self.totals(state_at(search.state));
            are_covered &= totals.0[3] == 0;
            if totals.0[3] == 0 {
                done(search.place as usize, choice.outcome.increment, totals.scaled(steps));
            }
        }
        if !are_covered {
            for (search, choice) in each().filter(|own| self.totals(state_at(own.0.state)).0[3] != 0) {
                done(search.place as usize, choice.outcome.increment, self.settle(state_at(search.state))?);
            }
        }
        Ok(())
    }
}
