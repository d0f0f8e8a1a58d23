//! A family of guides log u = θ·φ(x), as the fit sees it.

use super::stored::Fitted;
use crate::error::Result;
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::{Kernel, Nearby};

/// What the fit needs to know of one state under the present guide.
#[derive(Clone)]
pub struct Survey {
    /// V_u.
    pub potential: f64,
    /// φ, up to a constant: the derivative of log u by each coefficient.
    pub features: Vec<f64>,
    /// The derivative of V_u by each coefficient, which is the speed of φ under the guided jumps.
    pub gradient: Vec<f64>,
    /// Σ Ŵ_u·(log u(y)/u(x))².
    pub roughness: f64,
    /// Σ Ŵ_u, and the number of transitions.
    pub rate: f64,
    pub transitions: f64,
}

impl Survey {
    pub fn empty(size: usize) -> Self {
        let (features, gradient) = (vec![0.0; size], vec![0.0; size]);
        Self { potential: 0.0, features, gradient, roughness: 0.0, rate: 0.0, transitions: 0.0 }
    }

    pub fn add_transition(&mut self, rate: f64, log_ratio: f64) {
        self.roughness += rate * log_ratio * log_ratio;
        (self.rate, self.transitions) = (self.rate + rate, self.transitions + 1.0);
    }
}

pub trait Features: Send + Sync {
    fn labels(&self) -> Vec<String>;
    /// [`Fitted::caps`] for a population that has been in these states.
    fn caps(&self, _states: &[Vec<f64>]) -> Vec<f64> {
        Vec::new()
    }
    fn survey(&self, k: f64, fitted: &Fitted, states: &[&[f64]]) -> Result<Vec<Survey>>;
    /// The nominal nanoseconds of that for a state with so many transitions.
    fn survey_cost(&self, transitions: f64) -> f64;
    fn kernel(&self, tilted: &Guidable, fitted: &Fitted, acts: Acts) -> Result<Box<dyn Kernel>>;
    /// The short-range part that leaves the least of a guide's roughness over some states, and what it leaves.
    fn nearby(&self, _k: f64, _fitted: &Fitted, _states: &[Vec<f64>]) -> Option<(Nearby, f64)> {
        None
    }
    /// The guide at k, for a family that can work it out with no pilot.
    fn solved(&self, _k: f64) -> Option<Fitted> {
        None
    }
    /// For a family that cannot be fitted from 0: the guides to start from, for a population in these states. Unless
    /// those are known to be ordered, there are none if they look uniform.
    fn first_guesses(&self, _k: f64, _states: &[Vec<f64>], _are_ordered: bool) -> Vec<Fitted> {
        Vec::new()
    }
    /// The values that the features depend on and that nothing bounds.
    fn unbounded(&self) -> Vec<usize> {
        Vec::new()
    }
}
