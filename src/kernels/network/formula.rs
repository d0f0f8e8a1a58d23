//! A formula in the counts, whose parts that read one species are looked up. A Hill function is then one load.

use crate::expr::Expr;
use crate::numeric::math::ROUNDER;

/// Counts below this are tabulated.
const TABULATED: usize = 4096;

struct Part {
    species: usize,
    formula: Expr,
    values: Vec<f64>,
}

pub struct Formula {
    /// Its slots are the parts.
    outer: Expr,
    parts: Vec<Part>,
    /// Whether it is its one part.
    is_whole: bool,
}

#[inline(always)]
pub fn look_up(values: &[f64], count: f64) -> Option<f64> {
    values.get((count + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as usize).copied()
}

impl Part {
    #[inline(always)]
    fn at(&self, counts: &[f64]) -> f64 {
        let count = counts[self.species];
        look_up(&self.values, count).unwrap_or_else(|| self.formula.reading(&|_| count))
    }
}

impl Formula {
    pub fn new(formula: &Expr) -> Self {
        let mut parts = Vec::new();
        let outer = formula.in_parts(&mut parts);
        let part = |(species, formula): (usize, Expr)| {
            let counts = 0..if formula.size() > 1 { TABULATED } else { 0 };
            Part { species, values: counts.map(|count| formula.reading(&|_| count as f64)).collect(), formula }
        };
        Self { is_whole: outer == Expr::slot(0), outer, parts: parts.into_iter().map(part).collect() }
    }

    #[inline(always)]
    pub fn at(&self, counts: &[f64]) -> f64 {
        if self.is_whole { self.parts[0].at(counts) } else { self.outer.reading(&|part| self.parts[part].at(counts)) }
    }

    /// If it reads one species: which, and its values for [`look_up`].
    pub fn table(&self) -> Option<(usize, &[f64])> {
        self.parts
            .first()
            .filter(|part| self.is_whole && !part.values.is_empty())
            .map(|own| (own.species, &own.values[..]))
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        1.0 + 2.0 * self.outer.size() as f64
    }
}
