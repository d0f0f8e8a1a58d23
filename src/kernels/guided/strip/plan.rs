//! Rules that flip the same sites, one way or back, and never match together share a *channel*, which has one slot at
//! each place. The log of a slot's rate is an *entry*, which follows from the sites nearby, plus or minus its *field*:
//! the change of the pair terms in the move that fills its first site.

use super::fixed_point::{FixedPoint, FixedRows};
use super::sites::CENTRE;
use crate::kernels::bits::strip::Strip;
use crate::model::lattice::LONGEST_RULE;
use std::ops::Range;

/// A rule as seen from the first site that it flips, which is bit [`CENTRE`].
#[derive(Clone)]
pub struct Member {
    pub rule: usize,
    cares: u64,
    filled: u64,
    pub empties_first: bool,
}

/// What a channel is, whatever the guide.
#[derive(Clone)]
pub struct Plan {
    /// (offset, +1 or −1) of each site that flips, when the first fills.
    pub flips: Vec<(usize, i64)>,
    /// Where that site may be.
    pub places: Range<usize>,
    /// The bits that decide an entry.
    pub seen: u64,
    members: Vec<Member>,
}

pub fn extent(bits: u64) -> usize {
    (64 - bits.leading_zeros() - bits.trailing_zeros()) as usize
}

impl Plan {
    /// One plan for a rule, or two where its places pass the end of a ring.
    fn of(lattice: &Strip, index: usize, reach: usize) -> impl Iterator<Item = Self> {
        let rule = &lattice.rules[index];
        let (first, way) = rule.changes[0];
        let flips: Vec<_> =
            rule.changes.iter().map(|&(offset, new)| (offset - first, if new == way { 1 } else { -1 })).collect();
        let bits = |wanted: &dyn Fn(Option<u8>) -> bool| {
            (rule.from.iter().enumerate())
                .map(|(offset, &value)| u64::from(wanted(value)) << (CENTRE + offset - first))
                .sum()
        };
        let (cares, filled) = (bits(&|value| value.is_some()), bits(&|value| value == Some(1)));
        let count = rule.positions.len();
        let start = if count == lattice.sites { 0 } else { lattice.site(rule.positions.start, first) };
        let runs = [start..(start + count).min(lattice.sites), 0..(start + count).saturating_sub(lattice.sites)];
        runs.into_iter().filter(|places| !places.is_empty()).map(move |places| Self {
            places,
            seen: cares | ((1 << (flips[flips.len() - 1].0 + 1 + 2 * reach)) - 1) << (CENTRE - reach),
            flips: flips.clone(),
            members: vec![Member { rule: index, cares, filled, empties_first: way == 0 }],
        })
    }

    fn admits(&self, single: &Self) -> bool {
        let new = &single.members[0];
        (&self.flips, &self.places) == (&single.flips, &single.places)
            && extent(self.seen | single.seen) <= LONGEST_RULE
            && self.members.iter().all(|own| (own.filled ^ new.filled) & own.cares & new.cares != 0)
    }

    /// The channels of these rules, for windows of `reach` + 1 sites.
    pub fn all(lattice: &Strip, rules: impl Iterator<Item = usize>, reach: usize) -> Vec<Self> {
        let mut plans: Vec<Self> = Vec::new();
        for single in rules.flat_map(|rule| Self::of(lattice, rule, reach)) {
            match plans.iter_mut().find(|plan| plan.admits(&single)) {
                Some(plan) => {
                    plan.seen |= single.seen;
                    plan.members.extend(single.members);
                }
                None => plans.push(single),
            }
        }
        plans
    }

    /// The sites from the first that flips to the last.
    pub fn width(&self) -> usize {
        self.flips[self.flips.len() - 1].0 + 1
    }

    /// The numbers that its tables would hold, among `all` channels.
    pub fn size(&self, lattice: &Strip, all: &[Self]) -> usize {
        let link =
            |other: &Self| FixedRows::size(lattice, self.places.len(), other.places.len()) + 4 * self.places.len();
        all.iter().map(link).sum::<usize>() + (2 << extent(self.seen))
    }

    /// The rule that matches each pattern of the bits seen, if any, and the log of its rate with the window terms.
    pub fn outcomes(&self, guide: &FixedPoint, log_rates: &[i64]) -> Vec<Option<(&Member, i64)>> {
        let flip: u64 = self.flips.iter().map(|&(offset, _)| 1 << (CENTRE + offset)).sum();
        let touched = CENTRE - guide.reach()..CENTRE + self.width();
        let windows = |bits: u64| touched.clone().map(|start| guide.window(bits >> start)).sum::<i64>();
        let outcome = |bits: u64| {
            let member = self.members.iter().find(|member| bits & member.cares == member.filled)?;
            Some((member, log_rates[member.rule] + windows(bits ^ flip) - windows(bits)))
        };
        (0..1 << extent(self.seen)).map(|pattern: u64| outcome(pattern << self.seen.trailing_zeros())).collect()
    }

    /// Each site that flips at a place, with its sign.
    pub fn flipped(&self, lattice: &Strip, place: usize) -> impl Iterator<Item = (usize, i64)> {
        self.flips.iter().map(move |&(offset, sign)| (lattice.site(place, offset), sign))
    }

    /// The field of a place on the empty lattice.
    pub fn bare_field(&self, lattice: &Strip, guide: &FixedPoint, place: usize) -> i64 {
        let terms = |way: i64| {
            let filled = self.flipped(lattice, place).filter(|flip| flip.1 == way);
            guide.pair_terms(&filled.map(|flip| flip.0).collect::<Vec<_>>())
        };
        terms(1) - terms(-1)
    }

    /// What a filled site adds to the field of a place.
    pub fn added_by(&self, lattice: &Strip, guide: &FixedPoint, site: usize, place: usize) -> i64 {
        let sum = self.flipped(lattice, place).map(|(own, sign)| sign * guide.coupling(site, own)).sum();
        if self.flipped(lattice, place).any(|(own, _)| own == site) { 0 } else { sum }
    }
}
