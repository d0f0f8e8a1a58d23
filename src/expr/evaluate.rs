//! The value of an expression, for one state.

use super::tree::{Binary, Expr, Node, Unary};

impl Unary {
    #[inline(always)]
    pub(super) fn of(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Square => x * x,
            Self::Exp => libm::exp(x),
            Self::Log => libm::log(x),
            Self::Sqrt => x.sqrt(),
            Self::Sin => libm::sin(x),
            Self::Cos => libm::cos(x),
            Self::Tanh => libm::tanh(x),
            Self::Abs => x.abs(),
            Self::Floor => x.floor(),
            Self::Atan => libm::atan(x),
            Self::Factorial if x < 0.0 => f64::NAN,
            Self::Factorial => libm::tgamma(x + 1.0),
        }
    }
}

impl Binary {
    /// NaN on either side gives NaN, also in comparisons, so that it is never hidden.
    #[inline(always)]
    pub(super) fn of(self, a: f64, b: f64) -> f64 {
        let checked = |value: f64| if a.is_nan() || b.is_nan() { f64::NAN } else { value };
        let truth = |holds: bool| checked(f64::from(u8::from(holds)));
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power if b == 3.0 => a * a * a,
            Self::Power if b == 4.0 => (a * a) * (a * a),
            Self::Power => libm::pow(a, b),
            Self::Min => checked(a.min(b)),
            Self::Max => checked(a.max(b)),
            Self::Less => truth(a < b),
            Self::AtMost => truth(a <= b),
            Self::Equal => truth(a == b),
            Self::Where if a == 0.0 => 0.0,
            Self::Where => checked(b),
        }
    }
}

impl Expr {
    #[inline]
    pub fn at(&self, slots: &[f64]) -> f64 {
        self.reading(&|index| slots[index])
    }

    /// `read` gives the value of a slot.
    #[inline]
    pub fn reading(&self, read: &impl Fn(usize) -> f64) -> f64 {
        match &*self.node {
            Node::Constant(value) => *value,
            Node::Slot(index) => read(*index),
            _ => self.operate(read),
        }
    }

    fn operate(&self, read: &impl Fn(usize) -> f64) -> f64 {
        match &*self.node {
            Node::Unary(op, inner) => op.of(inner.reading(read)),
            Node::Binary(op, left, right) => op.of(left.reading(read), right.reading(read)),
            _ => self.reading(read),
        }
    }
}
