//! Independent draws.

use super::law::Law;
use crate::expr::Expr;
use crate::model::process::{Clock, Model};
use crate::model::state_function::StateFunction;
use crate::numeric::random::Stream;
use std::sync::Arc;

pub struct Iid {
    pub law: Law,
    /// f(x).
    pub term: Expr,
}

impl Iid {
    /// (a, b) if f(x) = a + b·x.
    pub fn line(&self) -> Option<(f64, f64)> {
        self.term.is_affine().then(|| (self.term.at(&[0.0]), self.term.derivative(0).at(&[0.0])))
    }

    /// The least and largest f, where they are known, and whether a draw can give exactly those.
    pub fn range(&self) -> Option<(f64, f64, bool)> {
        if let Law::Data(values) = &self.law {
            let terms = values.iter().map(|&x| self.term.at(&[x]));
            return Some((terms.clone().reduce(f64::min)?, terms.reduce(f64::max)?, true));
        }
        let (least, most) = self.law.support();
        let ends = match self.line() {
            Some((constant, 0.0)) => return Some((constant, constant, true)),
            Some((constant, slope)) => [least, most].map(|x| constant + slope * x),
            None if matches!(self.law, Law::Bernoulli { .. }) => [least, most].map(|x| self.term.at(&[x])),
            None => return None,
        };
        Some((ends[0].min(ends[1]), ends[0].max(ends[1]), self.law.is_discrete()))
    }
}

impl Model for Iid {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        Some(StateFunction::Formula(self.term.clone()))
    }

    fn clock(&self) -> Clock {
        Clock::Discrete
    }

    fn width(&self) -> usize {
        1
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.law.fill(0.0, stream, values);
    }
}
