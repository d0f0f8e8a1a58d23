//! The kernel for two-valued lattices of at most 64 sites and a few short rules: a clone is one word.

use super::words::count_matches;
use super::{BitRule, Lattice};
use crate::engine::{Kernel, Landed};
use crate::error::Result;
use crate::numeric::cpu::{self, Cpu};
use crate::numeric::math::{LANES, lesser, whole_part};
use crate::numeric::random::Stream;
use crate::process::{BLOCK, Encoding, Flight, Local, Mutation, TRIALS, Trials};
use std::cell::Cell;

/// The sizes are constants so that every loop over rules and offsets unrolls; spare rules never match.
struct Short<const RULES: usize, const SPAN: usize> {
    sites: u32,
    rules: [BitRule; RULES],
    allowed: [u64; RULES],
}

/// `None` if the lattice does not fit this kernel.
pub fn kernel(lattice: &Lattice, rules: &[BitRule]) -> Option<Box<dyn Kernel>> {
    Some(match (lattice.sites, rules.len(), lattice.span()) {
        (2..=64, ..=1, ..=2) => Box::new(Short::<1, 2>::new(lattice, rules)),
        (2..=64, ..=2, ..=2) => Box::new(Short::<2, 2>::new(lattice, rules)),
        (2..=64, ..=4, ..=2) => Box::new(Short::<4, 2>::new(lattice, rules)),
        (3..=64, ..=4, ..=3) => Box::new(Short::<4, 3>::new(lattice, rules)),
        (3..=64, ..=8, ..=3) => Box::new(Short::<8, 3>::new(lattice, rules)),
        _ => return None,
    })
}

impl<const RULES: usize, const SPAN: usize> Short<RULES, SPAN> {
    fn new(lattice: &Lattice, rules: &[BitRule]) -> Self {
        let rules: [BitRule; RULES] = std::array::from_fn(|index| rules.get(index).cloned().unwrap_or_default());
        let allowed = rules.each_ref().map(|rule| rule.allowed(0..lattice.sites, 0));
        Self { sites: lattice.sites as u32, rules, allowed }
    }

    /// Each rule's matches, and the totals.
    #[inline(always)]
    fn survey(&self, bits: u64) -> ([u64; RULES], Local) {
        // On an open lattice `allowed` hides the windows that wrap round.
        let shifted = |offset: usize| {
            if offset == 0 { bits } else { bits >> offset | bits.wrapping_shl(self.sites - offset as u32) }
        };
        // Adding to −0 changes nothing, so the compiler drops the first addition.
        let (mut masks, mut local) = ([0; RULES], Local { rate: -0.0, potential: -0.0, drift: -0.0 });
        for (index, rule) in self.rules.iter().enumerate() {
            masks[index] = rule.matches(self.allowed[index], SPAN, shifted);
            rule.add_to(&mut local, count_matches(masks[index]));
        }
        (masks, local)
    }

    /// The jump that `target` falls on; none unless `jumps`.
    #[inline(always)]
    fn choose(&self, masks: [u64; RULES], target: f64, jumps: bool) -> Choice {
        let all_if = |holds: bool| 0u64.wrapping_sub(holds.into());
        let (mut chosen, mut before) = ([0; 4], 0.0);
        for (index, rule) in self.rules.iter().enumerate() {
            let count = count_matches(masks[index]);
            let (share, nth) = (count * rule.each.rate, rule.nth_match(target - before, count));
            let own = [rule.flip, masks[index], nth, rule.increment.to_bits()];
            // The compiler turns a mask made from a comparison into a branch. One made from sign bits it leaves alone.
            let negative = |value: f64| (value.to_bits() as i64 >> 63) as u64;
            let taken = if index == 0 { u64::MAX } else { !negative(target - before) & negative(0.0 - share) };
            for part in 0..4 {
                chosen[part] ^= (chosen[part] ^ own[part]) & taken;
            }
            before += share;
        }
        let [flip, mask, nth, increment] = chosen;
        Choice { flip, mask: mask & all_if(jumps), nth, increment: f64::from_bits(increment & all_if(jumps)) }
    }

    /// The sites that change when the rule with this `flip` acts at the one bit of `position`, if it has any.
    #[inline(always)]
    fn flipped(&self, flip: u64, position: u64) -> u64 {
        let flip = if RULES == 1 { self.rules[0].flip } else { flip };
        let at = |offset: usize| {
            let turned = if offset == 0 {
                position
            } else {
                position << offset | position.wrapping_shr(self.sites - offset as u32)
            };
            turned & 0u64.wrapping_sub(flip >> offset & 1)
        };
        (0..SPAN).fold(0, |sites, offset| sites | at(offset)) & u64::MAX.wrapping_shr(64 - self.sites)
    }

    /// Makes the chosen jumps. Finding the nth match is the one step that has no vector instruction.
    #[inline(always)]
    fn flip_all<const COUNT: usize>(
        &self,
        cpu: Cpu,
        choices: &mut Choices<COUNT>,
        states: &mut [u64; COUNT],
        count: usize,
    ) {
        let Choices { flips, masks, picks } = choices;
        cpu.settled(
            #[inline(always)]
            |cpu| {
                for first in (0..count.min(COUNT) / LANES).map(|chunk| chunk * LANES) {
                    for place in first..first + LANES {
                        picks[place] = cpu.pick_set_bit(masks[place], picks[place]);
                    }
                }
            },
        );
        for place in 0..count.min(COUNT) {
            states[place] ^= self.flipped(flips[place], picks[place]);
        }
    }

    /// Every clone waits, and chooses its jump if that comes in time. Two short loops keep more of the processor
    /// busy than one long one.
    #[inline(always)]
    fn wait_and_choose<const DRIFTS: bool>(&self, lanes: &mut Lanes, count: usize) {
        for place in 0..count.min(BLOCK) {
            let (masks, local) = self.survey(lanes.bits[place]);
            let mut choice = self.choose(masks, lanes.shares[place] * local.rate, true);
            if RULES == 1 {
                choice.nth = whole_part(lanes.shares[place] * count_matches(masks[0]));
            }
            (lanes.rates[place], lanes.potentials[place]) = (local.rate, local.potential);
            if DRIFTS {
                lanes.drifts[place] = local.drift;
            }
            if RULES > 1 {
                (lanes.shares[place], lanes.choices.flips[place]) = (choice.increment, choice.flip);
            }
            (lanes.matches[place], lanes.choices.picks[place]) = (choice.mask, choice.pick());
        }
        for place in 0..count.min(BLOCK) {
            let stay = lesser(f64::from(lanes.waits[place]) / lanes.rates[place], lanes.time_left[place]);
            let jumps = 0u64.wrapping_sub((stay < lanes.time_left[place]).into());
            lanes.time_left[place] -= stay;
            lanes.gains[place] += lanes.potentials[place] * stay;
            if DRIFTS {
                lanes.observables[place] += lanes.drifts[place] * stay;
            }
            let increment = if RULES > 1 { lanes.shares[place] } else { self.rules[0].increment };
            lanes.observables[place] += f64::from_bits(increment.to_bits() & jumps);
            // From another array: masking in place compiles to a masked store, which is slow on AMD.
            lanes.choices.masks[place] = lanes.matches[place] & jumps;
        }
    }
}

/// What a rule flips, its matches, which of them jumps, and g. With no matches nothing jumps.
struct Choice {
    flip: u64,
    mask: u64,
    nth: u64,
    increment: f64,
}

impl Choice {
    #[inline(always)]
    fn pick(&self) -> u64 {
        1 << (self.nth % 64)
    }
}

struct Choices<const COUNT: usize> {
    flips: [u64; COUNT],
    masks: [u64; COUNT],
    picks: [u64; COUNT],
}

impl<const COUNT: usize> Choices<COUNT> {
    const NONE: Self = Self { flips: [0; COUNT], masks: [0; COUNT], picks: [0; COUNT] };

    #[inline(always)]
    fn set(&mut self, place: usize, choice: Choice) {
        (self.flips[place], self.masks[place], self.picks[place]) = (choice.flip, choice.mask, choice.pick());
    }
}

/// The clones of a block that are still in flight, one array for each property.
#[repr(C, align(64))]
struct Lanes {
    bits: [u64; BLOCK],
    time_left: [f64; BLOCK],
    gains: [f64; BLOCK],
    observables: [f64; BLOCK],
    waits: [f32; BLOCK],
    /// Each gives way to the increment of the jump that it chose.
    shares: [f64; BLOCK],
    rates: [f64; BLOCK],
    potentials: [f64; BLOCK],
    drifts: [f64; BLOCK],
    matches: [u64; BLOCK],
    choices: Choices<BLOCK>,
    clones: [u8; BLOCK],
}

impl Lanes {
    const EMPTY: Self = Self {
        bits: [0; BLOCK],
        time_left: [0.0; BLOCK],
        gains: [0.0; BLOCK],
        observables: [0.0; BLOCK],
        waits: [0.0; BLOCK],
        shares: [0.0; BLOCK],
        rates: [0.0; BLOCK],
        potentials: [0.0; BLOCK],
        drifts: [0.0; BLOCK],
        matches: [0; BLOCK],
        choices: Choices::NONE,
        clones: [0; BLOCK],
    };
}

thread_local! {
    /// Kept between flights: clearing it would cost as much as a round of jumps.
    static LANES_IN_FLIGHT: Cell<Option<Box<Lanes>>> = const { Cell::new(None) };
}

impl<const RULES: usize, const SPAN: usize> Encoding for Short<RULES, SPAN> {
    #[inline(always)]
    fn words(&self) -> usize {
        1
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        state[0] = values.iter().rev().fold(0, |bits, &value| bits << 1 | u64::from(value > 0.0));
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        values.iter_mut().enumerate().for_each(|(site, value)| *value = (core[0] >> site & 1) as f64);
    }

    fn cost(&self) -> f64 {
        6.0 + 0.7 * (RULES * SPAN) as f64
    }
}

impl<const RULES: usize, const SPAN: usize> Mutation for Short<RULES, SPAN> {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        self.survey(state[0]).1
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let choice = self.choose(self.survey(state[0]).0, target, true);
        state[0] ^= self.flipped(choice.flip, cpu.pick_set_bit(choice.mask, choice.pick()));
        Ok((choice.increment, self.local(state)))
    }

    const TRIES_IN_LANES: bool = true;

    #[inline(always)]
    fn try_in_lanes(&self, cpu: Cpu, trials: &mut Trials, count: usize) {
        let (mut choices, count) = (Choices::<TRIALS>::NONE, count.min(TRIALS));
        for trial in 0..count {
            let (masks, local) = self.survey(trials.states[trial]);
            let choice = self.choose(masks, trials.targets[trial], trials.targets[trial] < local.rate);
            (trials.next_states[trial], trials.increments[trial]) = (trials.states[trial], choice.increment);
            trials.set(0, trial, local);
            choices.set(trial, choice);
        }
        self.flip_all(cpu, &mut choices, &mut trials.next_states, count);
        for trial in 0..count {
            trials.set(1, trial, self.survey(trials.next_states[trial]).1);
        }
    }

    fn fly_in_lanes(&self, flight: &mut Flight) -> Option<u64> {
        cpu::wide(
            #[inline(always)]
            |cpu| {
                let mut count = flight.gains.len();
                let mut held = LANES_IN_FLIGHT.take().unwrap_or_else(|| Box::new(Lanes::EMPTY));
                let (lanes, drifts) = (&mut *held, self.rules.iter().any(|rule| rule.each.drift != 0.0));
                (lanes.time_left, lanes.gains) = ([flight.duration; BLOCK], [0.0; BLOCK]);
                lanes.clones = std::array::from_fn(|clone| clone as u8);
                lanes.bits[..count].copy_from_slice(flight.states);
                lanes.observables[..count].copy_from_slice(flight.observables);
                let (states, gains) = (&mut flight.states[..count], &mut flight.gains[..count]);
                let (observables, mut jumps) = (&mut flight.observables[..count], 0);
                while count > 0 {
                    let padded = count.next_multiple_of(LANES);
                    flight.noise.exponentials(&mut lanes.waits[..padded]);
                    flight.noise.uniforms(&mut lanes.shares[..padded]);
                    if drifts {
                        self.wait_and_choose::<true>(lanes, padded)
                    } else {
                        self.wait_and_choose::<false>(lanes, padded)
                    }
                    self.flip_all(cpu, &mut lanes.choices, &mut lanes.bits, padded);
                    let landed = Landed::among(cpu, &lanes.time_left, count);
                    landed.each_from_last(
                        #[inline(always)]
                        |place| {
                            count -= 1;
                            let (clone, last) = (usize::from(lanes.clones[place]), count % BLOCK);
                            (states[clone], gains[clone]) = (lanes.bits[place], lanes.gains[place]);
                            observables[clone] = lanes.observables[place];
                            lanes.bits[place] = lanes.bits[last];
                            lanes.time_left[place] = lanes.time_left[last];
                            lanes.gains[place] = lanes.gains[last];
                            lanes.observables[place] = lanes.observables[last];
                            lanes.clones[place] = lanes.clones[last];
                        },
                    );
                    jumps += count as u64;
                }
                for (potential, &bits) in flight.potentials.iter_mut().zip(&*states) {
                    *potential = self.survey(bits).1.potential;
                }
                LANES_IN_FLIGHT.set(Some(held));
                Some(jumps)
            },
        )
    }
}

#[cfg(test)]
mod tests;
