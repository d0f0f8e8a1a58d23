//! A flight in waves. A block of clones makes rounds of one jump each until about half are out of time, and the others
//! join a later wave. Within a wave times are single precision, in units of the flight; between waves they are doubles.

use super::group::{Draws, Group, Log};
use super::{BitRule, Short};
use crate::numeric::cpu::Cpu;
use crate::numeric::random::Noise;
use crate::process::{BLOCK, Flight, GROUP};
use bytemuck::Zeroable;
use std::cell::Cell;

const GROUPS: usize = BLOCK / GROUP;
/// The most clones that share their later waves.
const FLOCK: usize = 1024;
/// Keeps the rounding of a wave's time far below its waits.
const MOST_ROUNDS: usize = 64;

/// What one match of each rule does, with the flight as the unit of time.
pub struct Rates<const RULES: usize> {
    pub each: [f32; RULES],
    /// 0 for a rule that only counts.
    pub inverses: [f32; RULES],
    gains: [f64; RULES],
    drifts: [f64; RULES],
    increments: [f64; RULES],
    /// In the model's own unit.
    potentials: [f64; RULES],
}

impl<const RULES: usize> Rates<RULES> {
    /// `None` if they come near the ends of single precision.
    pub fn over(rules: &[BitRule; RULES], duration: f64) -> Option<Self> {
        let fits = |rule: &BitRule| rule.each.rate == 0.0 || (1e-15..1e15).contains(&(rule.each.rate * duration));
        let column = |entry: &dyn Fn(&BitRule) -> f64| rules.each_ref().map(entry);
        rules.iter().all(fits).then(|| Self {
            each: column(&|rule| rule.each.rate * duration).map(|rate| rate as f32),
            inverses: column(&|rule| rule.per_rate / duration).map(|inverse| inverse as f32),
            gains: column(&|rule| rule.each.potential * duration),
            drifts: column(&|rule| rule.each.drift * duration),
            increments: column(&|rule| rule.increment),
            potentials: column(&|rule| rule.each.potential),
        })
    }

    /// Turns a group's log into what the engine needs.
    #[inline(always)]
    fn settle(
        &self,
        group: &Group<RULES>,
        log: &Log<RULES>,
        observables: &mut [f64; GROUP],
        gains: &mut [f64; GROUP],
        potentials: &mut [f64; GROUP],
    ) {
        for lane in 0..GROUP {
            let (mut gain, mut added, mut potential) = (-0.0, -0.0, -0.0);
            for rule in 0..RULES {
                let integral = f64::from(log.integrals[rule][lane]);
                gain += integral * self.gains[rule];
                added += integral * self.drifts[rule] + f64::from(log.jumps[rule][lane]) * self.increments[rule];
                potential += f64::from(group.counts[rule][lane]) * self.potentials[rule];
            }
            (observables[lane], gains[lane], potentials[lane]) = (observables[lane] + added, gain, potential);
        }
    }
}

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
    /// The share of the flight that each has left.
    left: &'a mut [[f64; GROUP]],
    /// Out, as are all below: ∫V over the wave.
    gains: &'a mut [[f64; GROUP]],
    /// Right for those that have landed.
    potentials: &'a mut [[f64; GROUP]],
    /// A bit for each that has not.
    flying: &'a mut [u32],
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
struct Stragglers {
    states: [u64; FLOCK],
    observables: [f64; FLOCK],
    left: [f64; FLOCK],
    gains: [f64; FLOCK],
    potentials: [f64; FLOCK],
    clones: [u16; FLOCK],
    flying: [u32; FLOCK / GROUP],
}

thread_local! {
    /// Kept between flights: clearing it would cost as much as a round of jumps.
    static STRAGGLERS: Cell<Option<Box<Stragglers>>> = const { Cell::new(None) };
}

impl Stragglers {
    /// Keeps those of the first `count` that are still flying, and returns how many they are.
    #[inline(always)]
    fn gather(&mut self, count: usize, states: &[u64], observables: &[f64]) -> usize {
        let (mut kept, observables) = (0, &observables[..states.len()]);
        for (pair, &[low, high]) in self.flying.as_chunks().0[..count.div_ceil(64)].iter().enumerate() {
            let mut rest =
                (u64::from(high) << 32 | u64::from(low)) & u64::MAX >> (64 * pair + 64).saturating_sub(count);
            while rest != 0 {
                let (from, to) = ((64 * pair + rest.trailing_zeros() as usize) % FLOCK, kept % FLOCK);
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
    /// Makes the rounds of as many groups as there are `flying` words, and returns their jumps.
    #[inline(always)]
    fn rounds(
        &self,
        cpu: Cpu,
        rates: &Rates<RULES>,
        block: &mut Block<RULES>,
        flying: &mut [u32],
        noise: &mut Noise,
    ) -> u64 {
        let (used, mut jumps) = (flying.len().min(GROUPS), 0);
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
                flying[index] = rates.wait(cpu, group, log, draws);
                jumping += flying[index].count_ones() as usize;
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
        for (first, flying) in (0..).step_by(GROUPS).zip(clones.flying.chunks_mut(GROUPS)) {
            for own in 0..flying.len().min(GROUPS) {
                block.groups[own].enter(cpu, &clones.states[first + own]);
                block.logs[own] = Log::zeroed();
                narrow(&clones.left[first + own], &mut block.limits[own]);
            }
            jumps += self.rounds(cpu, rates, block, flying, noise);
            for own in 0..flying.len().min(GROUPS) {
                let (group, log, index) = (&block.groups[own], &block.logs[own], first + own);
                group.leave(cpu, &mut clones.states[index]);
                spend(&log.elapsed, &mut clones.left[index]);
                rates.settle(
                    group,
                    log,
                    &mut clones.observables[index],
                    &mut clones.gains[index],
                    &mut clones.potentials[index],
                );
            }
        }
        jumps
    }

    #[inline(always)]
    pub(super) fn fly_in_waves(&self, cpu: Cpu, rates: &Rates<RULES>, flight: &mut Flight) -> u64 {
        let (block, mut jumps) = (&mut Block::<RULES>::zeroed(), 0);
        let mut rest = STRAGGLERS.take().unwrap_or_else(|| Box::new(Stragglers::zeroed()));
        for start in (0..flight.gains.len()).step_by(FLOCK) {
            let flock = start..flight.gains.len().min(start + FLOCK);
            let (states, gains) = (&mut flight.states[flock.clone()], &mut flight.gains[flock.clone()]);
            let (observables, potentials) = (&mut flight.observables[flock.clone()], &mut flight.potentials[flock]);
            // The first wave takes the whole groups where they lie, and leaves any other clones to the second.
            let (mut count, mut in_place) = (states.len(), true);
            rest.clones[..count].iter_mut().zip(0..).for_each(|(clone, own)| *clone = own);
            rest.left[..count].fill(1.0);
            rest.flying.fill(u32::MAX);
            gains[count / GROUP * GROUP..].fill(0.0);
            while count > 0 {
                let (own_states, [own_observables, own_gains, own_potentials], groups) = if in_place {
                    (&mut *states, [&mut *observables, &mut *gains, &mut *potentials], count / GROUP)
                } else {
                    (
                        &mut rest.states[..],
                        [&mut rest.observables[..], &mut rest.gains, &mut rest.potentials],
                        count.div_ceil(GROUP),
                    )
                };
                let clones = Columns {
                    states: own_states.as_chunks_mut().0,
                    observables: own_observables.as_chunks_mut().0,
                    left: rest.left.as_chunks_mut().0,
                    gains: own_gains.as_chunks_mut().0,
                    potentials: own_potentials.as_chunks_mut().0,
                    flying: &mut rest.flying[..groups],
                };
                jumps += self.wave(cpu, rates, block, clones, flight.noise);
                if !std::mem::take(&mut in_place) {
                    for own in 0..count.min(FLOCK) {
                        let clone = usize::from(rest.clones[own]);
                        (states[clone], observables[clone]) = (rest.states[own], rest.observables[own]);
                        (gains[clone], potentials[clone]) = (gains[clone] + rest.gains[own], rest.potentials[own]);
                    }
                }
                count = rest.gather(count, states, observables);
            }
        }
        STRAGGLERS.set(Some(rest));
        jumps
    }
}
