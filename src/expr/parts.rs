//! An expression taken apart, so that its parts can be tabulated or worked out only when they change.

use super::tree::{Binary, Expr, Node, Unary};
use indexmap::IndexSet;

/// A product is multiplied out if that gives at most so many terms.
const MOST_TERMS: usize = 64;

impl Expr {
    /// Terms that add up to it, with products of sums multiplied out.
    pub fn terms(&self) -> Vec<Self> {
        let negated = |expr: &Self| expr.terms().into_iter().map(|term| Self::constant(-1.0) * term);
        let product = |left: &Self, right: &Self| {
            let (left, right) = (left.terms(), right.terms());
            let pairs = left.iter().flat_map(|a| right.iter().map(move |b| a.clone() * b.clone()));
            if left.len() * right.len() <= MOST_TERMS { pairs.collect() } else { vec![self.clone()] }
        };
        match &*self.node {
            Node::Unary(Unary::Negate, inner) => negated(inner).collect(),
            Node::Unary(Unary::Square, inner) => product(inner, inner),
            Node::Binary(Binary::Add, left, right) => [left.terms(), right.terms()].concat(),
            Node::Binary(Binary::Subtract, left, right) => left.terms().into_iter().chain(negated(right)).collect(),
            Node::Binary(Binary::Multiply, left, right) => product(left, right),
            Node::Binary(Binary::Divide, left, right) => {
                left.terms().into_iter().map(|term| term / right.clone()).collect()
            }
            _ => vec![self.clone()],
        }
    }

    /// With one term for each slot that does not cancel, if it is affine.
    pub fn collected(self) -> Self {
        if !self.is_affine() {
            return self;
        }
        let terms = self.slots().into_iter().map(|slot| self.derivative(slot) * Self::slot(slot));
        Self::constant(self.reading(&|_| 0.0)) + terms.sum()
    }

    /// As a function of `slot` alone times one of the other slots, if it is written so.
    pub fn separated(&self, slot: usize) -> Option<[Self; 2]> {
        match (&self.slots()[..], &*self.node) {
            (&[only], _) if only == slot => Some([self.clone(), Self::constant(1.0)]),
            (slots, _) if !slots.contains(&slot) => Some([Self::constant(1.0), self.clone()]),
            (_, Node::Binary(op @ (Binary::Multiply | Binary::Divide), left, right)) => {
                let ([a, b], [c, d]) = (left.separated(slot)?, right.separated(slot)?);
                Some([a.combine(*op, c), b.combine(*op, d)])
            }
            _ => None,
        }
    }

    /// The same expression in its largest `parts` that read one slot each: slot i of the result is part i.
    pub fn in_parts(&self, parts: &mut IndexSet<(usize, Self)>) -> Self {
        match (&self.slots()[..], &*self.node) {
            (&[slot], _) => Self::slot(parts.insert_full((slot, self.clone())).0),
            (_, Node::Unary(op, inner)) => inner.in_parts(parts).apply(*op),
            (_, Node::Binary(op, left, right)) => left.in_parts(parts).combine(*op, right.in_parts(parts)),
            _ => self.clone(),
        }
    }

    /// The periods in `slot` of the sines, cosines and sawteeth in it.
    pub fn periods(&self, slot: usize) -> Vec<f64> {
        match &*self.node {
            Node::Constant(_) | Node::Slot(_) => Vec::new(),
            Node::Binary(_, left, right) => [left.periods(slot), right.periods(slot)].concat(),
            Node::Unary(op, inner) => match (op, inner.derivative(slot).as_constant().filter(|&slope| slope != 0.0)) {
                (Unary::Sin | Unary::Cos, Some(slope)) => vec![std::f64::consts::TAU / slope.abs()],
                (Unary::Floor, Some(slope)) => vec![1.0 / slope.abs()],
                _ => inner.periods(slot),
            },
        }
    }
}
