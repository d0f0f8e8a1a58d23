//! What an expression does over an interval, by interval arithmetic. Unlike samples, this cannot step
//! over a short pulse.

use super::tree::{Binary, Expr, Node, Unary};
use std::f64::consts::{FRAC_PI_2, PI, TAU};

/// Bounds on the values, which may be wider than the true range.
#[derive(Clone, Copy)]
pub struct Enclosure {
    pub low: f64,
    pub high: f64,
    /// Whether a comparison, `floor`, `abs`, `min` or `max` may change its branch.
    pub may_switch: bool,
}

const ANY: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

fn hull<const COUNT: usize>(values: [f64; COUNT]) -> [f64; 2] {
    if values.iter().any(|value| value.is_nan()) {
        return ANY;
    }
    [values.into_iter().fold(f64::INFINITY, f64::min), values.into_iter().fold(f64::NEG_INFINITY, f64::max)]
}

/// The bounds, and whether the operation itself may switch.
fn of_unary(op: Unary, [low, high]: [f64; 2]) -> ([f64; 2], bool) {
    let ends = hull([op.of(low), op.of(high)]);
    let passes = |angle: f64| ((high - angle) / TAU).floor() >= ((low - angle) / TAU).ceil();
    match op {
        Unary::Square | Unary::Abs if low < 0.0 && high > 0.0 => ([0.0, ends[1]], op == Unary::Abs),
        Unary::Sin | Unary::Cos => {
            let crest = if op == Unary::Sin { FRAC_PI_2 } else { 0.0 };
            ([if passes(crest + PI) { -1.0 } else { ends[0] }, if passes(crest) { 1.0 } else { ends[1] }], false)
        }
        Unary::Log | Unary::Sqrt => (hull([op.of(low.max(0.0)), op.of(high)]), false),
        Unary::Factorial if low < high => (ANY, false),
        _ => (ends, op == Unary::Floor && ends[0] < ends[1]),
    }
}

fn of_binary(op: Binary, left: [f64; 2], right: [f64; 2]) -> ([f64; 2], bool) {
    let corners = hull([(0, 0), (0, 1), (1, 0), (1, 1)].map(|(a, b)| op.of(left[a], right[b])));
    let holds_zero = |[low, high]: [f64; 2]| low <= 0.0 && high >= 0.0;
    match op {
        Binary::Divide if holds_zero(right) => (ANY, false),
        Binary::Power if holds_zero(left) => (hull([corners[0], corners[1], op.of(0.0, right[0])]), false),
        Binary::Min | Binary::Max => (corners, left[1] > right[0] && right[1] > left[0]),
        Binary::Less | Binary::AtMost => (corners, corners[0] < corners[1]),
        // A side that varies smoothly equals the other only at instants, and one that steps reports its own switch.
        Binary::Equal if left[0] < left[1] || right[0] < right[1] => {
            ([0.0, u8::from(left[1] >= right[0] && right[1] >= left[0]).into()], false)
        }
        Binary::Where if left != [0.0; 2] && holds_zero(left) => (hull([right[0], right[1], 0.0]), false),
        _ => (corners, false),
    }
}

impl Expr {
    /// With every slot between `from` and `to`.
    pub fn enclosure(&self, from: f64, to: f64) -> Enclosure {
        self.enclosure_within(&|_| [from, to])
    }

    /// With each slot within its own `range`.
    pub fn enclosure_within(&self, range: &impl Fn(usize) -> [f64; 2]) -> Enclosure {
        let ([low, high], may_switch) = match &*self.node {
            Node::Constant(value) => ([*value; 2], false),
            Node::Slot(slot) => (range(*slot), false),
            Node::Unary(op, inner) => {
                let inner = inner.enclosure_within(range);
                let (bounds, switches) = of_unary(*op, [inner.low, inner.high]);
                (bounds, switches || inner.may_switch)
            }
            Node::Binary(op, left, right) => {
                let (left, right) = (left.enclosure_within(range), right.enclosure_within(range));
                let (bounds, switches) = of_binary(*op, [left.low, left.high], [right.low, right.high]);
                let is_off = matches!(op, Binary::Where | Binary::Multiply) && [left.low, left.high] == [0.0; 2];
                (bounds, switches || left.may_switch || right.may_switch && !is_off)
            }
        };
        Enclosure { low, high, may_switch }
    }
}
