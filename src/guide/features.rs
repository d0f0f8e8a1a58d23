//! The family of guides that suits a model.

use super::offered::Offered;
use super::polynomial::Polynomial;
use super::sites::OnSites;
use super::survey::Features;
use super::terms::{self, Terms};
use crate::model::Family;
use crate::model::Model;
use crate::model::lattice::Lattice;
use std::sync::Arc;

const MOST_SPECIES: usize = 1024;

/// `None` for a model that has no family of guides.
pub fn features_of(model: &Arc<dyn Model>) -> Option<Box<dyn Features>> {
    let features: Box<dyn Features> = match model.family() {
        _ if model.period().is_some() => return None,
        Family::Lattice(lattice) => Box::new(OnSites { model: model.clone(), terms: terms::of_lattice(&lattice)? }),
        Family::Network(_) if model.width() > MOST_SPECIES => return None,
        Family::Network(_) => Box::new(OnSites { model: model.clone(), terms: terms::of_network(&**model) }),
        Family::OwnListed(own) => Box::new(Offered::new(own)),
        Family::Diffusion(diffusion) => Box::new(Polynomial::new(diffusion)),
        Family::Chain(_) | Family::PeriodicChain(_) | Family::Walk(_) | Family::Kmp(_) | Family::Iid(_) => return None,
        Family::Recursion(_) | Family::OwnSampled(_) | Family::General => return None,
    };
    Some(features).filter(|features| !features.labels().is_empty())
}

fn on_sites(model: &Arc<dyn Model>, terms: fn(&Lattice) -> Option<Terms>) -> Option<Box<dyn Features>> {
    let lattice = model.lattice().filter(|_| model.period().is_none())?;
    Some(Box::new(OnSites { model: model.clone(), terms: terms(&lattice)? }))
}

/// The narrower family of a lattice whose clusters are dear.
pub fn pair_features_of(model: &Arc<dyn Model>) -> Option<Box<dyn Features>> {
    on_sites(model, terms::of_pairs)
}

/// The wider family of a ring that may separate into a dense and a dilute region.
pub fn separated_features_of(model: &Arc<dyn Model>) -> Option<Box<dyn Features>> {
    on_sites(model, terms::of_separated_ring)
}

/// A quick guess at whether [`features_of`] finds any.
pub fn may_have_features(model: &Arc<dyn Model>) -> bool {
    let is_lattice = model.lattice().is_some_and(|lattice| terms::suits(&lattice));
    model.period().is_none() && (is_lattice || model.lattice().is_none() && features_of(model).is_some())
}
