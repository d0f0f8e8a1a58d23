//! What an action adds to an observable or to a sum over sites, as a formula whose slots are the sites and then the time.

use super::model::{Counting, Lattice};
use super::reading::{Read, in_values};
use super::rules::Action;
use crate::expr::{Binary, Expr, Unary};
use crate::numeric::math::dot;
use smallvec::SmallVec;

/// A formula is written out only where it reads at most so many sites, which leaves out the hubs of a graph.
const MOST_READ: usize = 256;
/// The most operations in all the terms of a sum.
const LARGEST_SUM: usize = 1 << 24;

impl Lattice {
    /// A formula for a pattern on `sites`. `None` if it reads too many.
    fn in_sites(&self, formula: &Expr, sites: &[usize], value: &dyn Fn(usize) -> Expr) -> Option<Expr> {
        let mut read = 0;
        self.operands(formula, sites)
            .filter_map(|own| own.input)
            .for_each(|own| own.sites(self.geometry(), |_| read += 1));
        let slot = |slot: usize| match self.reads.slots[slot] {
            Read::Time => Expr::slot(self.geometry().sites()),
            _ => in_values(self.operand(slot, sites, 0.0), self.geometry(), value),
        };
        (read <= MOST_READ).then(|| formula.substituting(&slot))
    }

    /// The value of a site before an action or after it, in those before it. Its pattern fixes some.
    fn around(&self, action: &Action, is_after: bool) -> impl Fn(usize) -> Expr {
        let rule = &self.rules.list[action.rule];
        move |site| {
            let Some(j) = action.sites.iter().position(|&own| own == site) else { return Expr::slot(site) };
            let gain = rule.changes.iter().find(|change| is_after && change.0 == j).map_or(0.0, |change| change.1);
            rule.from[j].map_or(Expr::slot(site), |value| Expr::constant(value.into())) + Expr::constant(gain)
        }
    }

    fn rate_in_sites(&self, action: &Action, value: &dyn Fn(usize) -> Expr) -> Option<Expr> {
        let rule = &self.rules.list[action.rule];
        let held = |j: usize| value(action.sites[j]);
        let matched = rule
            .from
            .iter()
            .enumerate()
            .filter_map(|(j, wanted)| Some(held(j).combine(Binary::Equal, Expr::constant((*wanted)?.into()))));
        let lowered = rule.changes.iter().filter(|change| change.1 < 0.0);
        let enough = lowered.map(|&(j, amount)| Expr::constant(-amount).combine(Binary::AtMost, held(j)));
        let rate = Expr::constant(action.weight) * self.in_sites(&rule.rate, &action.sites, value)?;
        Some(matched.chain(enough).fold(rate, |rate, holds| holds.combine(Binary::Where, rate)))
    }

    /// g.
    pub fn increment_in_sites(&self, action: &Action) -> Option<Expr> {
        if let Some(increment) = self.fixed_increment(action) {
            return Some(Expr::constant(increment));
        }
        if self.counting == Counting::Formula {
            return self.in_sites(&self.rules.list[action.rule].increment, &action.sites, &self.around(action, false));
        }
        let [same, undoing] = self.counterparts(action);
        let total = |actions: &[Action], is_after: bool| -> Option<Expr> {
            actions.iter().map(|other| self.rate_in_sites(other, &self.around(action, is_after))).sum()
        };
        Some((total(&same, false)? / total(&undoing, true)?).apply(Unary::Log))
    }
}

/// A lattice's f as terms that each read as few sites as may be.
pub struct LocalSum {
    terms: Vec<Expr>,
    /// For each site, the terms that read it.
    readers: Vec<SmallVec<[u32; 4]>>,
    /// The same sum as a constant, a slope for each site, and the terms that are not affine.
    offset: f64,
    slopes: Vec<f64>,
    curved: Vec<Expr>,
}

impl LocalSum {
    /// `None` if it reads the time, or too much.
    pub fn of(lattice: &Lattice) -> Option<Self> {
        let (sites, mut size) = (lattice.geometry().sites(), 0);
        let (readers, slopes) = (vec![SmallVec::new(); sites], vec![0.0; sites]);
        let mut sum = Self { terms: Vec::new(), readers, offset: 0.0, slopes, curved: Vec::new() };
        for site in 0..sites {
            for term in lattice.in_sites(&lattice.state_term, &[site], &Expr::slot)?.terms() {
                for read in term.slots() {
                    sum.readers.get_mut(read)?.push(sum.terms.len() as u32);
                }
                size = Some(size + term.size()).filter(|&size| size < LARGEST_SUM)?;
                match term.as_line() {
                    Some((offset, slopes)) => {
                        sum.offset += offset;
                        slopes.into_iter().for_each(|(site, slope)| sum.slopes[site] += slope);
                    }
                    None => sum.curved.push(term.clone()),
                }
                sum.terms.push(term);
            }
        }
        Some(sum)
    }

    pub fn at(&self, values: &[f64]) -> f64 {
        self.curved.iter().fold(self.offset + dot(&self.slopes, values), |sum, term| sum + term.at(values))
    }

    /// How much an action of `lattice` raises it.
    pub fn rise(&self, lattice: &Lattice, action: &Action) -> Expr {
        let changes = lattice.rules.changes(action);
        let mut terms: Vec<u32> = changes.iter().flat_map(|change| self.readers[change.0].iter().copied()).collect();
        terms.sort_unstable();
        terms.dedup();
        let (before, after) = (lattice.around(action, false), lattice.around(action, true));
        let rise = |term: &Expr| term.substituting(&after) - term.substituting(&before);
        terms.into_iter().map(|term| rise(&self.terms[term as usize])).sum::<Expr>().collected()
    }
}
