//! The kernel for two-valued lattices of at most 64 sites and a few short rules: a clone is one word.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod group;
mod waves;

use super::words::count_matches;
use super::{BitRule, Lattice};
use crate::engine::Kernel;
use crate::error::Result;
use crate::numeric::cpu::{self, Cpu};
use crate::numeric::random::Stream;
use crate::process::{Encoding, Flight, GROUP, Local, Mutation, Trial, Trials};
use group::{Group, NO_JUMP};

/// The sizes are constants so that every loop over rules and offsets unrolls; spare rules never match.
///
/// A match is known by the last site of a window of `SPAN` sites, since bytes shift up more cheaply than down.
struct Short<const RULES: usize, const SPAN: usize> {
    sites: u32,
    /// From the slowest, so that small shares, which have the most digits, decide on the rare jumps.
    rules: [BitRule; RULES],
    allowed: [u64; RULES],
    /// The sites that each match changes.
    flips: [[u64; 64]; RULES],
    #[cfg(target_arch = "x86_64")]
    patterns: avx2::Patterns<RULES, SPAN>,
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

/// Moves each site up by `places` round a ring. Bits past the last site are left to the caller.
#[inline(always)]
fn turned(bits: u64, places: u32, sites: u32) -> u64 {
    if places == 0 { bits } else { bits << places | bits.wrapping_shr(sites - places) }
}

impl<const RULES: usize, const SPAN: usize> Short<RULES, SPAN> {
    fn new(lattice: &Lattice, rules: &[BitRule]) -> Self {
        let (sites, reach) = (lattice.sites as u32, SPAN as u32 - 1);
        let within = |bits: u64, places: u32| turned(bits, places, sites) & u64::MAX >> (64 - sites);
        let mut rules: [BitRule; RULES] = std::array::from_fn(|index| rules.get(index).cloned().unwrap_or_default());
        rules.sort_by(|a, b| a.each.rate.total_cmp(&b.each.rate));
        let allowed = rules.each_ref().map(|rule| within(rule.allowed(0..lattice.sites), reach));
        let flips = rules
            .each_ref()
            .map(|rule| std::array::from_fn(|last| within(rule.flip, (last as u32 + sites - reach) % sites)));
        Self {
            #[cfg(target_arch = "x86_64")]
            patterns: avx2::Patterns::new(lattice.sites, &rules, allowed),
            sites,
            rules,
            allowed,
            flips,
        }
    }

    #[inline(always)]
    fn matches(&self, rule: usize, bits: u64) -> u64 {
        // On an open lattice `allowed` hides the windows that wrap round.
        let shifted = |offset: usize| turned(bits, (SPAN - 1 - offset) as u32, self.sites);
        self.rules[rule].matches(self.allowed[rule], SPAN, shifted)
    }

    #[inline(always)]
    fn counts(&self, bits: u64) -> [f64; RULES] {
        let mut counts = [0.0; RULES];
        for (rule, count) in counts.iter_mut().enumerate() {
            *count = count_matches(self.matches(rule, bits));
        }
        counts
    }

    /// The totals of a state with so many matches of each rule.
    #[inline(always)]
    fn totals(&self, counts: [f64; RULES]) -> Local {
        // Adding to −0 changes nothing, so the compiler drops the first addition.
        let mut local = Local { rate: -0.0, potential: -0.0, drift: -0.0 };
        self.rules.iter().zip(counts).for_each(|(rule, count)| rule.add_to(&mut local, count));
        local
    }

    /// The jump that `target` falls on.
    #[inline(always)]
    fn choose(&self, counts: [f64; RULES], target: f64) -> Choice {
        let (mut chosen, mut before) = ([0; 3], 0.0);
        for (index, (rule, count)) in self.rules.iter().zip(counts).enumerate() {
            let share = count * rule.each.rate;
            let own = [index as u64, rule.nth_match(target - before, count), rule.increment.to_bits()];
            let taken =
                if index == 0 { u64::MAX } else { !all_if_negative(target - before) & all_if_negative(0.0 - share) };
            for part in 0..3 {
                chosen[part] ^= (chosen[part] ^ own[part]) & taken;
            }
            before += share;
        }
        Choice { rule: chosen[0] as u8, nth: chosen[1] as u8, increment: f64::from_bits(chosen[2]) }
    }

    /// The sites that change at the `nth` match of a rule.
    #[inline(always)]
    fn flipped(&self, cpu: Cpu, bits: u64, rule: u8, nth: u8) -> u64 {
        let rule = usize::from(rule) % RULES;
        self.flips[rule][cpu.nth_set_bit(self.matches(rule, bits), nth.into()) as usize % 64]
    }
}

/// The compiler turns a mask made by a comparison into a branch or a slow masked store. This one it leaves alone.
#[inline(always)]
fn all_if_negative(value: f64) -> u64 {
    (value.to_bits() as i64 >> 63) as u64
}

#[inline(always)]
fn counts_at<const RULES: usize>(counts: &[[u8; GROUP]; RULES], lane: usize) -> [f64; RULES] {
    let mut reals = [0.0; RULES];
    for rule in 0..RULES {
        reals[rule] = counts[rule][lane].into();
    }
    reals
}

/// A rule, which of its matches jumps, and g.
struct Choice {
    rule: u8,
    nth: u8,
    increment: f64,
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
        self.totals(self.counts(state[0]))
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let choice = self.choose(self.counts(state[0]), target);
        state[0] ^= self.flipped(cpu, state[0], choice.rule, choice.nth);
        Ok((choice.increment, self.local(state)))
    }

    const TRIES_IN_LANES: bool = true;

    #[inline(always)]
    fn try_in_lanes(&self, cpu: Cpu, trials: Trials, mut report: impl FnMut(usize, Trial)) {
        let (mut group, mut increments): (Group<RULES>, _) = (bytemuck::Zeroable::zeroed(), [0.0; GROUP]);
        group.enter(cpu, trials.states);
        self.count_group(cpu, &mut group);
        let before = group.counts;
        for (lane, increment) in increments.iter_mut().enumerate() {
            let (counts, target) = (counts_at(&before, lane), trials.targets[lane]);
            let (choice, jumps) = (self.choose(counts, target), all_if_negative(target - self.totals(counts).rate));
            (group.rules[lane], group.nths[lane]) = (choice.rule, choice.nth | NO_JUMP & !jumps as u8);
            *increment = f64::from_bits(choice.increment.to_bits() & jumps);
        }
        self.jump_group(cpu, &mut group);
        self.count_group(cpu, &mut group);
        group.leave(cpu, trials.next_states);
        for (lane, &increment) in increments.iter().enumerate() {
            let (before, after) = (self.totals(counts_at(&before, lane)), self.totals(counts_at(&group.counts, lane)));
            report(lane, Trial { before, after, increment });
        }
    }

    fn fly_in_lanes(&self, flight: &mut Flight) -> Option<u64> {
        let rates = waves::Rates::over(&self.rules, flight.duration)?;
        Some(cpu::wide(
            #[inline(always)]
            |cpu| self.fly_in_waves(cpu, &rates, flight),
        ))
    }
}

#[cfg(test)]
mod tests;
