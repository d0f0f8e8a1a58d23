//! The end of a jump under periodic rates.

use super::schedule::{PARTS, Schedule};
use super::scripts::steps_of;
use super::state::{Search, Table};
use crate::kernels::cpu::Cpu;
use crate::kernels::mutation::{REJECTED, Round};
use crate::kernels::periodic::driven::Drive;
use crate::numeric::math::ROUNDER;
use crate::periodic::Curve;

impl<const LEVELS: usize> Table<LEVELS> {
    /// Ends the jumps of a round that have come down to their units. Returns g, or [`REJECTED`], at each one's place.
    #[inline(always)]
    pub fn make_on_schedule<const MOST: usize>(
        &self,
        cpu: Cpu,
        schedule: &Schedule,
        searches: &[Search],
        round: &mut Round,
    ) -> [f64; MOST] {
        let (outcomes, mut increments) = (&self.tables.outcomes, [REJECTED; MOST]);
        let (mut found, mut accepted, mut count) = ([&outcomes[0]; MOST], [0; MOST], 0);
        for (outcome, search) in found.iter_mut().zip(searches) {
            *outcome = self.outcome(cpu, search);
        }
        for (index, (search, outcome)) in searches.iter().zip(found).enumerate() {
            let (gate, time) =
                (&schedule.gates[outcome.number as usize], round.from + round.times[search.place as usize]);
            let part = (time * schedule.parts_per_time - 0.5 + ROUNDER).to_bits() as usize % PARTS;
            let ([low, high], depth) = (schedule.ranges[gate.curve][part], gate.bound - (outcome.end - search.point()));
            let mut is_due = gate.scale * low > depth;
            if is_due != (gate.scale * high > depth) {
                is_due = gate.scale * schedule.curves[gate.curve].at_any(time) > depth;
            }
            accepted[count % MOST] = index;
            count += usize::from(is_due);
        }
        for &index in &accepted[..count] {
            let outcome = found[index];
            let (search, size) = (&searches[index], schedule.basis.len());
            let script = self.script(search.node, outcome);
            // SAFETY: a lattice with a schedule has scripts, whose steps name units, and its states have the weights.
            unsafe {
                let sums = std::slice::from_raw_parts_mut(search.state.add(2 * self.weights).cast::<[f64; 2]>(), size);
                for (member, sums) in sums.iter_mut().enumerate() {
                    let mut own = *sums;
                    for step in steps_of(script).map_or(&[][..], |(_, codes)| codes) {
                        let code = *search.state.add(self.codes + step.place as usize);
                        let old = schedule.weights.get_unchecked(code as usize * size + member);
                        let new = schedule
                            .weights
                            .get_unchecked(code.wrapping_add_signed(step.amount) as usize * size + member);
                        own = [own[0] + (new[0] - old[0]), own[1] + (new[1] - old[1])];
                    }
                    *sums = own;
                }
            }
        }
        for &index in &accepted[..count] {
            let (search, outcome) = (&searches[index], found[index]);
            let place = search.place as usize;
            self.make(cpu, search.state, search.node, outcome, self.script(search.node, outcome));
            let varying = schedule.gates[outcome.number as usize].increment.as_ref();
            let phase = || schedule.curves[0].phase(round.from + round.times[place]);
            increments[place % MOST] = varying.map_or(outcome.increment, |increment| increment.at(&[phase()]) + 0.0);
            round.moves[place] = self.move_number(search.node, outcome.action);
        }
        increments
    }
}

impl<const LEVELS: usize> Drive for Table<LEVELS> {
    fn curves(&self) -> &[Curve] {
        self.schedule.as_ref().map_or(&[], |schedule| &schedule.basis)
    }

    #[inline(always)]
    fn weights(&self, state: &[u64], curve: usize) -> [f64; 2] {
        [f64::from_bits(state[self.weights + 2 * curve]), f64::from_bits(state[self.weights + 2 * curve + 1])]
    }
}
