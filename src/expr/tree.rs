//! Expressions as trees.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Negate,
    Square,
    Exp,
    Log,
    Sqrt,
    Sin,
    Cos,
    Tanh,
    Abs,
    Floor,
    Atan,
    Factorial,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    Less,
    AtMost,
    Equal,
    /// The right side where the left is not 0, and 0 elsewhere even if the right side is NaN there.
    Where,
}

#[derive(Debug, PartialEq)]
pub(super) enum Node {
    Constant(f64),
    Slot(usize),
    Unary(Unary, Expr),
    Binary(Binary, Expr, Expr),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub(super) node: Arc<Node>,
    size: usize,
}

impl Expr {
    /// The most operations and operands in a user's expression. It also bounds the depth of every recursion here.
    pub const LARGEST: usize = 2000;

    pub fn constant(value: f64) -> Self {
        Self { node: Arc::new(Node::Constant(value)), size: 1 }
    }

    pub fn slot(index: usize) -> Self {
        Self { node: Arc::new(Node::Slot(index)), size: 1 }
    }

    pub fn apply(self, op: Unary) -> Self {
        match self.as_constant() {
            Some(value) => Self::constant(op.of(value)),
            None => Self { size: self.size.saturating_add(1), node: Arc::new(Node::Unary(op, self)) },
        }
    }

    pub fn combine(self, op: Binary, right: Self) -> Self {
        use Binary::*;
        match (op, self.as_constant(), right.as_constant()) {
            (_, Some(a), Some(b)) => Self::constant(op.of(a, b)),
            (Add | Subtract, _, Some(0.0)) | (Multiply | Divide | Power, _, Some(1.0)) => self,
            (Add, Some(0.0), _) | (Multiply | Where, Some(1.0), _) => right,
            (Multiply | Where, Some(0.0), _) | (Multiply | Where, _, Some(0.0)) => Self::constant(0.0),
            (Power, _, Some(2.0)) => self.apply(Unary::Square),
            _ => self.joined(op, right),
        }
    }

    /// With nothing folded.
    pub(super) fn joined(self, op: Binary, right: Self) -> Self {
        let size = self.size.saturating_add(right.size).saturating_add(1);
        Self { size, node: Arc::new(Node::Binary(op, self, right)) }
    }

    /// 1 where this is 0, and 0 elsewhere.
    pub fn is_zero(&self) -> Self {
        self.clone().combine(Binary::Equal, Self::constant(0.0))
    }

    /// `then` where this is not 0, `otherwise` elsewhere.
    pub fn choose(&self, then: Self, otherwise: Self) -> Self {
        self.clone().combine(Binary::Where, then) + self.is_zero().combine(Binary::Where, otherwise)
    }

    pub fn as_constant(&self) -> Option<f64> {
        if let Node::Constant(value) = *self.node { Some(value) } else { None }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// With each slot replaced by an expression.
    pub fn substituted(&self, slots: &[Self]) -> Self {
        self.substituting(&|index| slots[index].clone())
    }

    /// The same, where `slot` gives each of them.
    pub fn substituting(&self, slot: &impl Fn(usize) -> Self) -> Self {
        match &*self.node {
            Node::Constant(_) => self.clone(),
            Node::Slot(index) => slot(*index),
            Node::Unary(op, inner) => inner.substituting(slot).apply(*op),
            Node::Binary(op, left, right) => left.substituting(slot).combine(*op, right.substituting(slot)),
        }
    }

    /// The slots that the value depends on, in order.
    pub fn slots(&self) -> Vec<usize> {
        let (mut found, mut pending) = (Vec::new(), vec![self]);
        while let Some(expr) = pending.pop() {
            match &*expr.node {
                Node::Constant(_) => {}
                Node::Slot(index) => found.push(*index),
                Node::Unary(_, inner) => pending.push(inner),
                Node::Binary(_, left, right) => pending.extend([left, right]),
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    /// The constant and the slots, in order, if it is a plain product of those.
    pub fn as_product(&self) -> Option<(f64, Vec<usize>)> {
        match &*self.node {
            Node::Constant(value) => Some((*value, Vec::new())),
            Node::Slot(index) => Some((1.0, vec![*index])),
            Node::Binary(Binary::Multiply, left, right) => {
                let ((first, mut slots), (second, more)) = (left.as_product()?, right.as_product()?);
                slots.extend(more);
                slots.sort_unstable();
                Some((first * second, slots))
            }
            Node::Binary(Binary::Divide, left, right) => {
                let ((factor, slots), divisor) = (left.as_product()?, right.as_constant()?);
                Some((factor / divisor, slots))
            }
            _ => None,
        }
    }

    /// As a constant that is finite and not negative, times the rest.
    pub fn split_factor(&self) -> (f64, Self) {
        let (factor, rest) = match &*self.node {
            Node::Constant(value) => (value.abs(), Self::constant(value.signum())),
            Node::Binary(op @ (Binary::Multiply | Binary::Divide), left, right) => {
                let (left, right) = (left.split_factor(), right.split_factor());
                (op.of(left.0, right.0), left.1.combine(*op, right.1))
            }
            _ => (1.0, self.clone()),
        };
        if factor.is_finite() { (factor, rest) } else { (1.0, self.clone()) }
    }

    /// As a constant plus the rest, where it is written so.
    pub fn split_offset(&self) -> (f64, Self) {
        match &*self.node {
            Node::Constant(value) => (*value, Self::constant(0.0)),
            Node::Binary(Binary::Add, left, right) => {
                left.as_constant().map_or((0.0, self.clone()), |offset| (offset, right.clone()))
            }
            _ => (0.0, self.clone()),
        }
    }

    /// Whether it has the form a + Σ bᵢ·slotᵢ.
    pub fn is_affine(&self) -> bool {
        match &*self.node {
            Node::Constant(_) | Node::Slot(_) => true,
            Node::Unary(op, inner) => *op == Unary::Negate && inner.is_affine(),
            Node::Binary(Binary::Add | Binary::Subtract, left, right) => left.is_affine() && right.is_affine(),
            Node::Binary(Binary::Multiply, left, right) if left.as_constant().is_some() => right.is_affine(),
            Node::Binary(op, left, right) => {
                matches!(op, Binary::Multiply | Binary::Divide) && right.as_constant().is_some() && left.is_affine()
            }
        }
    }
}

/// A tree with a NaN in it does not equal itself, so a map merely fails to find it again.
impl Eq for Expr {}

impl Hash for Expr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match &*self.node {
            Node::Constant(value) => (value + 0.0).to_bits().hash(state),
            Node::Slot(index) => index.hash(state),
            Node::Unary(op, inner) => (*op as u8, inner).hash(state),
            Node::Binary(op, left, right) => (*op as u8, left, right).hash(state),
        }
    }
}

impl std::iter::Sum for Expr {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::constant(0.0), |sum, term| sum + term)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $op:ident) => {
        impl std::ops::$name for Expr {
            type Output = Self;
            fn $method(self, right: Self) -> Self {
                self.combine(Binary::$op, right)
            }
        }
    };
}
operator!(Add, add, Add);
operator!(Sub, sub, Subtract);
operator!(Mul, mul, Multiply);
operator!(Div, div, Divide);
