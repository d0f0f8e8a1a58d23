//! The transitions of a network as formulas in the time.

use super::reactions::{Network, Propensity};
use crate::expr::Expr;
use crate::model::timetable::{Timed, Timetable, timed_entropy};

impl Network {
    /// With the counts filled in.
    fn in_time(&self, formula: &Expr, count: impl Fn(usize) -> f64) -> Expr {
        let width = self.scheme.species.len();
        formula.substituting(&|slot| if slot < width { Expr::constant(count(slot)) } else { Expr::slot(0) })
    }

    fn timed_propensity(&self, reaction: usize, count: impl Fn(usize) -> f64) -> Expr {
        match &self.scheme.reactions[reaction].propensity {
            Propensity::Formula(formula) => self.in_time(formula, count),
            steady => Expr::constant(steady.at(count)),
        }
    }
}

impl Timetable for Network {
    fn formulas(&self, counts: &[f64], unit: usize, visit: &mut dyn FnMut(Timed)) -> Expr {
        let before = |species: usize| counts[species];
        let Some(reaction) = self.scheme.reactions.get(unit) else { return self.in_time(&self.state_term, before) };
        let increment = match self.parallel.as_ref().map(|parallel| &parallel[unit]) {
            None => self.in_time(&reaction.increment, before),
            Some([same, undoing]) => {
                let after = |species: usize| counts[species] + reaction.change_of(species);
                let forward = same.iter().map(|&other| self.timed_propensity(other, before)).sum();
                timed_entropy(forward, undoing.iter().map(|&other| self.timed_propensity(other, after)).sum())
            }
        };
        visit(Timed { rate: self.timed_propensity(unit, before), increment, amounts: reaction.changes[..].into() });
        Expr::constant(0.0)
    }
}
