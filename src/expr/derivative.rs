//! Symbolic derivatives. Steps and comparisons count as flat.

use super::tree::{Binary, Expr, Node, Unary};

impl Expr {
    pub fn derivative(&self, slot: usize) -> Self {
        let number = Self::constant;
        match &*self.node {
            Node::Constant(_) => number(0.0),
            Node::Slot(index) => number(f64::from(u8::from(*index == slot))),
            Node::Unary(op, inner) => {
                let x = inner.clone();
                let outer = match op {
                    Unary::Negate => number(-1.0),
                    Unary::Square => number(2.0) * x,
                    Unary::Exp => self.clone(),
                    Unary::Log => number(1.0) / x,
                    Unary::Sqrt => number(0.5) / self.clone(),
                    Unary::Sin => x.apply(Unary::Cos),
                    Unary::Cos => x.apply(Unary::Sin).apply(Unary::Negate),
                    Unary::Tanh => number(1.0) - self.clone().apply(Unary::Square),
                    Unary::Abs => number(1.0) - number(2.0) * x.combine(Binary::Less, number(0.0)),
                    Unary::Atan => number(1.0) / (number(1.0) + x.apply(Unary::Square)),
                    Unary::Floor | Unary::Factorial => number(0.0),
                };
                inner.derivative(slot) * outer
            }
            Node::Binary(op, left, right) => {
                let (a, b, da, db) = (left.clone(), right.clone(), left.derivative(slot), right.derivative(slot));
                match op {
                    Binary::Add => da + db,
                    Binary::Subtract => da - db,
                    Binary::Multiply => da * b + a * db,
                    Binary::Divide => (da - self.clone() * db) * (number(1.0) / b),
                    Binary::Power => {
                        let lowered = a.clone().combine(Binary::Power, b.clone() - number(1.0));
                        da * b * lowered + db * self.clone() * a.apply(Unary::Log)
                    }
                    Binary::Min => a.combine(Binary::Less, b).choose(da, db),
                    Binary::Max => b.combine(Binary::Less, a).choose(da, db),
                    Binary::Less | Binary::AtMost | Binary::Equal => number(0.0),
                    Binary::Where => a.combine(Binary::Where, db),
                }
            }
        }
    }
}
