//! Guides for diffusions: quadratic in the variables that are confined, and Fourier terms in those that are periodic.
//! They add a force that is at most linear, which cannot make the process explode.

use super::confinement;
use super::stored::Fitted;
use super::survey::{Features, Survey};
use crate::error::Result;
use crate::expr::{Expr, Unary};
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::{Euler, Kernel};
use crate::model::Diffusion;
use crate::numeric::math::dot;
use crate::tilt::TiltedDiffusion;
use std::f64::consts::TAU;
use std::sync::Arc;

/// With more variables than this, the quadratic terms are the squares alone.
const MOST_COUPLED: usize = 8;
/// The harmonics that the periodic variables share. Each has one at least.
const HARMONICS: usize = 6;

pub struct Polynomial {
    diffusion: Arc<Diffusion>,
    /// The confined variables, and then the periodic ones.
    guided: Vec<usize>,
    confined: usize,
    monomials: Vec<(String, Expr)>,
    /// For each guided variable and monomial, the first and second derivative.
    derivatives: Vec<Vec<[Expr; 2]>>,
}

impl Polynomial {
    pub fn new(diffusion: Arc<Diffusion>) -> Self {
        let (mut guided, name) = (confinement::of_diffusion(&diffusion), |slot: usize| &diffusion.axes[slot].name);
        let mut monomials: Vec<(String, Expr)> =
            guided.iter().map(|&slot| (name(slot).clone(), Expr::slot(slot))).collect();
        for &high in &guided {
            for &low in guided.iter().filter(|&&low| low == high || low < high && guided.len() <= MOST_COUPLED) {
                monomials.push((format!("{}*{}", name(low), name(high)), Expr::slot(low) * Expr::slot(high)));
            }
        }
        let (confined, periodic) = (guided.len(), confinement::periods(&diffusion));
        let angle = |&(slot, period): &(usize, f64)| Expr::constant(TAU / period) * Expr::slot(slot);
        let mut add_waves = |label: String, angle: Expr| {
            let waves = [("cos", Unary::Cos), ("sin", Unary::Sin)];
            monomials.extend(waves.map(|(wave, op)| (format!("{wave} {label}"), angle.clone().apply(op))));
        };
        for (place, own) in periodic.iter().enumerate() {
            for harmonic in 1..=HARMONICS.div_ceil(periodic.len()) {
                add_waves(format!("{harmonic} {}", name(own.0)), Expr::constant(harmonic as f64) * angle(own));
            }
            for other in periodic[..place].iter().filter(|_| periodic.len() <= MOST_COUPLED) {
                add_waves(format!("{} - {}", name(own.0), name(other.0)), angle(own) - angle(other));
            }
            guided.push(own.0);
        }
        let along = |&slot: &usize| {
            monomials.iter().map(|(_, term)| [term.derivative(slot), term.derivative(slot).derivative(slot)]).collect()
        };
        Self { diffusion, derivatives: guided.iter().map(along).collect(), guided, confined, monomials }
    }
}

impl Features for Polynomial {
    fn labels(&self) -> Vec<String> {
        self.monomials.iter().map(|(label, _)| label.clone()).collect()
    }

    /// With ψ = log u, V_u = V + Σ (F̂·∂ψ + ½s²·∂²ψ + ½s²·(∂ψ)²).
    fn survey(&self, k: f64, fitted: &Fitted, states: &[&[f64]]) -> Result<Vec<Survey>> {
        let (tilted, coefficients) = (TiltedDiffusion::new(&self.diffusion, k, None), &fitted.coefficients);
        let variances: Vec<Expr> = tilted.axes.iter().map(|axis| axis.variance()).collect();
        let of_state = |values: &&[f64]| {
            let mut survey = Survey::empty(coefficients.len());
            survey.features = self.monomials.iter().map(|(_, term)| term.at(values)).collect();
            survey.potential = tilted.potential.at(values);
            for (&slot, derivatives) in self.guided.iter().zip(&self.derivatives) {
                let (drift, variance) = (tilted.axes[slot].drift.at(values), variances[slot].at(values));
                let [first, second] =
                    [0, 1].map(|order| derivatives.iter().map(|own| own[order].at(values)).collect::<Vec<_>>());
                let force = dot(&first, coefficients);
                survey.potential += drift * force + 0.5 * variance * (dot(&second, coefficients) + force * force);
                survey.roughness += variance * force * force;
                for (gradient, (first, second)) in survey.gradient.iter_mut().zip(first.iter().zip(&second)) {
                    *gradient += (drift + variance * force) * first + 0.5 * variance * second;
                }
            }
            survey
        };
        Ok(states.iter().map(of_state).collect())
    }

    fn survey_cost(&self, _: f64) -> f64 {
        (200.0 + 20.0 * self.monomials.len() as f64) * self.guided.len() as f64
    }

    fn kernel(&self, tilted: &Guidable, fitted: &Fitted, _: Acts) -> Result<Box<dyn Kernel>> {
        let terms = self.monomials.iter().zip(&fitted.coefficients);
        let log_guide = terms.fold(Expr::constant(0.0), |sum, ((_, term), &coefficient)| {
            sum + Expr::constant(coefficient) * term.clone()
        });
        Ok(Box::new(Euler::new(TiltedDiffusion::new(&self.diffusion, tilted.k, Some(log_guide)))))
    }

    fn unbounded(&self) -> Vec<usize> {
        self.guided[..self.confined].to_vec()
    }
}
