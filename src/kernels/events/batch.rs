//! Proposals whose mutations are worked out ahead in vector registers, and then made in their order.

use super::picker::Picker;
use super::sums::{EpochSums, event_rate};
use crate::kernels::cpu::Cpu;
use crate::kernels::mutation::{GROUP, Mutation, Trial, Trials};
use std::ops::Range;

/// The most proposals in a batch.
pub const TRIALS: usize = 2 * GROUP;

#[derive(bytemuck::Zeroable)]
#[repr(align(64))]
pub struct Batch {
    picked: [usize; TRIALS],
    waits: [f64; TRIALS],
    targets: [f64; TRIALS],
    states: [u64; TRIALS],
    next_states: [u64; TRIALS],
    increments: [f64; TRIALS],
    /// The changes of V.
    rises: [f64; TRIALS],
    /// The falls of f.
    lags: [f64; TRIALS],
    /// 1 for a proposal that is a call or raises the bound.
    special: [u64; TRIALS],
    /// Whether any of the mutations changes f.
    varying: bool,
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
        let (count, bound, mean_wait) = (waits.len().min(TRIALS), picker.peak(), picker.mean_wait());
        for (trial, (&share, &wait)) in shares[..count].iter().zip(waits).enumerate() {
            (self.picked[trial], self.targets[trial]) = picker.pick(share);
            self.waits[trial] = f64::from(wait) * mean_wait;
        }
        for (state, &clone) in self.states.iter_mut().zip(&self.picked[..count]) {
            *state = states[clone];
        }
        let mut varying = 0;
        for group in 0..count.div_ceil(GROUP) {
            let targets = &self.targets.as_chunks().0[group];
            let (states, next_states) =
                (&self.states.as_chunks().0[group], &mut self.next_states.as_chunks_mut().0[group]);
            let [increments, rises, lags] = [&mut self.increments, &mut self.rises, &mut self.lags]
                .map(|column| &mut column.as_chunks_mut::<GROUP>().0[group]);
            let special = &mut self.special.as_chunks_mut::<GROUP>().0[group];
            mutation.try_in_lanes(
                cpu,
                Trials { states, targets, next_states },
                #[inline(always)]
                |lane, Trial { before, after, increment }| {
                    let calls = (targets[lane] >= before.rate)
                        & (targets[lane] < event_rate(before.rate, before.potential, reference));
                    special[lane] = u64::from(calls | (event_rate(after.rate, after.potential, reference) > bound));
                    (increments[lane], rises[lane]) = (increment, after.potential - before.potential);
                    lags[lane] = before.state_term - after.state_term;
                    varying |= lags[lane].to_bits();
                },
            );
        }
        self.varying = varying != 0;
    }

    /// Makes the mutations in `trials` up to the first that is special, or whose clone has changed since, and returns
    /// its place. That one's wait has passed. `None` if the epoch ends first.
    #[inline(always)]
    pub fn commit(
        &self,
        trials: Range<usize>,
        states: &mut [u64],
        observables: &mut [f64],
        sums: &mut EpochSums,
        span: f64,
    ) -> Option<usize> {
        if self.varying {
            self.commit_with::<true>(trials, states, observables, sums, span)
        } else {
            self.commit_with::<false>(trials, states, observables, sums, span)
        }
    }

    #[inline(always)]
    fn commit_with<const VARYING: bool>(
        &self,
        places: Range<usize>,
        states: &mut [u64],
        observables: &mut [f64],
        sums: &mut EpochSums,
        span: f64,
    ) -> Option<usize> {
        let (observables, end) = (&mut observables[..states.len()], places.end.min(TRIALS));
        for trial in places.start..end {
            if !sums.pass(self.waits[trial], span) {
                return None;
            }
            let (clone, next) = (self.picked[trial], self.next_states[trial]);
            if (states[clone] ^ self.states[trial]) | self.special[trial] != 0 {
                return Some(trial);
            }
            sums.jumps += u64::from(std::mem::replace(&mut states[clone], next) != next);
            let lag = self.lags[trial] * sums.elapsed;
            observables[clone] += if VARYING { self.increments[trial] + lag } else { self.increments[trial] };
            sums.total_excess += self.rises[trial];
        }
        Some(end)
    }
}
