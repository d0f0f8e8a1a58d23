//! Two-valued lattices as bits: rules as masks, and long lattices as overlapping words.

use super::strip::Strip;
use crate::error::Result;
use crate::model::lattice::LONGEST_RULE;
use crate::numeric::math::{count_to_real, lesser, whole_part};
use crate::tilt::{Local, Tilt, Tilted};
use std::ops::Range;

/// A tilted rule. Bit p of its mask is set where its window matches from site p on.
#[derive(Clone, Default)]
pub struct BitRule {
    /// For each offset, all ones if the site there must be 0.
    pub invert: [u64; LONGEST_RULE],
    /// For each offset, all ones if the site there may be anything.
    pub ignore: [u64; LONGEST_RULE],
    /// The sites that change, for the window at site 0.
    pub flip: u64,
    /// The rate, potential and state_term of one match.
    pub each: Local,
    /// One over the rate; 0 for a rule that only counts.
    pub per_rate: f64,
    pub increment: f64,
    pub positions: Range<usize>,
}

impl BitRule {
    pub fn all(lattice: &Strip, k: f64) -> Result<Vec<Self>> {
        let tilt = Tilt::new(k);
        let all_if = |holds: bool| if holds { u64::MAX } else { 0 };
        (lattice.rules.iter())
            .map(|rule| {
                let Tilted { rate, excess } = tilt.transition(rule.rate, rule.increment)?;
                // A rate so small that its inverse overflows never fires.
                let rate = if rate < 1e-300 { 0.0 } else { rate };
                let wanted = |offset: usize| rule.from.get(offset).copied().flatten();
                Ok(Self {
                    invert: std::array::from_fn(|offset| all_if(wanted(offset) == Some(0))),
                    ignore: std::array::from_fn(|offset| all_if(wanted(offset).is_none())),
                    flip: rule.changes.iter().map(|&(offset, _)| 1 << offset).sum(),
                    each: Local {
                        rate,
                        potential: excess + tilt.state_term(rule.state_term)?,
                        state_term: rule.state_term,
                    },
                    per_rate: if rate > 0.0 { 1.0 / rate } else { 0.0 },
                    increment: rule.increment,
                    positions: rule.positions.clone(),
                })
            })
            .collect()
    }

    /// The matches among `allowed`; `shifted(d)` has at bit p the site p + d.
    #[inline(always)]
    pub fn matches(&self, allowed: u64, span: usize, shifted: impl Fn(usize) -> u64) -> u64 {
        (0..span.min(LONGEST_RULE))
            .fold(allowed, |mask, offset| mask & ((shifted(offset) ^ self.invert[offset]) | self.ignore[offset]))
    }

    /// The bits of `sites` at which the window may start.
    pub fn allowed(&self, sites: Range<usize>) -> u64 {
        sites.enumerate().filter(|(_, site)| self.positions.contains(site)).map(|(bit, _)| 1 << bit).sum()
    }

    /// Adds `count` matches to a state's totals.
    #[inline(always)]
    pub fn add_to(&self, local: &mut Local, count: f64) {
        local.rate += count * self.each.rate;
        local.potential += count * self.each.potential;
        local.state_term += count * self.each.state_term;
    }

    /// Which of its `count` matches a target picks that lies `into` this rule's share of the rate.
    #[inline(always)]
    pub fn nth_match(&self, into: f64, count: f64) -> u64 {
        whole_part(lesser(into * self.per_rate, count - 0.5))
    }
}

/// The number of set bits, as a real number.
#[inline(always)]
pub fn count_matches(mask: u64) -> f64 {
    count_to_real(mask.count_ones().into())
}

/// One word of a long lattice.
#[derive(Clone, Copy)]
pub struct Word {
    pub first_site: u32,
    /// The number of sites that it owns.
    pub sites: u32,
    /// The words before and after it on the ring.
    pub neighbours: [u32; 2],
    /// The bits in use.
    used: u64,
    /// The bits that a neighbour holds too.
    shared: u64,
}

/// Each word owns a run of sites and also holds copies of the next few, so that it finds its own matches by shifts
/// alone. Beyond an open end the copies are 0.
pub struct Words {
    pub words: Vec<Word>,
    copies: usize,
    sites: usize,
    ring: bool,
}

impl Words {
    pub fn new(lattice: &Strip) -> Self {
        let copies = lattice.span() - 1;
        let (sites, count) = (lattice.sites, lattice.sites.div_ceil(64 - copies));
        let border = |word: usize| word * sites / count;
        let words = (0..count).map(|word| {
            let own = border(word + 1) - border(word);
            Word {
                first_site: border(word) as u32,
                sites: own as u32,
                neighbours: [(word + count - 1) % count, (word + 1) % count].map(|other| other as u32),
                used: u64::MAX >> (64 - own - copies),
                shared: !u64::MAX.unbounded_shl(copies as u32) | u64::MAX.unbounded_shl(own as u32),
            }
        });
        Self { words: words.collect(), copies, sites, ring: lattice.ring }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.words.len()
    }

    /// Where each rule's window may start, word by word and within that rule by rule.
    pub fn allowed(&self, rules: &[BitRule]) -> Vec<u64> {
        let of_word = |word: Word| {
            rules
                .iter()
                .map(move |rule| rule.allowed(word.first_site as usize..(word.first_site + word.sites) as usize))
        };
        self.words.iter().copied().flat_map(of_word).collect()
    }

    pub fn encode(&self, values: &[f64], state: &mut [u64]) {
        for (word, bits) in self.words.iter().zip(state) {
            for bit in 0..word.sites as usize + self.copies {
                let site = word.first_site as usize + bit;
                let inside = self.ring || site < self.sites;
                *bits |= u64::from(inside && values[site % self.sites] != 0.0) << bit;
            }
        }
    }

    /// Writes the sites as one run of bits.
    pub fn pack(&self, state: &[u64], row: &mut [u64]) {
        row.fill(0);
        for (word, bits) in self.words.iter().zip(state) {
            let (first, own) = (word.first_site as usize, bits & u64::MAX >> (64 - word.sites));
            row[first / 64] |= own << (first % 64);
            if let Some(next) = row.get_mut(first / 64 + 1) {
                *next |= own.unbounded_shr(64 - word.first_site % 64);
            }
        }
    }

    /// Whether [`Self::echoes`] may have any bits.
    #[inline(always)]
    pub fn has_copies(&self, index: usize, flip: u64) -> bool {
        self.words[index].shared & flip != 0
    }

    /// The same flip as the two neighbours of a word see it: (word, bits), often with no bits.
    #[inline(always)]
    pub fn echoes(&self, index: usize, flip: u64) -> [(usize, u64); 2] {
        let word = &self.words[index];
        let [previous, next] = word.neighbours.map(|other| other as usize);
        let earlier = &self.words[previous];
        let joined = |wraps: bool| if self.ring || !wraps { u64::MAX } else { 0 };
        [
            (previous, flip.unbounded_shl(earlier.sites) & earlier.used & joined(previous >= index)),
            (next, flip.unbounded_shr(word.sites) & joined(next <= index)),
        ]
    }
}
