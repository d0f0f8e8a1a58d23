//! Mutation in waves. A block of clones makes rounds of one jump each until about half are out of time, and the others
//! join a later wave. Within a wave times are single precision, in units of the interval; between waves they are doubles.

use super::group::{Draws, Group, Log, Rates};
use super::matches::Short;
use crate::error::Result;
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::Interval;
use crate::kernels::mutation::GROUP;
use crate::kernels::noise::Noise;
use crate::numeric::math::BLOCK;
use crate::stop;
use bytemuck::Zeroable;
use std::cell::Cell;

const GROUPS: usize = BLOCK / GROUP;
/// The most clones that share their later waves.
const BATCH: usize = 1024;
/// Keeps the rounding of a wave's time far below its waits.
const MOST_ROUNDS: usize = 64;

#[derive(Zeroable)]
#[repr(C, align(32))]
struct Block<const RULES: usize> {
    groups: [Group<RULES>; GROUPS],
    logs: [Log<RULES>; GROUPS],
    limits: [[f32; GROUP]; GROUPS],
    waits: [[f32; GROUP]; GROUPS],
    shares: [[f32; GROUP]; GROUPS],
}

/// The clones of a wave, in whole groups.
struct Columns<'a> {
    states: &'a mut [[u64; GROUP]],
    observables: &'a mut [[f64; GROUP]],
    /// The share of the interval that each has left.
    left: &'a mut [[f64; GROUP]],
    /// Out, as are all below: ∫V over the wave.
    log_factors: &'a mut [[f64; GROUP]],
    /// Right for those that have finished.
    potentials: &'a mut [[f64; GROUP]],
    /// A bit for each that has not.
    running: &'a mut [u32],
}

// As arguments the columns are known not to overlap, so the loops become vector code.
#[inline(always)]
fn narrow(left: &[f64; GROUP], limits: &mut [f32; GROUP]) {
    for lane in 0..GROUP {
        limits[lane] = left[lane] as f32;
    }
}

#[inline(always)]
fn spend(elapsed: &[f32; GROUP], left: &mut [f64; GROUP]) {
    for lane in 0..GROUP {
        left[lane] -= f64::from(elapsed[lane]);
    }
}

/// Room for the clones of the later waves.
#[derive(Zeroable)]
#[repr(C, align(32))]
struct Unfinished {
    states: [u64; BATCH],
    observables: [f64; BATCH],
    left: [f64; BATCH],
    log_factors: [f64; BATCH],
    potentials: [f64; BATCH],
    clones: [u16; BATCH],
    running: [u32; BATCH / GROUP],
}

thread_local! {
    /// Kept between intervals: clearing it would cost as much as a round of jumps.
    static UNFINISHED: Cell<Option<Box<Unfinished>>> = const { Cell::new(None) };
}

impl Unfinished {
    /// Keeps those of the first `count` that are still running, and returns how many they are.
    #[inline(always)]
    fn gather(&mut self, count: usize, states: &[u64], observables: &[f64]) -> usize {
        let (mut kept, observables) = (0, &observables[..states.len()]);
        for (pair, &[low, high]) in self.running.as_chunks().0[..count.div_ceil(64)].iter().enumerate() {
            let mut rest =
                (u64::from(high) << 32 | u64::from(low)) & u64::MAX >> (64 * pair + 64).saturating_sub(count);
            while rest != 0 {
                let (from, to) = ((64 * pair + rest.trailing_zeros() as usize) % BATCH, kept % BATCH);
                let clone = usize::from(self.clones[from]);
                (self.clones[to], self.left[to]) = (clone as u16, self.left[from]);
                (self.states[to], self.observables[to]) = (states[clone], observables[clone]);
                (kept, rest) = (kept + 1, rest & (rest - 1));
            }
        }
        self.left[kept..kept.next_multiple_of(GROUP)].fill(0.0);
        kept
    }
}

impl<const RULES: usize, const SPAN: usize> Short<RULES, SPAN> {
    /// Makes the rounds of as many groups as there are `running` words, and returns their jumps.
    #[inline(always)]
    fn rounds(
        &self,
        cpu: Cpu,
        rates: &Rates<RULES>,
        block: &mut Block<RULES>,
        running: &mut [u32],
        noise: &mut Noise,
    ) -> u64 {
        let (used, mut jumps) = (running.len().min(GROUPS), 0);
        let (groups, logs) = (&mut block.groups[..used], &mut block.logs[..used]);
        for _ in 0..MOST_ROUNDS {
            noise.exponentials(block.waits[..used].as_flattened_mut());
            noise.shares(block.shares[..used].as_flattened_mut());
            // Short loops keep more of the processor busy than one long one.
            for group in groups.iter_mut() {
                self.count_group(cpu, group);
            }
            let mut jumping = 0;
            for (index, (group, log)) in groups.iter_mut().zip(logs.iter_mut()).enumerate() {
                let draws =
                    Draws { waits: &block.waits[index], shares: &block.shares[index], limits: &block.limits[index] };
                running[index] = rates.wait(cpu, group, log, draws);
                jumping += running[index].count_ones() as usize;
            }
            for group in groups.iter_mut() {
                self.jump_group(cpu, group);
            }
            jumps += jumping as u64;
            if jumping == 0 || used > 1 && 2 * jumping < used * GROUP {
                break;
            }
        }
        jumps
    }

    /// Returns its jumps.
    #[inline(always)]
    fn wave(
        &self,
        cpu: Cpu,
        rates: &Rates<RULES>,
        block: &mut Block<RULES>,
        clones: Columns,
        noise: &mut Noise,
    ) -> u64 {
        let mut jumps = 0;
        for (first, running) in (0..).step_by(GROUPS).zip(clones.running.chunks_mut(GROUPS)) {
            for own in 0..running.len().min(GROUPS) {
                block.groups[own].enter(cpu, &clones.states[first + own]);
                block.logs[own] = Log::zeroed();
                narrow(&clones.left[first + own], &mut block.limits[own]);
            }
            jumps += self.rounds(cpu, rates, block, running, noise);
            for own in 0..running.len().min(GROUPS) {
                let (group, log, index) = (&block.groups[own], &block.logs[own], first + own);
                group.leave(cpu, &mut clones.states[index]);
                spend(&log.elapsed, &mut clones.left[index]);
                rates.settle(
                    group,
                    log,
                    &mut clones.observables[index],
                    &mut clones.log_factors[index],
                    &mut clones.potentials[index],
                );
            }
        }
        jumps
    }

    #[inline(always)]
    pub(super) fn mutate_in_waves(&self, cpu: Cpu, rates: &Rates<RULES>, interval: &mut Interval) -> Result<u64> {
        let (block, mut jumps) = (&mut Block::<RULES>::zeroed(), 0);
        let mut rest = UNFINISHED.take().unwrap_or_else(|| Box::new(Unfinished::zeroed()));
        for start in (0..interval.log_factors.len()).step_by(BATCH) {
            let batch = start..interval.log_factors.len().min(start + BATCH);
            let (states, log_factors) = (&mut interval.states[batch.clone()], &mut interval.log_factors[batch.clone()]);
            let (observables, potentials) = (&mut interval.observables[batch.clone()], &mut interval.potentials[batch]);
            // The first wave takes the whole groups where they lie, and leaves any other clones to the second.
            let (mut count, mut in_place) = (states.len(), true);
            rest.clones[..count].iter_mut().zip(0..).for_each(|(clone, own)| *clone = own);
            rest.left[..count].fill(1.0);
            rest.running.fill(u32::MAX);
            log_factors[count / GROUP * GROUP..].fill(0.0);
            for wave in 0.. {
                if count == 0 {
                    break;
                }
                stop::check_at(wave)?;
                let (own_states, [own_observables, own_factors, own_potentials], groups) = if in_place {
                    (&mut *states, [&mut *observables, &mut *log_factors, &mut *potentials], count / GROUP)
                } else {
                    (
                        &mut rest.states[..],
                        [&mut rest.observables[..], &mut rest.log_factors, &mut rest.potentials],
                        count.div_ceil(GROUP),
                    )
                };
                let clones = Columns {
                    states: own_states.as_chunks_mut().0,
                    observables: own_observables.as_chunks_mut().0,
                    left: rest.left.as_chunks_mut().0,
                    log_factors: own_factors.as_chunks_mut().0,
                    potentials: own_potentials.as_chunks_mut().0,
                    running: &mut rest.running[..groups],
                };
                jumps += self.wave(cpu, rates, block, clones, interval.noise);
                if !std::mem::take(&mut in_place) {
                    for own in 0..count.min(BATCH) {
                        let clone = usize::from(rest.clones[own]);
                        (states[clone], observables[clone]) = (rest.states[own], rest.observables[own]);
                        (log_factors[clone], potentials[clone]) =
                            (log_factors[clone] + rest.log_factors[own], rest.potentials[own]);
                    }
                }
                count = rest.gather(count, states, observables);
            }
        }
        UNFINISHED.set(Some(rest));
        Ok(jumps)
    }
}
