//! A set of states, given by comparisons.

use super::state_function::{StateFunction, SumOfTerms};
use crate::error::{Error, Result};
use crate::expr::{Binary, Expr, Unary};
use std::sync::Arc;

/// Sums of decimals may miss a bound by this share through rounding alone.
const ROUNDING: f64 = 1e-11;
/// The same for a sum over sites that is kept up to date jump by jump.
const RUNNING_ROUNDING: f64 = 1e-8;

/// How the first side stands to the second.
#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    AtLeast,
    Above,
    Equal,
    Unequal,
}

#[derive(Clone)]
pub struct Region {
    /// The condition as it was written.
    pub text: String,
    pub sides: [StateFunction; 2],
    relation: Relation,
    slack: f64,
}

impl Region {
    pub fn new(sides: [StateFunction; 2], relation: Relation) -> Self {
        let bound = sides.iter().find_map(|side| side.formula()?.as_constant()).map_or(0.0, f64::abs);
        let slack =
            ROUNDING * bound + if sides.iter().any(|side| side.formula().is_none()) { RUNNING_ROUNDING } else { 0.0 };
        Self { text: String::new(), sides, relation, slack }
    }

    /// The states in all of the `parts`, or unless it `needs_all` in any. Its margin is their least or their largest.
    pub fn joined(mut parts: Vec<Self>, needs_all: bool) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let is_running = parts.iter().any(Self::has_sums);
        // Each margin is shifted so that its part holds from 0 on, whatever rounding the whole allows for.
        let shifted = |(place, part): (usize, &Self)| {
            let difference =
                if is_running { Expr::slot(place) } else { part.difference().unwrap_or(Expr::constant(f64::NAN)) };
            let beyond = -(part.slack + if is_running { 2.0 * RUNNING_ROUNDING } else { f64::MIN_POSITIVE });
            let (margin, shift) = match part.relation {
                Relation::AtLeast => (difference, part.slack),
                Relation::Above => (difference, beyond),
                Relation::Equal => (difference.apply(Unary::Abs).apply(Unary::Negate), part.slack),
                Relation::Unequal => (difference.apply(Unary::Abs), beyond),
            };
            margin + Expr::constant(shift)
        };
        let op = if needs_all { Binary::Min } else { Binary::Max };
        let margin =
            parts.iter().enumerate().map(shifted).reduce(|a, b| a.combine(op, b)).unwrap_or(Expr::constant(0.0));
        let side = if is_running {
            StateFunction::Sum(Arc::new(Joined { parts, margin }))
        } else {
            StateFunction::Formula(margin)
        };
        Self::new([side, StateFunction::constant(0.0)], Relation::AtLeast)
    }

    /// From the values of the two sides, a number that rises towards the set and passes 0 at its edge.
    #[inline]
    pub fn margin_of(&self, [first, second]: [f64; 2]) -> Result<f64> {
        match (first - second, self.relation) {
            (difference, _) if difference.is_nan() => Err(self.undefined()),
            (difference, Relation::AtLeast | Relation::Above) => Ok(difference.clamp(-1e100, 1e100)),
            (difference, Relation::Equal) => Ok(-difference.abs().min(1e100)),
            (difference, Relation::Unequal) => Ok(difference.abs().min(1e100)),
        }
    }

    #[cold]
    fn undefined(&self) -> Error {
        Error::run(format!("`{}` compares something that is not a number, in a state that a path reached", self.text))
    }

    /// A side that fails is NaN, which the margin then reports.
    #[inline]
    pub fn sides_at(&self, values: &[f64]) -> [f64; 2] {
        let [first, second] = &self.sides;
        [first.at(values, 0.0).unwrap_or(f64::NAN), second.at(values, 0.0).unwrap_or(f64::NAN)]
    }

    /// Of each side that is a sum, the terms that read the value at `place`. A formula counts whole.
    pub fn sides_near(&self, place: usize, values: &[f64]) -> [f64; 2] {
        self.sides.each_ref().map(|side| side.around(&[(place, 0.0)], values, 0.0).unwrap_or(f64::NAN))
    }

    pub fn has_sums(&self) -> bool {
        self.sides.iter().any(|side| side.formula().is_none())
    }

    pub fn margin(&self, values: &[f64]) -> Result<f64> {
        self.margin_of(self.sides_at(values))
    }

    #[inline]
    pub fn holds_at(&self, margin: f64) -> bool {
        match self.relation {
            Relation::AtLeast | Relation::Equal => margin >= -self.slack,
            Relation::Above | Relation::Unequal => margin > self.slack,
        }
    }

    pub fn holds(&self, values: &[f64]) -> Result<bool> {
        self.margin(values).map(|margin| self.holds_at(margin))
    }

    /// The first side less the second, where both are formulas.
    pub fn difference(&self) -> Option<Expr> {
        Some(self.sides[0].formula()?.clone() - self.sides[1].formula()?.clone())
    }

    /// Whether its form shows that it holds for no values between `least` and `most`.
    pub fn is_empty_within(&self, least: f64, most: f64) -> bool {
        self.difference().map(|difference| difference.enclosure(least, most)).is_some_and(|range| {
            let best = [range.low, range.high, 0f64.max(range.low).min(range.high)];
            best.into_iter().all(|value| self.margin_of([value, 0.0]).is_ok_and(|margin| !self.holds_at(margin)))
        })
    }

    /// A continuous path from `start` first makes two sides equal where one passes the other.
    pub fn for_continuous_paths(mut self, start: &[f64]) -> Self {
        if self.relation == Relation::Equal {
            let [first, second] = self.sides_at(start);
            if first > second {
                self.sides.reverse();
            }
            self.relation = Relation::AtLeast;
        }
        self
    }
}

/// The margin of several regions, some of which have sums over the sites, as a formula in their differences.
struct Joined {
    parts: Vec<Region>,
    margin: Expr,
}

impl SumOfTerms for Joined {
    fn terms(&self) -> usize {
        1
    }

    fn term(&self, _: usize, values: &[f64], _: f64) -> Result<f64> {
        let sides = self.parts.iter().map(|part| part.sides_at(values));
        Ok(self.margin.at(&Vec::from_iter(sides.map(|[first, second]| first - second))))
    }

    fn readers(&self, _: usize, visit: &mut dyn FnMut(usize)) {
        visit(0);
    }

    fn term_cost(&self) -> f64 {
        self.parts.iter().flat_map(|part| &part.sides).map(StateFunction::cost).sum()
    }
}
