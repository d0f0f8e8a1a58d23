//! A formula in the counts, whose parts that read one species are looked up. A Hill function is then one load.

use crate::expr::Expr;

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
}

impl Formula {
    pub fn new(formula: &Expr) -> Self {
        let mut parts = Vec::new();
        let outer = formula.in_parts(&mut parts);
        let part = |(species, formula): (usize, Expr)| {
            let counts = 0..if formula.size() > 1 { TABULATED } else { 0 };
            Part { species, values: counts.map(|count| formula.reading(&|_| count as f64)).collect(), formula }
        };
        Self { outer, parts: parts.into_iter().map(part).collect() }
    }

    #[inline(always)]
    pub fn at(&self, counts: &[f64]) -> f64 {
        self.outer.reading(&|part| {
            let Part { species, formula, values } = &self.parts[part];
            let count = counts[*species];
            values.get(count as i64 as usize).copied().unwrap_or_else(|| formula.reading(&|_| count))
        })
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        1.0 + 2.0 * self.outer.size() as f64
    }
}
