//! One step of stochastic reconfiguration.
//!
//! Var V_u is least at every eigenvector, so a least-squares fit may find any of them. The flow du/dt = L_k u is
//! attracted by the leading one alone. Over a time τ, and among the guides log u = θ·φ, it asks for
//!
//! ```text
//! [Cov(φ, φ)/τ − Cov(φ, ∇V_u)]·δθ = Cov(φ, V_u)
//! ```
//!
//! with the covariances taken over the states of a guided population. Where it rests, V_u is uncorrelated with every
//! feature. The features are what changes slowly, so the part of V_u that makes most of the noise is gone.

use super::survey::Survey;
use crate::kernels::cpu;
use crate::numeric::linear::solve;
use crate::numeric::math::{add_scaled, dot};
use crate::stats::{mean, variance};
use rayon::prelude::*;
use std::collections::HashSet;

/// The ridge adds this share of each feature's own variance, over the number of states.
const RIDGE: f64 = 0.1;

/// The covariances of one sample.
pub struct Flow {
    overlaps: Vec<Vec<f64>>,
    responses: Vec<Vec<f64>>,
    forces: Vec<f64>,
    /// The square of each feature's natural unit: its change in one jump, or failing that its spread.
    units: Vec<f64>,
    count: f64,
    /// Var V_u.
    pub variance: f64,
    /// Var log u.
    pub log_spread: f64,
    pub roughness: f64,
    /// The mean wait of one transition; `None` for a model without jumps.
    pub wait: Option<f64>,
    pub transitions: f64,
    /// See [`is_narrow`].
    pub is_narrow: bool,
}

/// Whether the features tell only a few of the states apart.
pub fn is_narrow(surveys: &[Survey]) -> bool {
    // Rounding makes a feature's sum differ slightly after a shift along a ring.
    let key = |survey: &Survey| survey.features.iter().map(|&value| (value as f32).to_bits()).collect::<Vec<_>>();
    let some = &surveys[surveys.len().saturating_sub(256)..];
    8 * some.iter().map(key).collect::<HashSet<_>>().len() < some.len()
}

fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let centre = mean(&values);
    values.iter_mut().for_each(|value| *value -= centre);
    values
}

fn covariance(a: &[f64], b: &[f64]) -> f64 {
    cpu::wide(
        #[inline(always)]
        |_| dot(a, b),
    ) / a.len() as f64
}

impl Flow {
    pub fn of(surveys: &[Survey], coefficients: &[f64], is_narrow: bool) -> Self {
        let all = |field: &dyn Fn(&Survey) -> f64| surveys.iter().map(field).collect::<Vec<f64>>();
        let size = coefficients.len();
        let columns = |row: fn(&Survey) -> &[f64]| -> Vec<Vec<f64>> {
            (0..size).map(|feature| centred(all(&|survey| row(survey)[feature]))).collect()
        };
        let (features, gradients) = (columns(|survey| &survey.features), columns(|survey| &survey.gradient));
        let against = |others: &[Vec<f64>]| -> Vec<Vec<f64>> {
            features.par_iter().map(|own| others.iter().map(|other| covariance(own, other)).collect()).collect()
        };
        let (potentials, overlaps) = (centred(all(&|survey| survey.potential)), against(&features));
        let (rate, transitions) = (mean(&all(&|survey| survey.rate)), mean(&all(&|survey| survey.transitions)));
        Self {
            responses: against(&gradients),
            forces: features.iter().map(|own| covariance(own, &potentials)).collect(),
            units: (0..size).map(|own| overlaps[own][own] + if rate > 0.0 { 1.0 } else { 1e-200 }).collect(),
            overlaps,
            count: surveys.len() as f64,
            variance: variance(&potentials),
            log_spread: variance(&all(&|survey| dot(&survey.features, coefficients))),
            roughness: mean(&all(&|survey| survey.roughness)),
            wait: (rate > 0.0).then(|| transitions / rate),
            transitions,
            is_narrow,
        }
    }

    /// Nominal nanoseconds for a sample of so many states, and a few steps.
    pub fn cost(size: usize, states: usize) -> f64 {
        (size * size) as f64 * (0.3 * states as f64 + 0.3 * size as f64) + 6.0 * (size * states) as f64
    }

    /// δθ for a step of this `length` in time. The ridge holds back what the sample says little about.
    pub fn step(&self, length: f64) -> Vec<f64> {
        let row = |row: usize| {
            let mut own: Vec<f64> = self.overlaps[row].iter().map(|overlap| overlap / length).collect();
            add_scaled(&mut own, -1.0, &self.responses[row]);
            own[row] += RIDGE * self.units[row] / (length * self.count);
            own.push(self.forces[row]);
            own
        };
        solve((0..self.forces.len()).map(row).collect())
    }
}
