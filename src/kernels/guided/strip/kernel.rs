//! Under a guide a jump changes every rate, so each step is a pass over whole vectors.

use super::channel::{Channel, Move};
use super::counts::Counter;
use super::fixed_point::{FixedPoint, STEP, in_steps};
use super::plan::Plan;
use super::rates::{self, Block, RANGE, SLOTS};
use super::sites::{CENTRE, Sites, around, is_filled};
use crate::error::{Error, Result};
use crate::kernels::bits::strip::Strip;
use crate::kernels::bits::words::BitRule;
use crate::kernels::cpu::{Cpu, prefetch};
use crate::kernels::encoding::{Encoding, cached_local};
use crate::kernels::guided::function::SiteFunction;
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::Mutation;
use crate::model::{LARGEST_RATE, Packing};
use crate::numeric::random::Stream;
use crate::tilt::Local;
use bytemuck::cast_slice_mut;

/// The most numbers, of four bytes each, in the tables of all channels.
const MOST_ENTRIES: usize = 1 << 27;
/// The words that the fields of a block take, and so do its entries.
const HALF: usize = SLOTS / 2;
const BLOCK_WORDS: usize = size_of::<Block>() / 8;
/// log u and the [`Local`].
const TAIL: usize = 4;

struct GuidedLattice {
    lattice: Strip,
    sites: Sites,
    counter: Counter,
    channels: Vec<Channel>,
    /// The channel of each block.
    owners: Vec<u16>,
    guide: FixedPoint,
    /// The rate of the fastest rule, and the log of each rule's over that.
    unit: f64,
    log_rates: Vec<i64>,
    words: usize,
}

/// A state.
struct Parts<'a> {
    words: &'a mut [u64],
    counts: &'a mut [u64],
    fields: &'a mut [i32],
    entries: &'a mut [i32],
    blocks: &'a mut [Block],
    tail: &'a mut [u64; TAIL],
}

pub fn strip_kernel(lattice: &Strip, k: f64, function: &SiteFunction) -> Result<Box<dyn Kernel>> {
    let guide = FixedPoint::new(lattice, function);
    let refusal = |cause: &str| Error::run(format!("{cause}; use guide = \"none\""));
    let rules = BitRule::all(lattice, k)?;
    let plans = Plan::all(lattice, (0..rules.len()).filter(|&rule| rules[rule].each.rate > 0.0), guide.reach());
    if plans.iter().map(|plan| plan.size(lattice, &plans)).sum::<usize>() > MOST_ENTRIES {
        return Err(refusal("there are too many kinds of move to guide a lattice of this size"));
    }

    let unit = rules.iter().map(|rule| rule.each.rate).fold(0.0, f64::max);
    let log_rates: Vec<i64> = rules.iter().map(|rule| in_steps(libm::log(rule.each.rate / unit))).collect();
    let channels = Channel::all(&plans, lattice, &guide, &log_rates);
    let owners: Vec<u16> =
        (0..).zip(&channels).flat_map(|(number, own)| vec![number; own.slots.len() / SLOTS]).collect();
    let bound = channels.iter().map(|channel| channel.bound).fold(0, i64::max);
    if bound > RANGE || unit * (SLOTS * owners.len()) as f64 * libm::exp(bound as f64 * STEP) > LARGEST_RATE {
        return Err(refusal("the guided rates span too wide a range"));
    }
    let sites = Sites::new(lattice);
    let words = sites.words + rules.len() + (2 * HALF + BLOCK_WORDS) * owners.len() + TAIL;
    let (lattice, counter) = (lattice.clone(), Counter::new(lattice, rules));
    Ok(Box::new(GuidedLattice { lattice, sites, counter, channels, owners, guide, unit, log_rates, words }))
}

impl GuidedLattice {
    #[inline(always)]
    fn split<'a>(&self, state: &'a mut [u64]) -> Parts<'a> {
        let (rest, tail) = state.split_last_chunk_mut().expect("a state ends in its tail");
        let (words, rest) = rest.split_at_mut(self.sites.words);
        let (counts, rest) = rest.split_at_mut(self.counter.rules.len());
        // A small number, so the products below are known to be exact, and the casts need no checks.
        let count = self.owners.len() as u32 as usize;
        let (fields, rest) = rest.split_at_mut(HALF * count);
        let (entries, rest) = rest.split_at_mut(HALF * count);
        let blocks = cast_slice_mut(&mut rest[..BLOCK_WORDS * count]);
        Parts { words, counts, fields: cast_slice_mut(fields), entries: cast_slice_mut(entries), blocks, tail }
    }

    /// Makes the move of a slot, in all but the rates, and returns g.
    #[inline(always)]
    fn make(&self, parts: &mut Parts, slot: usize) -> f64 {
        let (number, entry) = (usize::from(self.owners[slot / SLOTS]), parts.entries[slot]);
        let channel = &self.channels[number];
        let index = slot - channel.slots.start;
        let site = channel.plan.places.start + index;
        let before = around(parts.words, site);
        let rule = channel.rule(before);
        parts.tail[0] =
            parts.tail[0].wrapping_add_signed(rates::exponent(entry, parts.fields[slot]) - self.log_rates[rule]);
        for &(offset, _) in &channel.plan.flips {
            self.sites.flip(parts.words, site + offset);
        }
        let made = Move { channel: number, index, sign: entry >> 31 | 1, surroundings: around(parts.words, site) };
        self.counter.follow(parts.counts, site, [before, made.surroundings]);
        for channel in &self.channels {
            channel.follow(made, parts.fields, parts.entries);
        }
        self.counter.rules[rule].increment
    }

    /// Brings the rates up to date.
    #[inline(always)]
    fn weigh(&self, cpu: Cpu, parts: Parts) -> Local {
        let (rate, plain) = (
            self.unit * rates::weigh(cpu, parts.fields, parts.entries, parts.blocks),
            self.counter.totals(parts.counts),
        );
        let local = Local { rate, potential: plain.potential + (rate - plain.rate), state_term: plain.state_term };
        parts.tail[1..].copy_from_slice(&[local.rate, local.potential, local.state_term].map(f64::to_bits));
        local
    }
}

impl Encoding for GuidedLattice {
    fn name(&self) -> &'static str {
        "guided strip"
    }
    #[inline(always)]
    fn words(&self) -> usize {
        self.words
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        for (state, row) in states.chunks_exact(self.words).zip(rows.chunks_exact_mut(packing.words())) {
            for (first, word) in (0..).step_by(64).zip(row) {
                let own = state[first / 64] >> CENTRE | state[first / 64 + 1] << (64 - CENTRE);
                *word = own & !u64::MAX.unbounded_shl((packing.width - first) as u32);
            }
        }
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        (0..self.lattice.sites).filter(|&site| values[site] != 0.0).for_each(|site| self.sites.flip(state, site));
        let parts = self.split(state);
        let filled: Vec<usize> = (0..self.lattice.sites).filter(|&site| is_filled(parts.words, site)).collect();
        let windows: i64 = filled.iter().map(|&site| self.guide.window(around(parts.words, site) >> CENTRE)).sum();
        parts.tail[0] = (self.guide.pair_terms(&filled) + windows) as u64;
        self.counter.count(parts.words, parts.counts);
        let couplings = self.guide.couplings_to(&filled);
        for channel in &self.channels {
            for (slot, own) in
                channel.slots.clone().zip(channel.survey(&self.lattice, &self.guide, parts.words, &couplings))
            {
                (parts.fields[slot], parts.entries[slot]) = own;
            }
        }
        self.weigh(Cpu::PLAIN, parts);
        Ok(())
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        Some(state[self.words - TAIL] as i64 as f64 * STEP)
    }

    fn cost(&self) -> f64 {
        45.0 + 5.0 * self.counter.rules.len() as f64
            + 20.0 * self.channels.len() as f64
            + 21.0 * self.owners.len() as f64
    }
}

impl Mutation for GuidedLattice {
    #[inline(always)]
    fn foresee(&self, state: &[u64], _: f64) {
        // The processor follows a longer state by itself.
        (0..state.len().min(256)).step_by(8).for_each(|word| prefetch(state, word));
    }

    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        cached_local(state)
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let mut parts = self.split(state);
        let slot = rates::find(parts.blocks, target / self.unit);
        Ok((self.make(&mut parts, slot), self.weigh(cpu, parts)))
    }
}
