//! An expression multiplied out, with like terms collected. Whatever is no sum or product counts as a factor of its own.

use super::tree::{Binary, Expr, Node, Unary};
use indexmap::{IndexMap, IndexSet};

/// A product with more terms than this stays one factor.
const MOST_TERMS: usize = 2048;

/// The factors that some polynomials share, by their numbers.
#[derive(Default)]
pub struct Factors(IndexSet<Expr>);

/// The coefficient of each product of factors, whose numbers are sorted.
#[derive(Clone, Default)]
pub struct Polynomial(pub IndexMap<Vec<usize>, f64>);

impl Polynomial {
    pub fn add(&mut self, scale: f64, other: &Self) {
        other
            .0
            .iter()
            .for_each(|(product, coefficient)| *self.0.entry(product.clone()).or_default() += scale * coefficient);
        self.0.retain(|_, coefficient| *coefficient != 0.0);
    }

    fn times(&self, other: &Self) -> Option<Self> {
        (self.0.len() * other.0.len() <= MOST_TERMS).then_some(())?;
        let mut whole = Self::default();
        for ((left, a), (right, b)) in self.0.iter().flat_map(|own| other.0.iter().map(move |other| (own, other))) {
            let mut product = [&left[..], right].concat();
            product.sort_unstable();
            *whole.0.entry(product).or_default() += a * b;
        }
        Some(whole)
    }

    /// Removes and returns the terms whose products are `wanted`.
    pub fn take(&mut self, wanted: impl Fn(&[usize]) -> bool) -> Self {
        let (taken, left) = std::mem::take(&mut self.0).into_iter().partition(|own| wanted(&own.0));
        self.0 = left;
        Self(taken)
    }
}

impl Factors {
    pub fn get(&self, number: usize) -> &Expr {
        &self.0[number]
    }

    /// The slot that a factor is, if it is just that.
    pub fn slot(&self, number: usize) -> Option<usize> {
        if let Node::Slot(slot) = *self.0[number].node { Some(slot) } else { None }
    }

    pub fn expand(&mut self, expr: &Expr) -> Polynomial {
        let mut whole = Polynomial::default();
        let product = match &*expr.node {
            Node::Constant(value) => Some(Polynomial([(Vec::new(), *value)].into())),
            Node::Unary(Unary::Negate, inner) => Some(self.expand(&(Expr::constant(-1.0) * inner.clone()))),
            Node::Unary(Unary::Square, inner) => Some(self.expand(inner)).and_then(|own| own.times(&own)),
            Node::Binary(op @ (Binary::Add | Binary::Subtract), left, right) => {
                let mut sum = self.expand(left);
                sum.add(if *op == Binary::Add { 1.0 } else { -1.0 }, &self.expand(right));
                Some(sum)
            }
            Node::Binary(Binary::Multiply, left, right) => self.expand(left).times(&self.expand(right)),
            Node::Binary(Binary::Divide, left, right) if left.as_constant() != Some(1.0) => {
                self.expand(left).times(&self.expand(&(Expr::constant(1.0) / right.clone())))
            }
            _ => None,
        };
        whole
            .add(1.0, &product.unwrap_or_else(|| Polynomial([(vec![self.0.insert_full(expr.clone()).0], 1.0)].into())));
        whole
    }

    pub fn expr(&self, polynomial: &Polynomial) -> Expr {
        let term = |(product, &coefficient): (&Vec<usize>, &f64)| {
            product.iter().fold(Expr::constant(coefficient), |term, &factor| term * self.0[factor].clone())
        };
        polynomial.0.iter().map(term).sum()
    }
}
