//! Itô diffusions dxᵢ = Fᵢ dt + sᵢ dWᵢ, with A_t = ∫ f dt + Σ ∫ gᵢ ∘ dxᵢ, by Euler steps.

use super::process::{Clock, Model};
use super::state_function::StateFunction;
use crate::expr::Expr;
use crate::numeric::random::Stream;
use std::sync::Arc;

/// One variable. In expressions the variables take the first slots, and time the one after them.
#[derive(Clone)]
pub struct Axis {
    pub name: String,
    pub initial: f64,
    pub drift: Expr,
    pub noise: Expr,
    /// g.
    pub current: Expr,
}

impl Axis {
    pub fn variance(&self) -> Expr {
        self.noise.clone() * self.noise.clone()
    }
}

#[derive(Clone)]
pub struct Diffusion {
    pub axes: Vec<Axis>,
    /// f.
    pub state_term: Expr,
    pub step: f64,
    /// With one, expressions see the time modulo it.
    pub period: Option<f64>,
}

impl Model for Diffusion {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        Some(StateFunction::Formula(self.state_term.clone()))
    }

    fn clock(&self) -> Clock {
        Clock::Stepped(self.step)
    }

    fn period(&self) -> Option<f64> {
        self.period
    }

    fn width(&self) -> usize {
        self.axes.len()
    }

    fn names(&self) -> Vec<String> {
        self.axes.iter().map(|axis| axis.name.clone()).collect()
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.iter_mut().zip(&self.axes).for_each(|(value, axis)| *value = axis.initial);
    }
}
