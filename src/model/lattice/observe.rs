//! Puts an observable into the rules, splitting a rule wherever its increment depends on position or context.

use super::rules::{LONGEST_RULE, Lattice, Place, Rule};
use crate::error::{Error, Result};
use crate::model::observable::{Observable, entropy};
use std::collections::BTreeMap;

/// The most contexts that the entropy of one kind of jump may depend on.
const MOST_CONTEXTS: f64 = 4096.0;

/// A jump apart from its context: (distance from the first changed site, old value, new value).
type Signature = Vec<(usize, u8, u8)>;

impl Rule {
    fn lead(&self) -> usize {
        self.changes[0].0
    }

    fn signature(&self) -> Signature {
        self.changes
            .iter()
            .map(|&(offset, new)| (offset - self.lead(), self.from[offset].unwrap_or(new), new))
            .collect()
    }

    /// Particles (sites other than 0) carried to the right over each bond, from the one before the window to the
    /// one after it. Only a reservoir's rule may change their number.
    fn fluxes(&self, ring: bool) -> Vec<f64> {
        let mut log_factors = vec![0.0; self.from.len()];
        for &(offset, new) in &self.changes {
            log_factors[offset] = f64::from(u8::from(new > 0)) - f64::from(u8::from(self.from[offset] > Some(0)));
        }
        let net: f64 = log_factors.iter().sum();
        let mut fluxes = vec![if self.place == Place::Left { net } else { 0.0 }];
        log_factors.iter().for_each(|log_factor| fluxes.push(fluxes[fluxes.len() - 1] - log_factor));
        if net != 0.0 && (ring || self.place == Place::Bulk) {
            fluxes.fill(0.0);
        }
        fluxes
    }
}

impl Lattice {
    /// `Custom` leaves the increments as they are.
    pub fn observe(&mut self, observable: Observable) -> Result<()> {
        let ring = self.ring;
        let carries = self.rules.iter().any(|rule| rule.fluxes(ring).iter().any(|&flux| flux != 0.0));
        self.rules.retain(|rule| rule.rate > 0.0);
        match observable {
            Observable::Current | Observable::BondCurrent | Observable::BondActivity if !carries => {
                return Err(Error::input("no rule of this model carries a particle over a bond; use \"activity\""));
            }
            Observable::Activity => self.rules.iter_mut().for_each(|rule| rule.increment = 1.0),
            Observable::Current => {
                self.rules.iter_mut().for_each(|rule| rule.increment = rule.fluxes(ring).iter().sum())
            }
            Observable::BondCurrent => self.mark_bond(|flux| flux),
            Observable::BondActivity => self.mark_bond(|flux| f64::from(u8::from(flux != 0.0))),
            Observable::Entropy => self.count_entropy()?,
            Observable::Occupation => self.count_values(&(0..=self.top).map(f64::from).collect::<Vec<_>>()),
            _ => {}
        }
        Ok(())
    }

    /// Makes f the sum over the sites of `worth[value]`.
    pub fn count_values(&mut self, worth: &[f64]) {
        for (value, &state_term) in (0..).zip(worth).filter(|(_, state_term)| **state_term != 0.0) {
            let (name, from, changes, positions) = (String::new(), vec![Some(value)], Vec::new(), 0..self.sites);
            self.rules.push(Rule {
                name,
                from,
                changes,
                rate: 0.0,
                increment: 0.0,
                state_term,
                place: Place::Bulk,
                positions,
            });
        }
    }

    /// The marked bond is the one that ends on site 0.
    fn mark_bond(&mut self, increment: impl Fn(f64) -> f64) {
        for rule in std::mem::take(&mut self.rules) {
            let fluxes = rule.fluxes(self.ring);
            let at = |position: usize| match (self.ring, position) {
                (true, _) => fluxes.get(self.sites - position).map_or(0.0, |&flux| increment(flux)),
                (false, 0) => increment(fluxes[0]),
                (false, _) => 0.0,
            };
            let positions: Vec<usize> = rule.positions.clone().collect();
            for run in positions.chunk_by(|&a, &b| at(a) == at(b)) {
                self.rules.push(Rule { increment: at(run[0]), positions: run[0]..run[0] + run.len(), ..rule.clone() });
            }
        }
    }

    /// W(x,y) sums all rules that make the same change, so each is replaced by one rule for each of its contexts.
    fn count_entropy(&mut self) -> Result<()> {
        let mut kinds: BTreeMap<Signature, Vec<Rule>> = BTreeMap::new();
        std::mem::take(&mut self.rules)
            .into_iter()
            .for_each(|rule| kinds.entry(rule.signature()).or_default().push(rule));
        for (signature, forward) in &kinds {
            if self.ring && self.sites <= 2 * signature[signature.len() - 1].0 {
                return Err(Error::input(
                    "the ring is too short for entropy: different rules would make the same jump",
                ));
            }
            let reversed: Signature = signature.iter().map(|&(distance, old, new)| (distance, new, old)).collect();
            let backward = kinds.get(&reversed).map_or(&[][..], Vec::as_slice);
            // The rules that can act with their first change on a site.
            let acting = |site: usize| -> Vec<(&Rule, bool)> {
                let anchor = |rule: &Rule| {
                    if self.ring {
                        (site + self.sites - rule.lead()) % self.sites
                    } else {
                        site.wrapping_sub(rule.lead())
                    }
                };
                let both = forward.iter().map(|rule| (rule, true)).chain(backward.iter().map(|rule| (rule, false)));
                both.filter(|(rule, _)| rule.positions.contains(&anchor(rule))).collect()
            };
            let same = |a: &usize, b: &usize| {
                let (a, b) = (acting(*a), acting(*b));
                a.len() == b.len() && a.iter().zip(&b).all(|(a, b)| std::ptr::eq(a.0, b.0))
            };
            let mut split = Vec::new();
            for run in (0..self.sites).collect::<Vec<_>>().chunk_by(same) {
                split.extend(self.contexts(signature, &acting(run[0]), run[0], run.len())?);
            }
            self.rules.extend(split);
        }
        Ok(())
    }

    /// The rules for one kind of jump whose first change is on one of `count` sites from `first`.
    fn contexts(
        &self,
        signature: &Signature,
        acting: &[(&Rule, bool)],
        first: usize,
        count: usize,
    ) -> Result<Vec<Rule>> {
        let Some(lead) = acting.iter().map(|(rule, _)| rule.lead()).max() else { return Ok(Vec::new()) };
        let span = acting.iter().map(|(rule, _)| lead - rule.lead() + rule.from.len()).fold(0, usize::max);
        let changes: Vec<(usize, u8)> = signature.iter().map(|&(distance, _, new)| (lead + distance, new)).collect();
        let wanted =
            |rule: &Rule, offset: usize| rule.from.get((offset + rule.lead()).wrapping_sub(lead)).copied().flatten();
        let free: Vec<usize> = (0..span)
            .filter(|&offset| changes.iter().all(|change| change.0 != offset))
            .filter(|&offset| acting.iter().any(|(rule, _)| wanted(rule, offset).is_some()))
            .collect();
        let values = usize::from(self.top) + 1;
        if span > LONGEST_RULE.min(self.sites) || (values as f64).powi(free.len() as i32) > MOST_CONTEXTS {
            return Err(Error::input(format!(
                "the entropy of `{}` depends on {span} sites together, too many for this lattice (at most {} sites and {MOST_CONTEXTS} contexts)",
                acting[0].0.name,
                LONGEST_RULE.min(self.sites)
            )));
        }
        let mut rules = Vec::new();
        for context in 0..values.pow(free.len() as u32) {
            let mut from = vec![None; span];
            (0..)
                .zip(&free)
                .for_each(|(digit, &offset)| from[offset] = Some((context / values.pow(digit) % values) as u8));
            let fits = |rule: &Rule| {
                free.iter().all(|&offset| wanted(rule, offset).is_none_or(|value| from[offset] == Some(value)))
            };
            let matching =
                |direction: bool| acting.iter().filter(move |(rule, forward)| *forward == direction && fits(rule));
            let [rate, reverse] =
                [true, false].map(|direction| matching(direction).map(|(rule, _)| rule.rate).sum::<f64>());
            let Some(&(example, _)) = matching(true).next() else { continue };
            let increment = entropy(rate, reverse, || format!("the jump `{}`", example.name))?;
            signature.iter().for_each(|&(distance, old, _)| from[lead + distance] = Some(old));
            // On a ring the windows may start before site 0, and then come in two runs.
            let start = (first + self.sites - lead) % self.sites;
            let runs = [start..(start + count).min(self.sites), 0..(start + count).saturating_sub(self.sites)];
            let runs = if count == self.sites { [0..count, 0..0] } else { runs };
            for positions in runs.into_iter().filter(|run| !run.is_empty()) {
                rules.push(Rule {
                    from: from.clone(),
                    changes: changes.clone(),
                    rate,
                    increment,
                    positions,
                    ..example.clone()
                });
            }
        }
        Ok(rules)
    }
}
