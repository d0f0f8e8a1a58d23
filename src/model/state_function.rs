//! A function of the state: the f of an observable, a measure, a side of a comparison, or the log of a guide.

use crate::error::Result;
use crate::expr::Expr;
use smallvec::SmallVec;
use std::any::Any;
use std::sync::Arc;

/// A function that is a sum of terms, each of which reads a few values. On a lattice each site has one.
pub trait SumOfTerms: Any + Send + Sync {
    fn terms(&self) -> usize;

    fn term(&self, index: usize, values: &[f64], time: f64) -> Result<f64>;

    /// Visits the terms that read the value at `place`, each once.
    fn readers(&self, place: usize, visit: &mut dyn FnMut(usize));

    /// What every term is, if that is one number.
    fn constant_term(&self) -> Option<f64> {
        None
    }

    fn reads_time(&self) -> bool {
        false
    }

    /// In nominal nanoseconds.
    fn term_cost(&self) -> f64;
}

#[derive(Clone)]
pub enum StateFunction {
    /// The values take the first slots, and the time the one after them.
    Formula(Expr),
    /// For each state of a chain, a formula in the time.
    Listed(Vec<Expr>),
    Sum(Arc<dyn SumOfTerms>),
}

/// A program's function, which may read every one of so many values.
struct Opaque<F>(F, usize);

impl<F: Fn(&[f64]) -> Result<f64> + Send + Sync + 'static> SumOfTerms for Opaque<F> {
    fn terms(&self) -> usize {
        1
    }

    fn term(&self, _: usize, values: &[f64], _: f64) -> Result<f64> {
        self.0(values)
    }

    fn readers(&self, _: usize, visit: &mut dyn FnMut(usize)) {
        visit(0);
    }

    fn term_cost(&self) -> f64 {
        10.0 + 2.0 * self.1 as f64
    }
}

impl StateFunction {
    pub fn opaque(width: usize, function: impl Fn(&[f64]) -> Result<f64> + Send + Sync + 'static) -> Self {
        Self::Sum(Arc::new(Opaque(function, width)))
    }

    pub fn constant(value: f64) -> Self {
        Self::Formula(Expr::constant(value))
    }

    pub fn sum(sum: Arc<dyn SumOfTerms>) -> Self {
        if sum.constant_term() == Some(0.0) { Self::constant(0.0) } else { Self::Sum(sum) }
    }

    pub fn formula(&self) -> Option<&Expr> {
        if let Self::Formula(formula) = self { Some(formula) } else { None }
    }

    #[inline(always)]
    pub fn at(&self, values: &[f64], time: f64) -> Result<f64> {
        match self {
            Self::Formula(formula) => Ok(formula.reading(&|slot| values.get(slot).copied().unwrap_or(time))),
            Self::Listed(terms) => Ok(terms[values[0] as usize].at(&[time])),
            Self::Sum(sum) => (0..sum.terms()).map(|index| sum.term(index, values, time)).sum(),
        }
    }

    /// A part of it that holds all the terms which read the `changed` values.
    pub fn around(&self, changed: &[(usize, f64)], values: &[f64], time: f64) -> Result<f64> {
        let Self::Sum(sum) = self else { return self.at(values, time) };
        let mut terms = SmallVec::<[usize; 16]>::new();
        changed.iter().for_each(|&(place, _)| sum.readers(place, &mut |index| terms.push(index)));
        if changed.len() > 1 {
            terms.sort_unstable();
            terms.dedup();
        }
        terms.into_iter().map(|index| sum.term(index, values, time)).sum()
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        match self {
            Self::Formula(formula) => 3.0 * formula.size() as f64,
            Self::Listed(_) => 5.0,
            Self::Sum(sum) => sum.terms() as f64 * sum.term_cost(),
        }
    }
}
