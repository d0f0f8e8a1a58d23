//! The kernel for two-valued lattices of at most 64 sites and a few short rules: a clone is one word.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod lanes;

use super::words::count_matches;
use super::{BitRule, Lattice};
use crate::engine::Kernel;
use crate::error::Result;
use crate::numeric::cpu::{self, Cpu};
use crate::numeric::math::LANES;
use crate::numeric::random::Stream;
use crate::process::{Encoding, Flight, Local, Mutation, TRIALS, Trials};

/// The sizes are constants so that every loop over rules and offsets unrolls; spare rules never match.
struct Short<const RULES: usize, const SPAN: usize> {
    sites: u32,
    rules: [BitRule; RULES],
    allowed: [u64; RULES],
    /// For each offset, all ones if the first rule flips the site there.
    changed: [u64; SPAN],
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
        let changed =
            std::array::from_fn(|offset| 0u64.wrapping_sub(rules[0].flip >> offset & 1) >> (64 - lattice.sites));
        Self { sites: lattice.sites as u32, rules, allowed, changed }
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
            let taken =
                if index == 0 { u64::MAX } else { !all_if_negative(target - before) & all_if_negative(0.0 - share) };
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
        let at = |offset: usize| {
            let turned = if offset == 0 {
                position
            } else {
                position << offset | position.wrapping_shr(self.sites - offset as u32)
            };
            turned & if RULES == 1 { self.changed[offset] } else { 0u64.wrapping_sub(flip >> offset & 1) }
        };
        (0..SPAN).fold(0, |sites, offset| sites | at(offset)) & u64::MAX.wrapping_shr(64 - self.sites)
    }
}

/// The compiler turns a mask made by a comparison into a branch or a slow masked store. This one it leaves alone.
#[inline(always)]
fn all_if_negative(value: f64) -> u64 {
    (value.to_bits() as i64 >> 63) as u64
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

#[repr(C)]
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

    /// Turns each pick into the position of its match: the one step that has no vector instruction.
    #[inline(always)]
    fn locate(&mut self, cpu: Cpu, count: usize) {
        cpu.settled(
            #[inline(always)]
            |cpu| {
                for first in (0..count.min(COUNT) / LANES).map(|chunk| chunk * LANES) {
                    for place in first..first + LANES {
                        self.picks[place] = cpu.pick_set_bit(self.masks[place], self.picks[place]);
                    }
                }
            },
        );
    }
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

    const EQUAL_RATES: bool = RULES == 1;
    const TRIES_IN_LANES: bool = true;

    #[inline(always)]
    fn try_in_lanes(&self, cpu: Cpu, trials: &mut Trials, count: usize) {
        let (mut choices, count) = (Choices::<TRIALS>::NONE, count.min(TRIALS));
        for trial in 0..count {
            let (masks, local) = self.survey(trials.states[trial]);
            let choice = self.choose(masks, trials.targets[trial], trials.targets[trial] < local.rate);
            trials.increments[trial] = choice.increment;
            trials.set(0, trial, local);
            choices.set(trial, choice);
        }
        choices.locate(cpu, count);
        for trial in 0..count {
            trials.next_states[trial] = trials.states[trial] ^ self.flipped(choices.flips[trial], choices.picks[trial]);
            trials.set(1, trial, self.survey(trials.next_states[trial]).1);
        }
    }

    fn fly_in_lanes(&self, flight: &mut Flight) -> Option<u64> {
        Some(cpu::wide(
            #[inline(always)]
            |cpu| self.fly_lanes(cpu, flight),
        ))
    }
}

#[cfg(test)]
mod tests;
