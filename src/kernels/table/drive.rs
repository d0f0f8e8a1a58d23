//! The end of a jump under periodic rates.

use super::schedule::{PARTS, Schedule};
use super::scripts::steps_of;
use super::state::{Choice, Search, Table, entry_of};
use crate::kernels::cpu::Cpu;
use crate::kernels::mutation::{REJECTED, Round};
use crate::kernels::stage::Stage;
use crate::numeric::math::ROUNDER;
use crate::periodic::{Row, SIDE_BY_SIDE};
use crate::tilt::Local;

impl<const LEVELS: usize> Table<LEVELS> {
    /// Ends the at most `MOST` jumps of a round, or turns them down.
    #[inline(always)]
    pub fn make_on_schedule<const MOST: usize>(
        &self,
        cpu: Cpu,
        schedule: &Schedule,
        (searches, choices): (&[Search], &[Choice]),
        round: &mut Round,
        mut done: impl FnMut(usize, f64, Local),
    ) {
        let (mut parts, mut increments) = (Stage::<_, MOST>::new(), [REJECTED; MOST]);
        let (from, times, parts_per_time) = (round.from, round.times, schedule.parts_per_time);
        let part = |place: usize| ((from + times[place]) * parts_per_time - 0.5 + ROUNDER).to_bits() as usize % PARTS;
        let (parts, mut accepted, mut count) = (parts.fill(times.len(), part), [0u8; MOST], 0);
        let (gates, ranges) = (&schedule.gates[..], &schedule.ranges[..]);
        for (index, (search, Choice { outcome, .. })) in searches.iter().zip(choices).enumerate() {
            let (gate, place) = (&gates[outcome.number as usize], search.place as usize);
            let [low, high] = ranges[gate.curve][parts[place] % PARTS];
            let depth = gate.bound - (outcome.end - search.point) as f64;
            let mut is_due = gate.scale * low > depth;
            if is_due != (gate.scale * high > depth) {
                is_due = gate.scale * schedule.curves[gate.curve].at_any(from + times[place]) > depth;
            }
            accepted[count % MOST] = index as u8;
            count += usize::from(is_due);
        }
        let each =
            || accepted[..count].iter().map(|&own| usize::from(own)).map(|own| (own, &searches[own], choices[own]));
        let (rows, codes) = (schedule.rows as u32, self.codes);
        for row in 0..schedule.rows {
            let (weights, place) = (schedule.weights[row..].as_ptr(), 2 * (self.weights + SIDE_BY_SIDE * row));
            for (_, search, choice) in each() {
                // SAFETY: a lattice with a schedule has scripts, whose steps name units, and its states have the weights.
                unsafe {
                    let sums = search.state.add(place).cast::<Row>();
                    let mut own = *sums;
                    for step in steps_of(choice.script).map_or(&[][..], |(_, codes)| codes) {
                        let code = *search.state.add(codes + step.place as usize);
                        let (old, new) = (
                            entry_of(weights, code * rows),
                            entry_of(weights, code.wrapping_add_signed(step.amount) * rows),
                        );
                        for lane in 0..SIDE_BY_SIDE {
                            own[lane] += new[lane] - old[lane];
                        }
                    }
                    *sums = own;
                }
            }
        }
        for (index, search, choice) in each() {
            self.make(cpu, search.state, search.node as usize, choice);
            increments[index % MOST] = choice.outcome.increment;
        }
        if schedule.has_timed_increments || !self.layout.moves.is_empty() {
            for (index, search, Choice { outcome, .. }) in each() {
                let place = search.place as usize;
                if let Some(increment) = &gates[outcome.number as usize].increment {
                    increments[index] = increment.at(&[schedule.curves[0].phase(from + times[place])]) + 0.0;
                }
                round.moves[place] = self.move_number(search.node as usize, outcome.action);
            }
        }
        let steps = self.tables.steps;
        for (search, &increment) in searches.iter().zip(&increments) {
            // SAFETY: a state has a root. The tables of a schedule cover every state.
            done(search.place as usize, increment, unsafe { (*self.root(search.state)).totals }.scaled(steps));
        }
    }
}
