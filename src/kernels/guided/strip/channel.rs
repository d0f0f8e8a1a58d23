//! The tables of a channel, and how a move in one changes the slots of all.

use super::fixed_point::{FixedPoint, FixedRows, narrowed};
use super::plan::{Member, Plan, extent};
use super::rates::{self, SLOTS};
use super::sites::{self, around, is_filled, site_at};
use crate::kernels::bits::strip::Strip;
use std::ops::Range;

/// Neighbouring slots of a channel.
#[derive(Clone, Copy, Default)]
struct Run {
    first: u32,
    length: u8,
    /// The bit of a move's surroundings at which the pattern of the first starts.
    bit: u8,
}

/// What a move at each place of some channel does to this one.
struct Link {
    /// The change of its fields, if the move fills its first site.
    rows: FixedRows,
    /// The slots whose entries may change: two runs, where they pass the end of a ring.
    touched: Vec<[Run; 2]>,
}

impl Link {
    fn new(lattice: &Strip, guide: &FixedPoint, from: &Plan, to: &Plan) -> Self {
        let change = |moved: usize, place: usize| {
            from.flipped(lattice, moved).map(|(site, sign)| sign * to.added_by(lattice, guide, site, place)).sum()
        };
        let touched = |moved: usize| {
            let (mut runs, mut run) = ([Run::default(); 2], 0);
            for bit in sites::starts(lattice, extent(to.seen), from.width()) {
                let place = site_at(lattice, moved + bit, to.seen.trailing_zeros() as usize);
                let Some(place) = place.filter(|place| to.places.contains(place)) else { continue };
                let slot = (place - to.places.start) as u32;
                run += usize::from(runs[run].length > 0 && runs[run].first + u32::from(runs[run].length) != slot);
                if runs[run].length == 0 {
                    runs[run] = Run { first: slot, length: 0, bit: bit as u8 };
                }
                runs[run].length += 1;
            }
            runs
        };
        let rows = FixedRows::new(lattice, from.places.clone(), to.places.clone(), change);
        Self { rows, touched: from.places.clone().map(touched).collect() }
    }
}

pub struct Channel {
    pub plan: Plan,
    /// Its share of a state's slots, in whole blocks.
    pub slots: Range<usize>,
    /// No move's exponent is larger than this, up or down.
    pub bound: i64,
    bare_fields: Vec<i64>,
    /// The entry and the rule of each pattern.
    entries: Vec<i32>,
    rules: Vec<u16>,
    /// One from each channel.
    links: Vec<Link>,
}

impl Channel {
    /// A channel for each plan, with their slots in that order.
    pub fn all(plans: &[Plan], lattice: &Strip, guide: &FixedPoint, log_rates: &[i64]) -> Vec<Self> {
        let mut channels: Vec<Self> = Vec::new();
        for plan in plans {
            let (outcomes, first) = (plan.outcomes(guide, log_rates), channels.last().map_or(0, |last| last.slots.end));
            let bare_fields: Vec<i64> =
                plan.places.clone().map(|place| plan.bare_field(lattice, guide, place)).collect();
            let extreme = |(place, bare): (usize, &i64)| {
                bare.abs()
                    + (0..lattice.sites).map(|site| plan.added_by(lattice, guide, site, place).abs()).sum::<i64>()
            };
            // All places of a ring are alike.
            let places = plan.places.clone().zip(&bare_fields).take(if lattice.ring { 1 } else { usize::MAX });
            let largest_entry = outcomes.iter().flatten().map(|outcome| outcome.1.abs()).fold(0, i64::max);
            let entry = |(member, log_rate): (&Member, i64)| rates::entry(narrowed(log_rate), member.empties_first);
            channels.push(Self {
                plan: plan.clone(),
                slots: first..first + plan.places.len().next_multiple_of(SLOTS),
                bound: places.map(extreme).fold(0, i64::max) + largest_entry,
                entries: outcomes.iter().map(|outcome| outcome.map_or(0, entry)).collect(),
                rules: outcomes.iter().map(|outcome| outcome.map_or(0, |(member, _)| member.rule as u16)).collect(),
                links: plans.iter().map(|from| Link::new(lattice, guide, from, plan)).collect(),
                bare_fields,
            });
        }
        channels
    }

    #[inline(always)]
    fn pattern(&self, surroundings: u64) -> usize {
        surroundings.wrapping_shr(self.plan.seen.trailing_zeros()) as usize & (self.entries.len() - 1)
    }

    /// The rule that matches at a place with these surroundings.
    #[inline(always)]
    pub fn rule(&self, surroundings: u64) -> usize {
        self.rules[self.pattern(surroundings)].into()
    }

    /// The field and the entry of each place. `couplings` are each site's to all that are filled.
    pub fn survey(
        &self,
        lattice: &Strip,
        guide: &FixedPoint,
        words: &[u64],
        couplings: &[i64],
    ) -> impl Iterator<Item = (i32, i32)> {
        self.plan.places.clone().zip(&self.bare_fields).map(move |(place, bare)| {
            let flipped = || self.plan.flipped(lattice, place);
            let to_others = |site: usize| {
                let own = flipped().filter(|flip| is_filled(words, flip.0)).map(|flip| guide.coupling(site, flip.0));
                couplings[site] - own.sum::<i64>()
            };
            let field = bare + flipped().map(|(site, sign)| sign * to_others(site)).sum::<i64>();
            (field as i32, self.entries[self.pattern(around(words, place))])
        })
    }

    /// Brings its slots among all `fields` and `entries` up to date.
    #[inline(always)]
    pub fn follow(&self, made: Move, fields: &mut [i32], entries: &mut [i32]) {
        let (link, table) = (&self.links[made.channel], &self.entries[..]);
        let row = link.rows.row(made.index).as_chunks::<SLOTS>().0;
        for (fields, row) in fields[self.slots.start..].as_chunks_mut::<SLOTS>().0.iter_mut().zip(row) {
            // Slots past the last place may wrap round; they have no entry.
            *fields = std::array::from_fn(|slot| fields[slot].wrapping_add(made.sign.wrapping_mul(row[slot])));
        }
        let Some(patterns) = table.len().checked_sub(1) else { return };
        for Run { first, length, bit } in link.touched[made.index] {
            let mut bits = made.surroundings >> bit;
            for entry in &mut entries[self.slots.start + first as usize..][..length.into()] {
                *entry = table[bits as usize & patterns];
                bits >>= 1;
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Move {
    pub channel: usize,
    /// Of its slot, within the channel.
    pub index: usize,
    /// +1 if it filled its first site, and −1 if it emptied it.
    pub sign: i32,
    /// Those of that site, afterwards.
    pub surroundings: u64,
}
