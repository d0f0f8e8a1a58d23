//! Itô diffusions dxᵢ = Fᵢ dt + Σⱼ sᵢⱼ dWⱼ, with A_t = ∫ f dt + Σ ∫ gᵢ ∘ dxᵢ.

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
    /// The number of each dW that drives it, with its factor.
    pub noises: Vec<(usize, Expr)>,
    /// g.
    pub current: Expr,
}

impl Axis {
    /// Its entry in D = s·sᵀ.
    pub fn covariance(&self, other: &Self) -> Expr {
        let shared = |(noise, own): &(usize, Expr)| {
            Some(own.clone() * other.noises.iter().find(|its| its.0 == *noise)?.1.clone())
        };
        self.noises.iter().filter_map(shared).sum()
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Expr> + Clone {
        [&self.drift, &self.current].into_iter().chain(self.noises.iter().map(|own| &own.1))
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

impl Diffusion {
    /// The variance that Σ weightᵢ·dxᵢ gains in unit time.
    pub fn spread_along(&self, weight: impl Fn(usize) -> Expr) -> Expr {
        along(&self.axes, weight).into_iter().map(|(_, factor)| factor.clone() * factor).sum()
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Expr> + Clone {
        self.axes.iter().flat_map(Axis::formulas).chain([&self.state_term])
    }

    pub fn with_step(&self, step: f64) -> Arc<dyn Model> {
        Arc::new(Self { step, ..self.clone() })
    }
}

/// The factor of each dW in Σ weightᵢ·dxᵢ.
pub fn along(axes: &[Axis], weight: impl Fn(usize) -> Expr) -> Vec<(usize, Expr)> {
    let mut factors = std::collections::BTreeMap::new();
    for (weight, axis) in (0..axes.len()).map(weight).zip(axes).filter(|own| own.0.as_constant() != Some(0.0)) {
        for (noise, factor) in &axis.noises {
            let sum = factors.remove(noise).unwrap_or(Expr::constant(0.0));
            factors.insert(*noise, sum + weight.clone() * factor.clone());
        }
    }
    factors.into_iter().collect()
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
