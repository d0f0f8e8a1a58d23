//! Mutation in continuous time, with no time step and O(1) work for each event.
//!
//! A clone mutates at its rate Σ Ŵ and *calls* on a partner at the rate |V − c|; the scheme says what comes of a call.
//! Time passes in *epochs* of some N events. Each starts from the clones alone, which refreshes c, the bounds and the
//! running sum of V, and lets a run stop between epochs with nothing more to save.

use super::batch::{Batch, TRIALS};
use super::picker::{Even, Grouped, Picker};
use super::sums::{EpochSums, event_rate};
use crate::error::Result;
use crate::kernels::cpu::{self, Cpu};
use crate::kernels::mutation::Mutation;
use crate::kernels::noise::Noise;
use crate::numeric::math::{BLOCK, LANES, greater};
use crate::numeric::random::unit;
use crate::tilt::Local;
use rand::Rng;
use std::ops::Range;

/// One bound for all clones serves until it is this many times their mean event rate.
const MOST_WASTE: f64 = 12.0;
/// How many proposals ahead a clone is fetched from memory.
const LOOKAHEAD: usize = 8;
/// With fewer clones, proposals worked out ahead too often fall on a clone that has since moved.
const FEWEST_FOR_LANES: usize = 2 * TRIALS;

pub struct Epoch {
    /// c.
    pub reference: f64,
    /// It lasts at most this long.
    pub span: f64,
    /// Whether the clones' event rates differed widely in the last epoch.
    pub uneven: bool,
    /// Names its random numbers.
    pub key: u64,
}

/// A clone in a call.
#[derive(Clone, Copy)]
pub struct Party {
    pub clone: usize,
    /// V − c.
    pub excess: f64,
    rate: f64,
}

pub struct Call {
    pub caller: Party,
    /// Uniform among all N, the caller included.
    pub partner: Party,
    /// Uniform on (0, 1).
    pub chance: f64,
}

/// How an epoch ended. The sums are over all clones.
pub struct Ending {
    pub sums: EpochSums,
    pub total_observable: f64,
    pub uneven: bool,
}

/// An epoch under way.
pub trait Events {
    /// Lets the clones mutate until one of them calls; `None` when the epoch is over.
    fn next_call(&mut self, states: &mut [u64], observables: &mut [f64]) -> Result<Option<Call>>;
    /// Takes note that `to` has been made a copy of `from`.
    fn copied(&mut self, from: Party, to: Party);
    fn end(&mut self, states: &[u64], observables: &mut [f64]) -> Ending;
}

pub fn begin_epoch<'a, M: Mutation>(mutation: &'a M, states: &[u64], epoch: Epoch) -> Box<dyn Events + 'a> {
    let locals = states.chunks_exact(mutation.words()).map(
        #[inline(always)]
        |state| mutation.local(state),
    );
    let (total_rate, top_rate, total_excess) = cpu::narrow(
        #[inline(always)]
        |_| {
            let mut totals = (0.0, 0.0, 0.0);
            for Local { rate, potential, .. } in locals.clone() {
                let rate = event_rate(rate, potential, epoch.reference);
                totals = (totals.0 + rate, greater(rate, totals.1), totals.2 + (potential - epoch.reference));
            }
            totals
        },
    );
    let (count, sums) = (locals.len(), EpochSums { total_excess, ..EpochSums::default() });
    let even_limit = MOST_WASTE * total_rate / count as f64;
    if epoch.uneven || top_rate > even_limit {
        let picker = Grouped::new(locals.map(|local| event_rate(local.rate, local.potential, epoch.reference)));
        Thinning::boxed(mutation, picker, epoch, count, even_limit, sums)
    } else {
        Thinning::boxed(mutation, Even::new(count as f64, top_rate, even_limit), epoch, count, even_limit, sums)
    }
}

/// Proposes events at a rate above the true one. A proposal is a mutation, a call, or nothing.
struct Thinning<'a, M, P> {
    mutation: &'a M,
    picker: P,
    epoch: Epoch,
    even_limit: f64,
    sums: EpochSums,
    proposals_left: usize,
    noise: Noise,
    /// The random numbers of some proposals, and the places of those still to come.
    waits: [f32; BLOCK],
    shares: [f64; BLOCK + LOOKAHEAD],
    pending: Range<usize>,
    /// Proposals that have been worked out ahead: their places, and the bound that they assume.
    batch: Batch,
    prepared: (Range<usize>, f64),
}

impl<'a, M: Mutation, P: Picker + 'a> Thinning<'a, M, P> {
    fn boxed(
        mutation: &'a M,
        picker: P,
        epoch: Epoch,
        clones: usize,
        even_limit: f64,
        sums: EpochSums,
    ) -> Box<dyn Events + 'a> {
        // Enough proposals to hide the O(N) start, and few enough to answer a signal in time.
        let proposals_left = ((1e8 / mutation.cost()) as usize).clamp(clones, 16 * clones).max(4096);
        let (noise, (waits, shares, batch)) = (Noise::new(&[epoch.key]), bytemuck::Zeroable::zeroed());
        let (pending, prepared) = Default::default();
        Box::new(Self {
            mutation,
            picker,
            epoch,
            even_limit,
            sums,
            proposals_left,
            noise,
            waits,
            shares,
            pending,
            batch,
            prepared,
        })
    }

    /// Draws for the next proposals; false if the epoch is over.
    fn draw(&mut self) -> bool {
        if self.proposals_left == 0 || self.sums.elapsed >= self.epoch.span || self.picker.outgrown() {
            return false;
        }
        let expected = (self.epoch.span - self.sums.elapsed) / self.picker.mean_wait();
        let count = (expected.min((BLOCK - 1) as f64) as usize + 1).next_multiple_of(LANES);
        self.noise.exponentials(&mut self.waits[..count]);
        self.noise.uniforms(&mut self.shares[..count]);
        (self.pending, self.prepared.0, self.proposals_left) =
            (0..count, 0..0, self.proposals_left.saturating_sub(count));
        true
    }

    /// Makes the proposal at `place`, and returns the clone if that calls.
    #[inline(always)]
    fn propose(
        &mut self,
        cpu: Cpu,
        states: &mut [u64],
        observables: &mut [f64],
        sums: &mut EpochSums,
        place: usize,
    ) -> Result<Option<(usize, Local)>> {
        let ((clone, target), words) = (self.picker.pick(self.shares[place % BLOCK]), self.mutation.words());
        let state = &mut states[clone * words..][..words];
        let old = self.mutation.local(state);
        if target >= old.rate {
            return Ok((target < event_rate(old.rate, old.potential, self.epoch.reference)).then_some((clone, old)));
        }
        let (increment, new) = self.mutation.jump(cpu, state, target, &mut self.noise.stream)?;
        observables[clone] += increment + (old.state_term - new.state_term) * sums.elapsed;
        sums.total_excess += new.potential - old.potential;
        sums.jumps += M::jumps_made(increment);
        self.picker.set_rate(clone, event_rate(new.rate, new.potential, self.epoch.reference));
        Ok(None)
    }

    #[inline(always)]
    fn call(&mut self, states: &[u64], caller: (usize, Local)) -> Call {
        let words = self.mutation.words();
        let chosen = self.noise.stream.random_range(0..states.len() / words);
        let [caller, partner] = [caller, (chosen, self.mutation.local(&states[chosen * words..][..words]))]
            .map(|(clone, local)| Party { clone, excess: local.potential - self.epoch.reference, rate: local.rate });
        Call { caller, partner, chance: unit(self.noise.stream.random()) }
    }

    /// Makes pending proposals up to the first call.
    #[inline(always)]
    fn one_by_one(&mut self, cpu: Cpu, states: &mut [u64], observables: &mut [f64]) -> Result<Option<Call>> {
        let (words, mut sums, mut pending, mut caller) = (self.mutation.words(), self.sums, self.pending.clone(), None);
        let beyond_cache = P::FORESEEABLE && observables.len() * (words + 1) > 16_384;
        while caller.is_none()
            && let Some(place) = pending.next().map(|place| place % BLOCK)
        {
            if !sums.pass(f64::from(self.waits[place]) * self.picker.mean_wait(), self.epoch.span) {
                pending = 0..0;
                break;
            }
            if beyond_cache {
                let soon = self.picker.pick(self.shares[place + LOOKAHEAD - 1]).0;
                cpu::prefetch(states, (soon + 1) * words - 1);
                cpu::prefetch(states, ((soon + 1) * words).wrapping_sub(words.min(8)));
                cpu::prefetch(observables, soon);
            }
            if P::FORESEEABLE {
                let (soon, target) = self.picker.pick(self.shares[place + LOOKAHEAD / 2]);
                self.mutation.foresee(&states[soon * words..][..words], target);
            }
            caller = self.propose(cpu, states, observables, &mut sums, place)?;
        }
        (self.sums, self.pending) = (sums, pending);
        Ok(caller.map(
            #[inline(always)]
            |caller| self.call(states, caller),
        ))
    }

    /// The same events, bit for bit, with the mutations worked out ahead in vector registers. A proposal is redone
    /// on its own if its clone has changed since, if it is a call, or if it raises the bound.
    #[inline(always)]
    fn in_lanes(&mut self, cpu: Cpu, states: &mut [u64], observables: &mut [f64]) -> Result<Option<Call>> {
        let (mut sums, Range { start: mut next, end }, mut caller) = (self.sums, self.pending.clone(), None);
        while caller.is_none() && next < end {
            if next >= self.prepared.0.end || self.picker.peak() != self.prepared.1 {
                self.prepared = (next..end.min(next + TRIALS), self.picker.peak());
                let (waits, shares) = (&self.waits[next..end], &self.shares[next..]);
                self.batch.prepare(cpu, (self.mutation, &self.picker), self.epoch.reference, states, waits, shares);
            }
            let Range { start: first, end: last } = self.prepared.0;
            match self.batch.commit(next - first..last - first, states, observables, &mut sums, self.epoch.span) {
                None => next = end,
                Some(reached) if first + reached == last => next = last,
                Some(reached) => {
                    caller = self.propose(cpu, states, observables, &mut sums, first + reached)?;
                    next = first + reached + 1;
                }
            }
        }
        (self.sums, self.pending.start) = (sums, next);
        Ok(caller.map(
            #[inline(always)]
            |caller| self.call(states, caller),
        ))
    }
}

impl<'a, M: Mutation, P: Picker + 'a> Events for Thinning<'a, M, P> {
    fn next_call(&mut self, states: &mut [u64], observables: &mut [f64]) -> Result<Option<Call>> {
        while !self.pending.is_empty() || self.draw() {
            let call = if M::TRIES_IN_LANES && P::FORESEEABLE && observables.len() >= FEWEST_FOR_LANES {
                cpu::wide(
                    #[inline(always)]
                    |cpu| self.in_lanes(cpu, states, observables),
                )?
            } else {
                cpu::narrow(
                    #[inline(always)]
                    |cpu| self.one_by_one(cpu, states, observables),
                )?
            };
            if call.is_some() {
                return Ok(call);
            }
        }
        Ok(None)
    }

    fn copied(&mut self, from: Party, to: Party) {
        self.picker.set_rate(to.clone, from.rate + from.excess.abs());
        self.sums.total_excess += from.excess - to.excess;
    }

    fn end(&mut self, states: &[u64], observables: &mut [f64]) -> Ending {
        let (total_observable, total_excess) = cpu::narrow(
            #[inline(always)]
            |_| {
                let mut totals = (0.0, 0.0);
                for (observable, state) in observables.iter_mut().zip(states.chunks_exact(self.mutation.words())) {
                    let local = self.mutation.local(state);
                    *observable += local.state_term * self.sums.elapsed;
                    totals = (totals.0 + *observable, totals.1 + (local.potential - self.epoch.reference));
                }
                totals
            },
        );
        Ending {
            sums: EpochSums { total_excess, ..self.sums },
            total_observable,
            uneven: self.picker.peak() > self.even_limit,
        }
    }
}
