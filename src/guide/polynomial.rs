//! Quadratic guides for diffusions. They add a linear force, which cannot make the process explode.

use super::confinement;
use super::expansion::{Expansion, Features, Link};
use super::stored::Fitted;
use crate::error::Result;
use crate::expr::Expr;
use crate::kernels::Kernel;
use crate::model::Diffusion;
use crate::tilt::TiltedDiffusion;
use std::sync::Arc;

/// With more variables than this, the quadratic terms are the squares alone.
const MOST_COUPLED: usize = 8;

pub struct Polynomial {
    diffusion: Arc<Diffusion>,
    guided: Vec<usize>,
    monomials: Vec<(String, Expr)>,
    /// For each guided variable and monomial, the first and second derivative.
    derivatives: Vec<Vec<[Expr; 2]>>,
}

impl Polynomial {
    pub fn new(diffusion: Arc<Diffusion>) -> Self {
        let (guided, name) = (confinement::of_diffusion(&diffusion), |slot: usize| &diffusion.axes[slot].name);
        let mut monomials: Vec<(String, Expr)> =
            guided.iter().map(|&slot| (name(slot).clone(), Expr::slot(slot))).collect();
        for &high in &guided {
            for &low in guided.iter().filter(|&&low| low == high || low < high && guided.len() <= MOST_COUPLED) {
                monomials.push((format!("{}*{}", name(low), name(high)), Expr::slot(low) * Expr::slot(high)));
            }
        }
        let along = |&slot: &usize| {
            monomials.iter().map(|(_, term)| [term.derivative(slot), term.derivative(slot).derivative(slot)]).collect()
        };
        Self { diffusion, derivatives: guided.iter().map(along).collect(), guided, monomials }
    }
}

impl Features for Polynomial {
    fn labels(&self) -> Vec<String> {
        self.monomials.iter().map(|(label, _)| label.clone()).collect()
    }

    /// With ψ = log u, V_u = V + Σ (F̂·∂ψ + ½s²·∂²ψ + ½s²·(∂ψ)²).
    fn expand(&self, k: f64, values: &[f64], _: &[f64]) -> Result<Expansion> {
        let tilted = TiltedDiffusion::new(&self.diffusion, k, None);
        let features = self.monomials.iter().map(|(_, term)| term.at(values)).collect();
        let mut expansion = Expansion { potential: tilted.potential.at(values), features, ..Expansion::default() };
        for (&slot, derivatives) in self.guided.iter().zip(&self.derivatives) {
            let (drift, variance) = (tilted.axes[slot].drift.at(values), tilted.axes[slot].variance().at(values));
            expansion.terms.extend([(Link::Linear, 1.0), (Link::HalfSquare, variance)]);
            expansion.directions.extend(
                derivatives.iter().map(|[first, second]| drift * first.at(values) + 0.5 * variance * second.at(values)),
            );
            expansion.directions.extend(derivatives.iter().map(|[first, _]| first.at(values)));
        }
        Ok(expansion)
    }

    fn direction_cost(&self) -> f64 {
        500.0 + 10.0 * self.monomials.len() as f64
    }

    fn kernel(&self, k: f64, fitted: &Fitted) -> Result<Box<dyn Kernel>> {
        let terms = self.monomials.iter().zip(&fitted.coefficients);
        let log_guide = terms.fold(Expr::constant(0.0), |sum, ((_, term), &coefficient)| {
            sum + Expr::constant(coefficient) * term.clone()
        });
        Ok(Box::new(TiltedDiffusion::new(&self.diffusion, k, Some(log_guide))))
    }

    fn unbounded(&self) -> Vec<usize> {
        self.guided.clone()
    }
}
