//! A set of states, given by one comparison.

use super::kmp::Kmp;
use super::lattice::{Input, Lattice};
use super::process::Model;
use crate::error::{Error, Result};
use crate::expr::Expr;
use smallvec::SmallVec;
use std::sync::Arc;

/// Sums of decimals may miss a bound by this share through rounding alone.
const ROUNDING: f64 = 1e-11;
/// The same for a sum over sites that is kept up to date jump by jump.
const RUNNING_ROUNDING: f64 = 1e-8;

/// One side of a comparison: a number that follows from a state's values.
#[derive(Clone)]
pub enum Quantity {
    Formula(Expr),
    /// The lattice's f, and for each site the sites whose terms read it.
    Sites(Arc<Lattice>, Vec<SmallVec<[u32; 4]>>),
    /// The model's f.
    Energies(Arc<Kmp>),
}

impl Quantity {
    /// The lattice's f, summed over the sites unless it is a plain number.
    pub fn of_sites(lattice: Arc<Lattice>) -> Self {
        if lattice.state_term.as_constant().is_some() {
            return Self::Formula(lattice.state_term.clone());
        }
        let mut readers = vec![SmallVec::<[u32; 4]>::new(); lattice.width()];
        for site in 0..lattice.width() {
            for input in lattice.operands(&lattice.state_term, &[site]).filter_map(|operand| operand.input) {
                input.sites(lattice.geometry(), |read| {
                    if readers[read].last() != Some(&(site as u32)) {
                        readers[read].push(site as u32);
                    }
                });
            }
        }
        Self::Sites(lattice, readers)
    }

    /// A term that is not a number makes the sum NaN, which the region then reports.
    fn of_site(&self, site: usize, values: &[f64]) -> f64 {
        match self {
            Self::Formula(_) => Ok(0.0),
            Self::Sites(lattice, _) => {
                lattice.site_term(site, 0.0, &|input: Input| input.given(lattice.geometry(), |site| values[site]))
            }
            Self::Energies(kmp) => kmp.site_term(site, values[site]),
        }
        .unwrap_or(f64::NAN)
    }

    #[inline]
    pub fn at(&self, values: &[f64]) -> f64 {
        match self {
            Self::Formula(formula) => formula.at(values),
            _ => (0..values.len()).map(|site| self.of_site(site, values)).sum(),
        }
    }

    /// Of a sum over sites, the terms that read the value at `place`.
    pub fn near(&self, place: usize, values: &[f64]) -> f64 {
        match self {
            Self::Sites(_, readers) => readers[place].iter().map(|&site| self.of_site(site as usize, values)).sum(),
            _ => self.of_site(place, values),
        }
    }

    fn formula(&self) -> Option<&Expr> {
        if let Self::Formula(formula) = self { Some(formula) } else { None }
    }

    pub fn is_sum(&self) -> bool {
        self.formula().is_none()
    }
}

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
    /// The comparison as it was written.
    pub text: String,
    pub sides: [Quantity; 2],
    relation: Relation,
    slack: f64,
}

impl Region {
    pub fn new(text: &str, sides: [Quantity; 2], relation: Relation) -> Self {
        let bound = sides.iter().find_map(|side| side.formula()?.as_constant()).map_or(0.0, f64::abs);
        let slack = ROUNDING * bound + if sides.iter().any(Quantity::is_sum) { RUNNING_ROUNDING } else { 0.0 };
        Self { text: text.into(), sides, relation, slack }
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

    pub fn margin(&self, values: &[f64]) -> Result<f64> {
        self.margin_of([self.sides[0].at(values), self.sides[1].at(values)])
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
            if self.sides[0].at(start) > self.sides[1].at(start) {
                self.sides.reverse();
            }
            self.relation = Relation::AtLeast;
        }
        self
    }
}
