//! Finds, counts and chooses the matches of the rules in one word.

use crate::kernels::bits::strip::Strip;
use crate::kernels::bits::words::{BitRule, count_matches};
use crate::kernels::cpu::Cpu;
use crate::kernels::mutation::GROUP;
use crate::tilt::Local;

/// The sizes are constants so that every loop over rules and offsets unrolls; spare rules never match.
///
/// A match is known by the last site of a window of `SPAN` sites, since bytes shift up more cheaply than down.
pub struct Short<const RULES: usize, const SPAN: usize> {
    sites: u32,
    /// From the slowest, so that small shares, which have the most digits, decide on the rare jumps.
    pub rules: [BitRule; RULES],
    allowed: [u64; RULES],
    /// The sites that each match changes.
    flips: [[u64; 64]; RULES],
    #[cfg(target_arch = "x86_64")]
    pub patterns: super::avx2::Patterns<RULES, SPAN>,
}

/// Moves each site up by `places` round a ring. Bits past the last site are left to the caller.
#[inline(always)]
fn turned(bits: u64, places: u32, sites: u32) -> u64 {
    if places == 0 { bits } else { bits << places | bits.wrapping_shr(sites - places) }
}

impl<const RULES: usize, const SPAN: usize> Short<RULES, SPAN> {
    pub fn new(lattice: &Strip, rules: &[BitRule]) -> Self {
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
            patterns: super::avx2::Patterns::new(lattice.sites, &rules, allowed),
            sites,
            rules,
            allowed,
            flips,
        }
    }

    #[inline(always)]
    pub fn matches(&self, rule: usize, bits: u64) -> u64 {
        // On an open lattice `allowed` hides the windows that wrap round.
        let shifted = |offset: usize| turned(bits, (SPAN - 1 - offset) as u32, self.sites);
        self.rules[rule].matches(self.allowed[rule], SPAN, shifted)
    }

    #[inline(always)]
    pub fn counts(&self, bits: u64) -> [f64; RULES] {
        let mut counts = [0.0; RULES];
        for (rule, count) in counts.iter_mut().enumerate() {
            *count = count_matches(self.matches(rule, bits));
        }
        counts
    }

    /// The totals of a state with so many matches of each rule.
    #[inline(always)]
    pub fn totals(&self, counts: [f64; RULES]) -> Local {
        // Adding to −0 changes nothing, so the compiler drops the first addition.
        let mut local = Local { rate: -0.0, potential: -0.0, state_term: -0.0 };
        self.rules.iter().zip(counts).for_each(|(rule, count)| rule.add_to(&mut local, count));
        local
    }

    /// The jump that `target` falls on.
    #[inline(always)]
    pub fn choose(&self, counts: [f64; RULES], target: f64) -> Choice {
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
    pub fn flipped(&self, cpu: Cpu, bits: u64, rule: u8, nth: u8) -> u64 {
        let rule = usize::from(rule) % RULES;
        self.flips[rule][cpu.nth_set_bit(self.matches(rule, bits), nth.into()) as usize % 64]
    }
}

/// The compiler turns a mask made by a comparison into a branch or a slow masked store. This one it leaves alone.
#[inline(always)]
pub fn all_if_negative(value: f64) -> u64 {
    (value.to_bits() as i64 >> 63) as u64
}

#[inline(always)]
pub fn counts_at<const RULES: usize>(counts: &[[u8; GROUP]; RULES], lane: usize) -> [f64; RULES] {
    let mut reals = [0.0; RULES];
    for rule in 0..RULES {
        reals[rule] = counts[rule][lane].into();
    }
    reals
}

/// A rule, which of its matches jumps, and g.
pub struct Choice {
    pub rule: u8,
    pub nth: u8,
    pub increment: f64,
}
