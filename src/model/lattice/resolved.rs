//! An action with its sites looked up and its rate written in the values of the state, so that listing it is cheap.

use super::geometry::Geometry;

use super::reading::{Operand, in_values};
use super::rules::{Action, Changes, Rule};
use crate::expr::Expr;
use smallvec::SmallVec;

#[derive(Clone)]
pub struct Resolved {
    /// (site, the least and the largest value that it may hold).
    needs: SmallVec<[(usize, f64, f64); 2]>,
    pub rule: usize,
    weight: f64,
    rate: Expr,
    pub amounts: Changes,
    pub increment: f64,
}

impl Resolved {
    /// `operand` gives each slot of the rule's rate.
    pub fn new(
        rule: &Rule,
        action: &Action,
        increment: f64,
        geometry: &Geometry,
        operand: impl Fn(usize) -> Operand,
    ) -> Self {
        let matched = action.sites.iter().zip(&rule.from).filter_map(|(&site, from)| Some((site, f64::from((*from)?))));
        let amounts: Changes = rule.changes.iter().map(|&(j, amount)| (action.sites[j], amount)).collect();
        let lowered = rule.changes.iter().filter(|&&(j, amount)| amount < 0.0 && rule.from[j].is_none());
        let lowered = lowered.map(|&(j, amount)| (action.sites[j], -amount, f64::INFINITY));
        Self {
            needs: matched.map(|(site, value)| (site, value, value)).chain(lowered).collect(),
            rule: action.rule,
            weight: action.weight,
            rate: rule.rate.substituting(&|slot| in_values(operand(slot), geometry, &Expr::slot)),
            amounts,
            increment,
        }
    }

    /// 0 where the pattern does not match.
    #[inline(always)]
    pub fn rate(&self, values: &[f64]) -> f64 {
        let matches = self.needs.iter().all(|&(site, least, most)| (least..=most).contains(&values[site]));
        if matches { self.weight * self.rate.at(values) } else { 0.0 }
    }
}
