//! The families of guides that suit a model.

use super::energies::profiles::Profiles;
use super::energies::ring::Ring;
use super::offered::Offered;
use super::polynomial::Polynomial;
use super::sites::OnSites;
use super::stored::Form;
use super::survey::Features;
use super::terms;
use crate::model::{Family, Model};
use std::sync::Arc;

const MOST_SPECIES: usize = 1024;

/// `None` for a model that has no guides of this form.
pub fn features_of(model: &Arc<dyn Model>, form: &Form) -> Option<Arc<dyn Features>> {
    let features: Arc<dyn Features> = match model.family() {
        _ if model.period().is_some() => return None,
        Family::Lattice(lattice) => {
            Arc::new(OnSites { model: model.clone(), terms: terms::of_lattice(&lattice, form)? })
        }
        Family::Kmp(kmp) if *form == Form::Shifted => Arc::new(Ring::of(kmp)?),
        _ if *form != Form::Full => return None,
        Family::Kmp(kmp) => Arc::new(Profiles::of(kmp)?),
        Family::Network(_) if model.width() > MOST_SPECIES => return None,
        Family::Network(_) => Arc::new(OnSites { model: model.clone(), terms: terms::of_network(&**model) }),
        Family::OwnListed(own) => Arc::new(Offered::new(model, move |state| own.process.features(state))),
        Family::OwnChannels(own) => Arc::new(Offered::new(model, move |state| own.process.features(state))),
        Family::Diffusion(diffusion) => Arc::new(Polynomial::new(diffusion)),
        Family::Chain(_) | Family::PeriodicChain(_) | Family::Walk(_) => return None,
        Family::Recursion(_) | Family::OwnSampled(_) | Family::OwnSteps(_) | Family::General => return None,
    };
    Some(features).filter(|features| !features.labels().is_empty())
}

/// A quick guess at whether it has any.
pub fn may_have_features(model: &Arc<dyn Model>) -> bool {
    let of_lattice = model.lattice().map(|lattice| terms::suits(&lattice) && model.period().is_none());
    of_lattice.unwrap_or_else(|| [Form::Full, Form::Shifted].iter().any(|form| features_of(model, form).is_some()))
}
