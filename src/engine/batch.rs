//! Proposals whose mutations are worked out ahead in vector registers, and then made in their order.

use super::clones::Clones;
use super::events::{Tally, load};
use super::picker::Picker;
use crate::numeric::cpu::Cpu;
use crate::numeric::math::LANES;
use crate::process::{Mutation, TRIALS, Trials};
use std::ops::Range;

#[derive(bytemuck::Zeroable)]
pub struct Batch {
    trials: Trials,
    picked: [usize; TRIALS],
    waits: [f64; TRIALS],
    /// The changes of V.
    rises: [f64; TRIALS],
    /// Not 0 for a proposal that is a call or raises the bound.
    special: [u64; TRIALS],
    /// Whether any of the mutations changes f.
    drifts: bool,
}

impl Batch {
    /// Takes at most [`TRIALS`] proposals.
    #[inline(always)]
    pub fn prepare(
        &mut self,
        cpu: Cpu,
        (mutation, picker): (&impl Mutation, &impl Picker),
        reference: f64,
        states: &[u64],
        waits: &[f32],
        shares: &[f64],
    ) {
        let (count, bound, mean_wait, trials) =
            (waits.len().min(TRIALS), picker.peak(), picker.mean_wait(), &mut self.trials);
        for (trial, (&share, &wait)) in shares[..count].iter().zip(waits).enumerate() {
            (self.picked[trial], trials.targets[trial]) = picker.pick(share);
            self.waits[trial] = f64::from(wait) * mean_wait;
        }
        for (state, &clone) in trials.states.iter_mut().zip(&self.picked[..count]) {
            *state = states[clone];
        }
        mutation.try_in_lanes(cpu, trials, count.next_multiple_of(LANES));
        let mut drifts = 0;
        for trial in 0..count {
            let load = |when: usize| load(trials.rates[when][trial], trials.potentials[when][trial], reference);
            let calls = (trials.targets[trial] >= trials.rates[0][trial]) & (trials.targets[trial] < load(0));
            self.special[trial] = u64::from(calls | (load(1) > bound));
            self.rises[trial] = trials.potentials[1][trial] - trials.potentials[0][trial];
            drifts |= trials.drifts[0][trial].to_bits() ^ trials.drifts[1][trial].to_bits();
        }
        self.drifts = drifts != 0;
    }

    /// Makes the mutations in `trials` up to the first that is special, or whose clone has changed since, and returns
    /// its place. That one's wait has passed. `None` if the epoch ends first.
    #[inline(always)]
    pub fn commit(&self, trials: Range<usize>, clones: &mut Clones, tally: &mut Tally, span: f64) -> Option<usize> {
        let (states, observables) = (&mut clones.states[..], &mut clones.observables[..]);
        if self.drifts {
            self.commit_with::<true>(trials, states, observables, tally, span)
        } else {
            self.commit_with::<false>(trials, states, observables, tally, span)
        }
    }

    #[inline(always)]
    fn commit_with<const DRIFTS: bool>(
        &self,
        places: Range<usize>,
        states: &mut [u64],
        observables: &mut [f64],
        tally: &mut Tally,
        span: f64,
    ) -> Option<usize> {
        let (trials, observables, end) = (&self.trials, &mut observables[..states.len()], places.end.min(TRIALS));
        for trial in places.start..end {
            if !tally.pass(self.waits[trial], span) {
                return None;
            }
            let (clone, next) = (self.picked[trial], trials.next_states[trial]);
            if (states[clone] ^ trials.states[trial]) | self.special[trial] != 0 {
                return Some(trial);
            }
            tally.jumps += u64::from(std::mem::replace(&mut states[clone], next) != next);
            let lag = (trials.drifts[0][trial] - trials.drifts[1][trial]) * tally.elapsed;
            observables[clone] += if DRIFTS { trials.increments[trial] + lag } else { trials.increments[trial] };
            tally.total_excess += self.rises[trial];
        }
        Some(end)
    }
}
