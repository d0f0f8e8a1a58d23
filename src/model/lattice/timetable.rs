//! The transitions of a lattice as formulas in the time.

use super::model::{Counting, Lattice};
use super::reading::{Input, Read};
use super::rules::Action;
use crate::expr::Expr;
use crate::model::timetable::{Timed, Timetable, timed_entropy};

impl Lattice {
    /// A formula for a pattern on `sites`, with all but the time filled in.
    fn in_time(&self, formula: &Expr, sites: &[usize], state: &impl Fn(Input) -> f64) -> Expr {
        formula.substituting(&|slot| match self.reads.slots[slot] {
            Read::Time => Expr::slot(0),
            _ => Expr::constant(self.evaluate(&Expr::slot(slot), sites, 0.0, state)),
        })
    }

    fn timed_rate(&self, action: &Action, state: &impl Fn(Input) -> f64) -> Expr {
        if !self.matches(action, state) {
            return Expr::constant(0.0);
        }
        Expr::constant(action.weight) * self.in_time(&self.rules.list[action.rule].rate, &action.sites, state)
    }

    /// `None` for an action that cannot happen at any time.
    pub fn timed(&self, action: &Action, state: &impl Fn(Input) -> f64) -> Option<Timed> {
        let rate = Some(self.timed_rate(action, state)).filter(|rate| rate.as_constant() != Some(0.0))?;
        Some(Timed { rate, increment: self.timed_increment(action, state), amounts: self.rules.changes(action) })
    }

    /// A site's share of f.
    pub fn timed_term(&self, site: usize, state: &impl Fn(Input) -> f64) -> Expr {
        self.in_time(&self.state_term, &[site], state)
    }

    fn timed_increment(&self, action: &Action, state: &impl Fn(Input) -> f64) -> Expr {
        if let Some(increment) = self.fixed_increment(action) {
            return Expr::constant(increment);
        }
        if self.counting == Counting::Formula {
            return self.in_time(&self.rules.list[action.rule].increment, &action.sites, state);
        }
        let (after, [same, undoing]) = (self.after(action, state), self.counterparts(action));
        let forward = same.iter().map(|other| self.timed_rate(other, state)).sum();
        timed_entropy(forward, undoing.iter().map(|other| self.timed_rate(other, &after)).sum())
    }
}

impl Timetable for Lattice {
    fn formulas(&self, values: &[f64], site: usize, visit: &mut dyn FnMut(Timed)) -> Expr {
        let state = |input: Input| input.given(self.geometry(), |site| values[site]);
        self.rules.actions_from(site).iter().filter_map(|action| self.timed(action, &state)).for_each(visit);
        self.timed_term(site, &state)
    }
}
