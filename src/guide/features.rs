//! The family of guides that suits a model.

use super::offered::Offered;
use super::polynomial::Polynomial;
use super::sites::OnSites;
use super::survey::Features;
use super::terms;
use crate::model::Model;
use crate::model::lattice::Lattice;
use crate::model::network::Network;
use std::sync::Arc;

const MOST_SPECIES: usize = 1024;

/// `None` for a model that has no family of guides.
pub fn features_of(model: &Arc<dyn Model>) -> Option<Box<dyn Features>> {
    let features: Box<dyn Features> = if model.period().is_some() {
        return None;
    } else if let Some(lattice) = model.of_family::<Lattice>() {
        Box::new(OnSites { model: model.clone(), terms: terms::of_lattice(&lattice)? })
    } else if model.of_family::<Network>().is_some() && model.width() <= MOST_SPECIES {
        Box::new(OnSites { model: model.clone(), terms: terms::of_network(&**model) })
    } else if let Some(own) = model.of_family() {
        Box::new(Offered::new(own))
    } else {
        Box::new(Polynomial::new(model.of_family()?))
    };
    Some(features).filter(|features| !features.labels().is_empty())
}

/// A quick guess at whether [`features_of`] finds any.
pub fn may_have_features(model: &Arc<dyn Model>) -> bool {
    let is_lattice = model.of_family::<Lattice>().is_some_and(|lattice| terms::suits(&lattice));
    model.period().is_none() && (is_lattice || model.of_family::<Lattice>().is_none() && features_of(model).is_some())
}
