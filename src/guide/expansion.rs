//! V_u as a function of the coefficients θ of a guide log u = θ·φ(x).

use super::stored::Fitted;
use crate::error::Result;
use crate::kernels::Kernel;
use crate::numeric::math::exp;

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    /// eᶻ − 1: a jump.
    Exponential,
    /// z: the generator of a diffusion.
    Linear,
    /// z²/2: its noise.
    HalfSquare,
}

impl Link {
    /// The value and the derivative at z.
    #[inline(always)]
    pub fn at(self, z: f64) -> (f64, f64) {
        match self {
            Self::Exponential => {
                let power = exp(z.min(100.0));
                (power - 1.0, power)
            }
            Self::Linear => (z, 1.0),
            Self::HalfSquare => (0.5 * z * z, z),
        }
    }
}

/// At one state, V_u = `potential` + Σ weight·link(θ·direction).
#[derive(Default)]
pub struct Expansion {
    pub potential: f64,
    pub terms: Vec<(Link, f64)>,
    /// One row for each term.
    pub directions: Vec<f64>,
    /// φ at the state, up to a constant.
    pub features: Vec<f64>,
}

pub trait Features: Sync {
    fn labels(&self) -> Vec<String>;
    /// [`Fitted::caps`] for a population that has been in these states.
    fn caps(&self, _states: &[Vec<f64>]) -> Vec<f64> {
        Vec::new()
    }
    fn expand(&self, k: f64, values: &[f64], caps: &[f64]) -> Result<Expansion>;
    /// The nominal nanoseconds of finding one direction.
    fn direction_cost(&self) -> f64;
    fn kernel(&self, k: f64, fitted: &Fitted) -> Result<Box<dyn Kernel>>;
    /// The values that the features depend on and that nothing bounds.
    fn unbounded(&self) -> Vec<usize>;
}
