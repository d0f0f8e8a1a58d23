//! The value of an expression, for one state or for a block of them. Both give the same bits.

use super::tree::{Binary, Expr, Node, Unary};
use crate::numeric::math::BLOCK;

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

    /// Fills `out`; `columns[slot]` holds that slot for every state.
    pub fn over(&self, columns: &[[f64; BLOCK]], out: &mut [f64]) {
        match &*self.node {
            Node::Constant(value) => out.fill(*value),
            Node::Slot(index) => out.copy_from_slice(&columns[*index][..out.len()]),
            Node::Unary(op, inner) => {
                inner.over(columns, out);
                match op {
                    Unary::Negate => out.iter_mut().for_each(|x| *x = -*x),
                    Unary::Square => out.iter_mut().for_each(|x| *x *= *x),
                    _ => out.iter_mut().for_each(|x| *x = op.of(*x)),
                }
            }
            Node::Binary(op, left, right) => {
                left.over(columns, out);
                right.combine_into(*op, columns, out);
            }
        }
    }

    /// Apart from [`Self::over`], so that a long sum does not hold one buffer on the stack for each term.
    #[inline(never)]
    fn combine_into(&self, op: Binary, columns: &[[f64; BLOCK]], out: &mut [f64]) {
        let mut buffer;
        let right = if let Node::Slot(index) = *self.node {
            &columns[index]
        } else {
            buffer = [0.0; BLOCK];
            self.over(columns, &mut buffer[..out.len()]);
            &buffer
        };
        let pairs = out.iter_mut().zip(right);
        match op {
            Binary::Add => pairs.for_each(|(a, b)| *a += b),
            Binary::Subtract => pairs.for_each(|(a, b)| *a -= b),
            Binary::Multiply => pairs.for_each(|(a, b)| *a *= b),
            Binary::Divide => pairs.for_each(|(a, b)| *a /= b),
            _ => pairs.for_each(|(a, b)| *a = op.of(*a, *b)),
        }
    }
}
