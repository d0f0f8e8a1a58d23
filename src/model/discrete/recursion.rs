//! x ← next(x, z) with independent draws z.

use super::law::Law;
use crate::expr::Expr;
use crate::model::process::{Clock, Model};
use crate::model::state_function::StateFunction;
use crate::numeric::random::Stream;
use std::sync::Arc;

pub struct Recursion {
    pub law: Law,
    pub initial: f64,
    /// In x and z.
    pub next: Expr,
    /// f(x).
    pub term: Expr,
}

impl Model for Recursion {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        Some(StateFunction::Formula(self.term.clone()))
    }

    fn clock(&self) -> Clock {
        Clock::Discrete
    }

    fn width(&self) -> usize {
        1
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values[0] = self.initial;
    }
}
