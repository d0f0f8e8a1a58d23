//! The families of guides, log u = θ·φ(x).

use super::expansion::{Expansion, Features, Link};
use super::stored::Fitted;
use super::terms::{Terms, Windows};
use super::{confinement, polynomial, quadratic};
use crate::error::{Error, Result};
use crate::kernels::guided::fixed_point::FixedPoint;
use crate::kernels::guided::kernel::guided_kernel;
use crate::kernels::{Kernel, Plain, Strip};
use crate::model::Model;
use crate::model::lattice::Lattice;
use crate::model::network::Network;
use crate::tilt::Tilt;
use std::sync::Arc;

/// A jump under a guide costs O(width), and the pair terms take O(width²) to set up.
const WIDEST_LATTICE: usize = 4096;
const WIDEST_OTHER: usize = 1024;

fn strip_of(model: &Arc<dyn Model>) -> Option<Strip> {
    Strip::of(&*model.of_family::<Lattice>()?)
}

fn is_ring_of_particles(lattice: &Lattice) -> bool {
    lattice.has_counts
        && lattice.top.is_some()
        && lattice.geometry().grid().is_some_and(|grid| grid.axes == 1 && grid.periodic[0])
}

/// `None` for a model that has no family of guides.
pub fn features_of(model: &Arc<dyn Model>) -> Option<Box<dyn Features + '_>> {
    let width = Some(model.width()).filter(|_| model.period().is_none())?;
    let jumps = |terms: Terms, windows: Windows| Box::new(JumpFeatures { model, terms, windows }) as Box<dyn Features>;
    let features = if let Some(strip) = strip_of(model).filter(|_| width <= WIDEST_LATTICE) {
        jumps(Terms::sites(width, strip.ring), Windows::new(&strip))
    } else if model.of_family::<Lattice>().is_some_and(|lattice| is_ring_of_particles(&lattice))
        && width <= WIDEST_OTHER
    {
        jumps(Terms::occupancies(width), Windows::none())
    } else if model.of_family::<Network>().is_some() && width <= WIDEST_OTHER {
        jumps(Terms::species(&model.names(), &confinement::of_network(&**model)), Windows::none())
    } else {
        Box::new(polynomial::Polynomial::new(model.of_family()?))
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
        if self.model.of_family::<Network>().is_some() {
            (0..self.model.width()).map(cap).collect()
        } else {
            Vec::new()
        }
    }

    fn expand(&self, k: f64, values: &[f64], caps: &[f64]) -> Result<Expansion> {
        let (mut expansion, mut scratch) = (Expansion::default(), values.to_vec());
        let (own, all) = (self.terms.labels.len(), self.terms.labels.len() + self.windows.count());
        let Some(listing) = self.model.jumps() else { return Ok(expansion) };
        let change =
            |values: &mut [f64], (place, value): (usize, f64), of_terms: &mut [f64], of_windows: &mut [f64]| {
                self.terms.add_change(values, place, value, caps, of_terms);
                self.windows.add_flip(values, place, of_windows);
                values[place] = value;
            };
        let local = Tilt::new(k).local(
            |each| listing.all_transitions(values, 0.0, each),
            |_| None,
            |step, rate| {
                expansion.terms.push((Link::Exponential, rate));
                let start = expansion.directions.len();
                expansion.directions.resize(start + all, 0.0);
                let (of_terms, of_windows) = expansion.directions[start..].split_at_mut(own);
                step.changes.iter().for_each(|&one| change(&mut scratch, one, of_terms, of_windows));
                step.changes.iter().for_each(|&(place, _)| scratch[place] = values[place]);
            },
        )?;
        expansion.potential = local.potential;
        scratch.fill(0.0);
        expansion.features = vec![0.0; all];
        let (of_terms, of_windows) = expansion.features.split_at_mut(own);
        for (place, &value) in values.iter().enumerate().filter(|&(_, &value)| value != 0.0) {
            change(&mut scratch, (place, value), of_terms, of_windows);
        }
        Ok(expansion)
    }

    fn direction_cost(&self) -> f64 {
        150.0 + 2.0 * self.terms.cost() + 10.0 * self.windows.count() as f64
    }

    fn kernel(&self, k: f64, fitted: &Fitted) -> Result<Box<dyn Kernel>> {
        if let Some(lattice) = strip_of(self.model) {
            let (terms, coefficients) = (&self.terms, &fitted.coefficients);
            if !coefficients.iter().all(|value| value.is_finite()) {
                return Err(Error::run("the guide's coefficients are not finite; use guide = \"none\""));
            }
            let window = |pattern: usize| {
                let present = self.windows.products.iter().zip(&coefficients[terms.labels.len()..]);
                present.filter(|&(product, _)| pattern & product == *product).map(|(_, value)| value).sum()
            };
            let windows: Vec<f64> = (0..1 << self.windows.length).map(window).collect();
            let (field, coupling) =
                (|site| terms.single_sum(site, 1.0, coefficients), |a, b| terms.coupling(a, b, coefficients));
            return guided_kernel(&lattice, k, FixedPoint::new(&lattice, field, coupling, &windows));
        }
        let guide = quadratic::Quadratic::new(self.model.width(), &self.terms, fitted);
        Plain::kernel(self.model.clone(), k, Some(Box::new(guide)))
    }

    fn unbounded(&self) -> Vec<usize> {
        self.terms.guided_species()
    }
}
