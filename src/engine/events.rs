//! The event loop that `mean-field` and `cloning` share: exact in continuous time, O(1) for each event.
//!
//! A clone mutates at its rate Σ Ŵ and calls on a partner at the rate |V − c|; the scheme says what comes of the
//! call. Time passes in epochs of some N events. Each epoch starts from the clones alone, which refreshes c, the
//! bounds and the running sum of V, and lets a run stop between epochs with nothing more to save.

use super::batch::{Batch, TRIALS};
use super::clones::Clones;
use super::picker::{Even, Grouped, Picker};
use super::population::{Progress, Scheme, Selection};
use super::{cloning, mean_field};
use crate::error::Result;
use crate::numeric::cpu::{self, Cpu};
use crate::numeric::math::{LANES, greater};
use crate::numeric::random::{Noise, Stream};
use crate::process::{BLOCK, Local, Mutation};
use rand::Rng;

/// One bound for all clones serves until it is this many times their mean load.
const MOST_WASTE: f64 = 12.0;
/// How many proposals ahead a clone is fetched from memory.
const LOOKAHEAD: usize = 8;
/// With fewer clones, proposals worked out ahead too often fall on a clone that has since moved.
const FEWEST_FOR_LANES: usize = 2 * TRIALS;

/// Which of two clones that meet is overwritten.
pub enum Replacement {
    OfCaller,
    OfPartner,
}

pub struct Epoch<'a> {
    pub scheme: &'a Scheme,
    pub clones: &'a mut Clones,
    pub progress: &'a mut Progress,
    pub until: f64,
}

/// A clone's total event rate: that of mutation plus that of calls.
#[inline(always)]
pub fn load(rate: f64, potential: f64, reference: f64) -> f64 {
    rate + (potential - reference).abs()
}

/// Advances the population by one epoch, at most to `epoch.until`.
pub fn run<M: Mutation>(mutation: &M, epoch: &mut Epoch) -> Result<()> {
    let (count, reference) =
        (epoch.clones.len() as f64, epoch.scheme.reference.unwrap_or(epoch.progress.now.potential));
    let locals = epoch.clones.states.chunks_exact(mutation.words()).map(
        #[inline(always)]
        |state| mutation.local(state),
    );
    let (total_load, top_load, total_excess) = cpu::narrow(
        #[inline(always)]
        |_| {
            let mut totals = (0.0, 0.0, 0.0);
            for Local { rate, potential, .. } in locals.clone() {
                let load = load(rate, potential, reference);
                totals = (totals.0 + load, greater(load, totals.1), totals.2 + (potential - reference));
            }
            totals
        },
    );
    let even_limit = MOST_WASTE * total_load / count;
    let tally = Tally { total_excess, ..Tally::default() };
    let peak = if epoch.progress.uneven || top_load > even_limit {
        let picker = Grouped::new(locals.map(|local| load(local.rate, local.potential, reference)));
        run_with(mutation, epoch, picker, reference, tally)?
    } else {
        run_with(mutation, epoch, Even::new(count, top_load, even_limit), reference, tally)?
    };
    epoch.progress.uneven = peak > even_limit;
    Ok(())
}

/// Returns the largest load seen.
#[inline(never)]
fn run_with<M: Mutation, P: Picker>(
    mutation: &M,
    epoch: &mut Epoch,
    picker: P,
    reference: f64,
    mut tally: Tally,
) -> Result<f64> {
    let Epoch { scheme, clones, progress, until } = epoch;
    let span = *until - progress.time;
    let mut noise = Noise::new(&[progress.stream.random()]);
    let mut events = Events {
        mutation,
        picker,
        selection: scheme.selection,
        reference,
        span,
        selections: 0,
        batch: bytemuck::Zeroable::zeroed(),
    };
    let (mut waits, mut shares) = ([0.0; BLOCK], [0.0; BLOCK + LOOKAHEAD]);
    let mut proposals_left = epoch_size(mutation, clones.len());
    while proposals_left > 0 && tally.elapsed < span && !events.picker.outgrown() {
        let expected = (span - tally.elapsed) / events.picker.mean_wait();
        let batch = (expected.min((BLOCK - 1) as f64) as usize + 1).next_multiple_of(LANES);
        noise.exponentials(&mut waits[..batch]);
        noise.uniforms(&mut shares[..batch]);
        let (waits, stream) = (&waits[..batch], &mut noise.stream);
        tally = if M::TRIES_IN_LANES && P::FORESEEABLE && clones.len() >= FEWEST_FOR_LANES {
            cpu::wide(
                #[inline(always)]
                |cpu| events.in_lanes(cpu, clones, tally, waits, &shares, stream),
            )?
        } else {
            cpu::narrow(
                #[inline(always)]
                |cpu| events.one_by_one(cpu, clones, tally, waits, &shares, stream),
            )?
        };
        proposals_left = proposals_left.saturating_sub(batch);
    }

    let (total_observable, total_excess) = cpu::narrow(
        #[inline(always)]
        |_| {
            let mut totals = (0.0, 0.0);
            for (observable, state) in clones.observables.iter_mut().zip(clones.states.chunks_exact(mutation.words())) {
                let local = mutation.local(state);
                *observable += local.drift * tally.elapsed;
                totals = (totals.0 + *observable, totals.1 + (local.potential - reference));
            }
            totals
        },
    );
    let count = clones.len() as f64;
    progress.time = if tally.elapsed < span { progress.time + tally.elapsed } else { *until };
    progress.jumps += tally.jumps;
    progress.selections += events.selections;
    progress.now.log_z += reference * tally.elapsed + tally.integral / count;
    progress.now.potential = reference + total_excess / count;
    progress.now.observable = total_observable / count;
    progress.now.coalescence += 2.0 * events.selections as f64 / (count * count);
    Ok(events.picker.peak())
}

/// Proposals in an epoch: enough to hide its O(N) start, few enough to answer a signal in time.
fn epoch_size(mutation: &impl Mutation, clones: usize) -> usize {
    ((1e8 / mutation.cost()) as usize).clamp(clones, 16 * clones).max(4096)
}

/// The running sums of an epoch. While it lasts, a clone's A_t is its stored observable plus f × `elapsed`.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub elapsed: f64,
    /// Σ (V − c) over the clones.
    pub total_excess: f64,
    /// Its integral over time.
    integral: f64,
    pub jumps: u64,
}

impl Tally {
    /// Lets time pass; false if the epoch ends first.
    #[inline(always)]
    pub fn pass(&mut self, wait: f64, span: f64) -> bool {
        if self.elapsed + wait >= span {
            self.integral += self.total_excess * (span - self.elapsed);
            self.elapsed = span;
            return false;
        }
        self.elapsed += wait;
        self.integral += self.total_excess * wait;
        true
    }
}

struct Events<'a, M, P> {
    mutation: &'a M,
    picker: P,
    selection: Selection,
    /// c.
    reference: f64,
    span: f64,
    selections: u64,
    batch: Batch,
}

impl<M: Mutation, P: Picker> Events<'_, M, P> {
    /// One proposal: a mutation, a call on a partner, or nothing.
    #[inline(always)]
    fn propose(
        &mut self,
        cpu: Cpu,
        clones: &mut Clones,
        tally: &mut Tally,
        share: f64,
        stream: &mut Stream,
    ) -> Result<()> {
        let ((clone, target), words) = (self.picker.pick(share), self.mutation.words());
        let state = &mut clones.states[clone * words..][..words];
        let old = self.mutation.local(state);
        if target < old.rate {
            let (increment, new) = self.mutation.jump(cpu, state, target, stream)?;
            clones.observables[clone] += increment + (old.drift - new.drift) * tally.elapsed;
            tally.total_excess += new.potential - old.potential;
            tally.jumps += 1;
            self.picker.set_load(clone, load(new.rate, new.potential, self.reference));
        } else if target < load(old.rate, old.potential, self.reference) {
            tally.total_excess += self.call(clones, (clone, old), stream);
        }
        Ok(())
    }

    /// Returns the change of ΣV.
    #[inline(always)]
    fn call(&mut self, clones: &mut Clones, caller: (usize, Local), stream: &mut Stream) -> f64 {
        let chosen = stream.random_range(0..clones.len());
        let partner = (chosen, self.mutation.local(clones.state(chosen)));
        let excess = |(_, local): (usize, Local)| local.potential - self.reference;
        let outcome = match self.selection {
            Selection::Cloning => Some(cloning::meet(excess(caller))),
            _ => mean_field::meet(excess(caller), excess(partner), stream.random()),
        };
        let ((from, new), (to, old)) = match outcome {
            Some(Replacement::OfPartner) => (caller, partner),
            Some(Replacement::OfCaller) => (partner, caller),
            None => return 0.0,
        };
        clones.copy(from, to);
        self.picker.set_load(to, load(new.rate, new.potential, self.reference));
        self.selections += u64::from(from != to);
        new.potential - old.potential
    }

    /// `shares` runs on past `waits` by the look-ahead.
    #[inline(always)]
    fn one_by_one(
        &mut self,
        cpu: Cpu,
        clones: &mut Clones,
        mut tally: Tally,
        waits: &[f32],
        shares: &[f64],
        stream: &mut Stream,
    ) -> Result<Tally> {
        let words = self.mutation.words();
        let beyond_cache = P::FORESEEABLE && clones.len() * (words + 1) > 16_384;
        for (wait, shares) in waits.iter().zip(shares.windows(LOOKAHEAD)) {
            if !tally.pass(f64::from(*wait) * self.picker.mean_wait(), self.span) {
                break;
            }
            if beyond_cache {
                let soon = self.picker.pick(shares[LOOKAHEAD - 1]).0;
                cpu::prefetch(&clones.states, (soon + 1) * words - 1);
                cpu::prefetch(&clones.states, ((soon + 1) * words).wrapping_sub(words.min(8)));
                cpu::prefetch(&clones.observables, soon);
            }
            if P::FORESEEABLE {
                let (soon, target) = self.picker.pick(shares[LOOKAHEAD / 2]);
                self.mutation.foresee(&clones.states[soon * words..][..words], target);
            }
            self.propose(cpu, clones, &mut tally, shares[0], stream)?;
        }
        Ok(tally)
    }

    /// The same events, bit for bit, with the mutations worked out ahead in vector registers. A proposal is redone
    /// on its own if its clone has changed since, if it is a call, or if it raises the bound.
    #[inline(always)]
    fn in_lanes(
        &mut self,
        cpu: Cpu,
        clones: &mut Clones,
        mut tally: Tally,
        waits: &[f32],
        shares: &[f64],
        stream: &mut Stream,
    ) -> Result<Tally> {
        let mut done = 0;
        while done < waits.len() {
            let (count, bound, mut trial) = ((waits.len() - done).min(TRIALS), self.picker.peak(), 0);
            let (waits, shares) = (&waits[done..], &shares[done..]);
            self.batch.prepare(cpu, (self.mutation, &self.picker), self.reference, &clones.states, waits, shares);
            while trial < count && self.picker.peak() == bound {
                let Some(reached) = self.batch.commit(trial..count, clones, &mut tally, self.span) else {
                    return Ok(tally);
                };
                if reached < count {
                    self.propose(cpu, clones, &mut tally, shares[reached], stream)?;
                }
                trial = count.min(reached + 1);
            }
            done += trial;
        }
        Ok(tally)
    }
}
