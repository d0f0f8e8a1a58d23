//! Guides for diffusions: quadratic in the variables that are confined, and Fourier terms in those that are periodic.
//! They add a force that is at most linear, which cannot make the process explode.

use super::confinement;
use super::stored::Fitted;
use super::survey::{Features, Survey};
use crate::error::Result;
use crate::expr::{Expr, Unary};
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::{Integrator, Kernel};
use crate::model::Diffusion;
use crate::numeric::math::{add_scaled, dot};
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
    /// For each guided variable: the derivative of each monomial by it,
    slopes: Vec<Vec<Expr>>,
    /// and the guided variables whose noise is correlated with its own, with that covariance and the second derivatives.
    couplings: Vec<Vec<(usize, Expr, Vec<Expr>)>>,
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
        let derived = |terms: &mut dyn Iterator<Item = &Expr>, slot: usize| {
            Vec::from_iter(terms.map(|term| term.derivative(slot)))
        };
        let slopes = Vec::from_iter(guided.iter().map(|&slot| derived(&mut monomials.iter().map(|own| &own.1), slot)));
        let coupled = |(&slot, slopes): (&usize, &Vec<Expr>)| {
            let each = guided
                .iter()
                .enumerate()
                .map(|(place, &other)| (place, other, diffusion.axes[slot].covariance(&diffusion.axes[other])));
            let each = each.filter(|own| own.2.as_constant() != Some(0.0));
            each.map(|(place, other, covariance)| (place, covariance, derived(&mut slopes.iter(), other))).collect()
        };
        let couplings = guided.iter().zip(&slopes).map(coupled).collect();
        Self { diffusion, slopes, couplings, guided, confined, monomials }
    }
}

impl Features for Polynomial {
    fn labels(&self) -> Vec<String> {
        self.monomials.iter().map(|(label, _)| label.clone()).collect()
    }

    /// With ψ = log u, V_u = V + F̂·∇ψ + ½·Σ Dᵢⱼ·(∂ᵢ∂ⱼψ + ∂ᵢψ·∂ⱼψ).
    fn survey(&self, k: f64, fitted: &Fitted, states: &[&[f64]]) -> Result<Vec<Survey>> {
        let (tilted, coefficients) = (TiltedDiffusion::new(&self.diffusion, k, None), &fitted.coefficients);
        let of_state = |values: &&[f64]| {
            let mut survey = Survey::empty(coefficients.len());
            survey.features = self.monomials.iter().map(|(_, term)| term.at(values)).collect();
            survey.potential = tilted.potential.at(values);
            let at = |all: &Vec<Expr>| Vec::from_iter(all.iter().map(|own| own.at(values)));
            let slopes = Vec::from_iter(self.slopes.iter().map(at));
            let forces = Vec::from_iter(slopes.iter().map(|own| dot(own, coefficients)));
            for (place, &slot) in self.guided.iter().enumerate() {
                let (drift, mut shift) = (tilted.axes[slot].drift.at(values), 0.0);
                for (other, covariance, seconds) in &self.couplings[place] {
                    let (covariance, seconds) = (covariance.at(values), at(seconds));
                    shift += covariance * forces[*other];
                    survey.potential += 0.5 * covariance * dot(&seconds, coefficients);
                    add_scaled(&mut survey.gradient, 0.5 * covariance, &seconds);
                }
                survey.potential += (drift + 0.5 * shift) * forces[place];
                survey.roughness += shift * forces[place];
                add_scaled(&mut survey.gradient, drift + shift, &slopes[place]);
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
        Ok(Box::new(Integrator::new(TiltedDiffusion::new(&self.diffusion, tilted.k, Some(log_guide)))))
    }

    fn unbounded(&self) -> Vec<usize> {
        self.guided[..self.confined].to_vec()
    }
}
