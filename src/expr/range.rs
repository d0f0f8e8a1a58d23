//! Bounds on an expression over all counts, by interval arithmetic and a few forms that rate laws often take.

use super::tree::{Binary, Expr, Node, Unary};

/// The least and the greatest value.
type Range = (f64, f64);

const ANY: Range = (f64::NEG_INFINITY, f64::INFINITY);
const NOT_NEGATIVE: Range = (0.0, f64::INFINITY);

fn product(left: Range, right: Range) -> Range {
    // An infinite end is never reached, so 0 times it is 0.
    let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
    let corners = [times(left.0, right.0), times(left.0, right.1), times(left.1, right.0), times(left.1, right.1)];
    (corners.into_iter().fold(f64::INFINITY, f64::min), corners.into_iter().fold(f64::NEG_INFINITY, f64::max))
}

fn inverse((low, high): Range) -> Range {
    if low >= 0.0 { (1.0 / high.abs(), 1.0 / low.abs()) } else { ANY }
}

impl Expr {
    /// Whether its form shows that no counts make it negative. False means only that this was not shown.
    pub fn is_never_negative(&self) -> bool {
        self.range().0 >= 0.0
    }

    /// Holds wherever the value is a number.
    pub(super) fn range(&self) -> Range {
        match &*self.node {
            Node::Constant(value) if value.is_nan() => (0.0, 0.0),
            Node::Constant(value) => (*value, *value),
            Node::Slot(_) => NOT_NEGATIVE,
            Node::Binary(Binary::Multiply | Binary::Divide, ..) => self.range_of_product(),
            Node::Binary(op, left, right) => left.range_with(*op, right),
            Node::Unary(op, inner) => {
                let (low, high) = inner.range();
                match op {
                    Unary::Negate => (-high, -low),
                    Unary::Exp | Unary::Tanh | Unary::Atan | Unary::Floor => (op.of(low), op.of(high)),
                    Unary::Log | Unary::Sqrt => (op.of(low.max(0.0)), op.of(high.max(0.0))),
                    Unary::Square | Unary::Abs => (op.of(low.max(-high).max(0.0)), op.of(high.max(-low))),
                    Unary::Sin | Unary::Cos => (-1.0, 1.0),
                    Unary::Factorial => NOT_NEGATIVE,
                }
            }
        }
    }

    fn range_of_product(&self) -> Range {
        // A saturating x/(K + x) is at most 1.
        if let Node::Binary(Binary::Divide, part, whole) = &*self.node
            && let Node::Binary(Binary::Add, first, second) = &*whole.node
            && (part == first || part == second)
        {
            let (part, rest) = (part.range(), if part == first { second.range() } else { first.range() });
            let whole = (part.0 + rest.0, part.1 + rest.1);
            return if part.0 >= 0.0 && rest.0 >= 0.0 { (0.0, 1.0) } else { product(part, inverse(whole)) };
        }
        let factors = self.factors();
        let is_falling = factors.falling();
        let above = factors.above.iter().map(|factor| if is_falling(factor) { NOT_NEGATIVE } else { factor.range() });
        let below = factors.below.iter().map(|divisor| inverse(divisor.range()));
        above.chain(below).fold((factors.coefficient, factors.coefficient), product)
    }

    fn range_with(&self, op: Binary, other: &Self) -> Range {
        if op == Binary::Where
            && let Some(range) = self.range_if_guarding(other)
        {
            return range;
        }
        let (left, right) = (self.range(), other.range());
        match op {
            Binary::Add => (left.0 + right.0, left.1 + right.1),
            Binary::Subtract if self.is_square_of_count(other) => NOT_NEGATIVE,
            Binary::Subtract => (left.0 - right.1, left.1 - right.0),
            Binary::Multiply => product(left, right),
            Binary::Divide => product(left, inverse(right)),
            Binary::Power => match other.as_constant() {
                Some(power) if left.0 >= 0.0 => {
                    let ends = [left.0, left.1].map(|end| op.of(end.abs(), power));
                    (ends[0].min(ends[1]), ends[0].max(ends[1]))
                }
                Some(power) if power.abs() % 2.0 != 1.0 => NOT_NEGATIVE,
                None if left.0 >= 0.0 => NOT_NEGATIVE,
                _ => ANY,
            },
            Binary::Min => (left.0.min(right.0), left.1.min(right.1)),
            Binary::Max => (left.0.max(right.0), left.1.max(right.1)),
            Binary::Less | Binary::AtMost | Binary::Equal => (0.0, 1.0),
            Binary::Where => (right.0.min(0.0), right.1.max(0.0)),
        }
    }

    fn is_square_of_count(&self, count: &Self) -> bool {
        matches!(*count.node, Node::Slot(_))
            && (*self == count.clone().apply(Unary::Square) || *self == count.clone() * count.clone())
    }

    /// The range of `value` where this condition holds, if that is b < a, or not a < b, and a − b is one of its factors.
    fn range_if_guarding(&self, value: &Self) -> Option<Range> {
        let (condition, negated) = match &*self.node {
            Node::Binary(Binary::Equal, inner, zero) if zero.as_constant() == Some(0.0) => (inner, true),
            _ => (self, false),
        };
        let Node::Binary(Binary::Less | Binary::AtMost, left, right) = &*condition.node else { return None };
        let margin = if negated { left.clone() - right.clone() } else { right.clone() - left.clone() };
        let mut factors = value.factors();
        factors.above.remove(factors.above.iter().position(|factor| *factor == margin)?);
        let mut others = factors.above.iter().chain(&factors.below);
        Some(if factors.coefficient >= 0.0 && others.all(Self::is_never_negative) { NOT_NEGATIVE } else { ANY })
    }
}
