//! The families of guides, log u = θ·φ(x), and V_u as a function of θ.

use super::terms::{Terms, Windows};
use super::{Fitted, confinement, lattice, polynomial, quadratic};
use crate::engine::Kernel;
use crate::error::Result;
use crate::models::relisted::Relisted;
use crate::models::{Family, Model};
use crate::numeric::math::exp;
use crate::process::{tilt_drift, tilt_rate};
use std::sync::Arc;

/// A jump under a guide costs O(width), and the pair terms take O(width²) to set up.
const WIDEST_LATTICE: usize = 4096;
const WIDEST_OTHER: usize = 1024;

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

/// `None` for a model that has no family of guides.
pub fn of(model: &Arc<dyn Model>) -> Option<Box<dyn Features + '_>> {
    let width = model.width();
    let jumps = |terms: Terms, windows: Windows| Box::new(JumpFeatures { model, terms, windows }) as Box<dyn Features>;
    let features = match model.family() {
        Family::TwoValued(lattice) if width <= WIDEST_LATTICE => {
            jumps(Terms::sites(width, lattice.ring), Windows::new(lattice))
        }
        Family::Particles if width <= WIDEST_OTHER => jumps(Terms::occupancies(width), Windows::none()),
        Family::Network if width <= WIDEST_OTHER => {
            jumps(Terms::species(&model.names(), &confinement::of_network(&**model)), Windows::none())
        }
        Family::Diffusion(diffusion) => Box::new(polynomial::Polynomial::new(diffusion)),
        _ => return None,
    };
    Some(features).filter(|features| !features.labels().is_empty())
}

/// One-body and pair terms, followed on a two-valued lattice by the terms of local windows.
struct JumpFeatures<'a> {
    model: &'a Arc<dyn Model>,
    terms: Terms,
    windows: Windows,
}

impl Features for JumpFeatures<'_> {
    fn labels(&self) -> Vec<String> {
        [self.terms.labels.clone(), self.windows.labels()].concat()
    }

    fn caps(&self, states: &[Vec<f64>]) -> Vec<f64> {
        let cap = |species: usize| (1.5 * states.iter().map(|state| state[species]).fold(0.0, f64::max)).ceil() + 5.0;
        if matches!(self.model.family(), Family::Network) {
            (0..self.model.width()).map(cap).collect()
        } else {
            Vec::new()
        }
    }

    fn expand(&self, k: f64, values: &[f64], caps: &[f64]) -> Result<Expansion> {
        let (mut expansion, mut scratch, mut fault) = (Expansion::default(), values.to_vec(), Ok(()));
        let (own, all) = (self.terms.labels.len(), self.terms.labels.len() + self.windows.count());
        let Some(listing) = self.model.listing() else { return Ok(expansion) };
        let change =
            |values: &mut [f64], (place, value): (usize, f64), of_terms: &mut [f64], of_windows: &mut [f64]| {
                self.terms.add_change(values, place, value, caps, of_terms);
                self.windows.add_flip(values, place, of_windows);
                values[place] = value;
            };
        let drift = listing.moves(values, &mut |step| {
            let (rate, excess) =
                tilt_rate(step.rate, k, step.increment).map_err(|error| fault = Err(error)).unwrap_or_default();
            expansion.potential += excess;
            expansion.terms.push((Link::Exponential, rate));
            let start = expansion.directions.len();
            expansion.directions.resize(start + all, 0.0);
            let (of_terms, of_windows) = expansion.directions[start..].split_at_mut(own);
            step.changes.iter().for_each(|&one| change(&mut scratch, one, of_terms, of_windows));
            step.changes.iter().for_each(|&(place, _)| scratch[place] = values[place]);
        })?;
        expansion.potential += tilt_drift(k, drift)?;
        scratch.fill(0.0);
        expansion.features = vec![0.0; all];
        let (of_terms, of_windows) = expansion.features.split_at_mut(own);
        for (place, &value) in values.iter().enumerate().filter(|&(_, &value)| value != 0.0) {
            change(&mut scratch, (place, value), of_terms, of_windows);
        }
        fault.map(|()| expansion)
    }

    fn direction_cost(&self) -> f64 {
        150.0 + 2.0 * self.terms.cost() + 10.0 * self.windows.count() as f64
    }

    fn kernel(&self, k: f64, fitted: &Fitted) -> Result<Box<dyn Kernel>> {
        if let Family::TwoValued(lattice) = self.model.family() {
            return lattice::kernel(lattice, k, &self.terms, &self.windows, &fitted.coefficients);
        }
        let steering = quadratic::Quadratic::new(self.model.width(), &self.terms, fitted);
        Ok(Box::new(Relisted::new(self.model.clone(), k, Some(Box::new(steering)))?))
    }

    fn unbounded(&self) -> Vec<usize> {
        self.terms.guided_species()
    }
}
