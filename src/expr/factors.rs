//! An expression read as a sum or as a product, where every slot is a count: a whole number that is not negative.

use super::tree::{Binary, Expr, Node, Unary};

/// Whole powers up to this are written out, so that they can cancel.
const HIGHEST_POWER: f64 = 8.0;

/// coefficient · Π above / Π below.
#[derive(Clone)]
pub struct Product {
    pub coefficient: f64,
    pub above: Vec<Expr>,
    pub below: Vec<Expr>,
}

impl Product {
    fn include(&mut self, expr: &Expr, above: bool) {
        match &*expr.node {
            Node::Constant(value) if above => self.coefficient *= value,
            Node::Constant(value) => self.coefficient /= value,
            Node::Unary(Unary::Negate, inner) => {
                self.coefficient = -self.coefficient;
                self.include(inner, above);
            }
            Node::Binary(op @ (Binary::Multiply | Binary::Divide), left, right) => {
                self.include(left, above);
                self.include(right, above == (*op == Binary::Multiply));
            }
            _ => match expr.as_small_power() {
                Some((base, power)) => (0..power.abs()).for_each(|_| self.include(base, above == (power > 0))),
                None if above => self.above.push(expr.clone()),
                None => self.below.push(expr.clone()),
            },
        }
    }

    /// With equal factors cancelled, so that S·(P/S) has a value at S = 0.
    pub fn times(mut self, other: &Self) -> Self {
        self.coefficient *= other.coefficient;
        self.above.extend(other.above.iter().cloned());
        self.below.extend(other.below.iter().cloned());
        self.below.retain(|divisor| {
            let equal = self.above.iter().position(|factor| factor == divisor);
            equal.map(|place| self.above.remove(place)).is_none()
        });
        self
    }

    /// Without its sign.
    pub fn magnitude(&self) -> Expr {
        let above = self.above.iter().cloned().fold(Expr::constant(self.coefficient.abs()), |all, one| all * one);
        self.below.iter().cloned().fold(above, |all, one| all / one)
    }

    /// Takes out the factors above that may be negative. The X − 1 of X·(X − 1) stays: where it is negative, X is 0.
    pub fn take_signed(&mut self) -> Vec<Expr> {
        let is_falling = self.falling();
        self.above.extract_if(.., |factor| !is_falling(factor) && !factor.is_never_negative()).collect()
    }

    /// Tells whether a factor is X − j, in a product that also has each of X, X − 1, …, X − (j − 1).
    pub(super) fn falling(&self) -> impl Fn(&Expr) -> bool + use<> {
        let roots: Vec<(usize, f64)> = self.above.iter().filter_map(Expr::whole_root).collect();
        move |factor| {
            let Some((slot, root)) = factor.whole_root() else { return false };
            (0..root as usize).all(|lower| roots.contains(&(slot, lower as f64)))
        }
    }
}

impl Expr {
    /// A product that keeps a factor 1, so that its shape does not depend on the value of a parameter.
    pub fn times_as_written(self, right: Self) -> Self {
        match (self.as_constant(), right.as_constant()) {
            (Some(1.0), None) | (None, Some(1.0)) => self.joined(Binary::Multiply, right),
            _ => self * right,
        }
    }

    pub fn factors(&self) -> Product {
        let mut product = Product { coefficient: 1.0, above: Vec::new(), below: Vec::new() };
        product.include(self, true);
        product
    }

    /// The terms of a sum, each with the sign ±1; the expression itself if it is no sum.
    pub fn addends(&self) -> Vec<(f64, &Self)> {
        let (mut found, mut pending) = (Vec::new(), vec![(1.0, self)]);
        while let Some((sign, expr)) = pending.pop() {
            match &*expr.node {
                Node::Binary(Binary::Add, left, right) => pending.extend([(sign, right), (sign, left)]),
                Node::Binary(Binary::Subtract, left, right) => pending.extend([(-sign, right), (sign, left)]),
                _ => found.push((sign, expr)),
            }
        }
        found
    }

    /// a and each (slot, b) of a sum written as a + Σ b·slot.
    pub fn as_line(&self) -> Option<(f64, Vec<(usize, f64)>)> {
        let (mut offset, mut slopes) = (0.0, Vec::new());
        for (sign, addend) in self.addends() {
            let (factor, slots) = addend.as_product()?;
            match slots[..] {
                [] => offset += sign * factor,
                [slot] => slopes.push((slot, sign * factor)),
                _ => return None,
            }
        }
        Some((offset, slopes))
    }

    /// Whether it is written as a bare count minus a whole number, or the other way round.
    pub fn is_count_from_whole(&self) -> bool {
        let Node::Binary(Binary::Subtract, left, right) = &*self.node else { return false };
        match (&*left.node, &*right.node) {
            (Node::Slot(_), Node::Constant(value)) | (Node::Constant(value), Node::Slot(_)) => value.fract() == 0.0,
            _ => false,
        }
    }

    /// Whether its form shows that it is 0 wherever this count is.
    pub fn vanishes_without(&self, slot: usize) -> bool {
        use Binary::*;
        match &*self.node {
            Node::Constant(value) => *value == 0.0,
            Node::Slot(own) => *own == slot,
            _ if self.slots() == [slot] && self.reading(&|_| 0.0) == 0.0 => true,
            Node::Unary(op, inner) => op.of(0.0) == 0.0 && inner.vanishes_without(slot),
            Node::Binary(op, left, right) => match op {
                Multiply | Where | Min => left.vanishes_without(slot) || right.vanishes_without(slot),
                Add | Subtract | Max => left.vanishes_without(slot) && right.vanishes_without(slot),
                Divide => left.vanishes_without(slot),
                Power => left.vanishes_without(slot) && right.range().0 > 0.0,
                Less | AtMost | Equal => false,
            },
        }
    }

    /// The slot and the whole number j of b·(slot − j), with b > 0.
    fn whole_root(&self) -> Option<(usize, f64)> {
        let (offset, slopes) = self.as_line()?;
        let [(slot, slope)] = slopes[..] else { return None };
        let root = -offset / slope;
        (slope > 0.0 && root >= 0.0 && (root - root.round()).abs() < 1e-9).then_some((slot, root.round()))
    }

    /// A whole power of a product of counts.
    fn as_small_power(&self) -> Option<(&Self, i32)> {
        let (base, power) = match &*self.node {
            Node::Unary(Unary::Square, base) => (base, 2.0),
            Node::Binary(Binary::Power, base, power) => (base, power.as_constant()?),
            _ => return None,
        };
        let small = power.fract() == 0.0 && power.abs() <= HIGHEST_POWER;
        (small && base.as_product().is_some()).then_some((base, power as i32))
    }
}
