//! Checks `[model]` and `[observable]` and builds the model. Defaults are written back, for the resolved config.

mod chain;
mod diffusion;
mod draws;
mod lattice;
mod network;
mod terms;
mod walk;

pub use lattice::kmp::site_sum;
pub use network::check_stored;
pub use terms::{Names, of_own_values};

use super::files::Files;
use super::model_spec::ModelSpec;
use super::spec::{GuideSpec, ObservableSpec, Spec, Term};
use crate::error::{Error, Result};
use crate::model::{Model, Observable, StateFunction};
use std::sync::Arc;

pub fn model(spec: &mut Spec, files: &mut Files) -> Result<Arc<dyn Model>> {
    spec.period()?;
    let has_functions = spec.measure.as_ref().is_some_and(|own| own.averages.is_some() || own.histograms.is_some());
    let watches_draws = spec.observables.len() > 1 || has_functions;
    let model = spec
        .model
        .as_mut()
        .ok_or_else(|| Error::at("model", "is missing; `fkclone new KIND` prints a config to start from"))?;
    let observable = spec.observable.as_ref().ok_or_else(missing_observable)?;
    check_observable(model, observable)?;
    let max_count = spec.exact.as_ref().and_then(|exact| exact.max_count);
    if max_count.is_some() && !(model.has_sites() || matches!(model, ModelSpec::Network(_))) {
        return Err(Error::at("exact.max_count", "applies to networks and to counts on sites; remove it"));
    }
    let around = &mut lattice::Surroundings { observable, max_count, files };
    let built: Result<Arc<dyn Model>> = match model {
        ModelSpec::Chain(chain) => chain::chain(chain, observable, around.files),
        ModelSpec::Walk(walk) => walk::walk(walk, observable),
        ModelSpec::Exclusion(exclusion) => lattice::presets::exclusion(exclusion, around),
        ModelSpec::East(east) => lattice::presets::facilitated(east, false, around),
        ModelSpec::Fa(fa) => lattice::presets::facilitated(fa, true, around),
        ModelSpec::Contact(contact) => lattice::presets::contact(contact, around),
        ModelSpec::Ising(ising) => lattice::presets::ising(ising, around),
        ModelSpec::Kmp(kmp) => lattice::kmp::kmp(kmp, around),
        ModelSpec::Lattice(own) => lattice::rules::own_rules(own, around),
        ModelSpec::ZeroRange(zero_range) => lattice::presets::zero_range(zero_range, around),
        ModelSpec::Inclusion(inclusion) => lattice::presets::inclusion(inclusion, around),
        ModelSpec::Network(network) => network::network(network, observable, max_count, around.files),
        ModelSpec::Iid(draw) => draws::draws(draw, (false, watches_draws), observable, around.files),
        ModelSpec::Recursion(draw) => draws::draws(draw, (true, watches_draws), observable, around.files),
        ModelSpec::Diffusion(diffusion) => diffusion::diffusion(diffusion, observable),
    };
    // What the models themselves refuse is an observable that they cannot have.
    built.map_err(|error| error.blaming("observable.kind"))
}

pub fn missing_observable() -> Error {
    Error::at("observable", "is missing; add an [observable] section with, say, kind = \"activity\"")
}

/// The model without its observable, or with `state` as its f. It obeys `exact.max_count` only if `capped`.
pub fn bare_model(spec: &mut Spec, files: &mut Files, state: Option<&str>, capped: bool) -> Result<Arc<dyn Model>> {
    let observable = match spec.model {
        Some(ModelSpec::Chain(_) | ModelSpec::Walk(_)) => {
            ObservableSpec { kind: Observable::Activity, state: None, ..ObservableSpec::of_state(Term::text("0")) }
        }
        _ => ObservableSpec::of_state(Term::text(state.unwrap_or("0"))),
    };
    let exact = spec.exact.clone().filter(|_| capped);
    let mut own = Spec { model: spec.model.take(), exact, observable: Some(observable), ..Spec::default() };
    let built = model(&mut own, files);
    spec.model = own.model;
    built
}

/// The log u of `run.guide`, if that is a formula. It is read as the f of an observable.
pub fn guide_formula(spec: &Spec, files: &mut Files, width: usize) -> Result<Option<StateFunction>> {
    let Some(GuideSpec::Given { log }) = spec.run.as_ref().and_then(|run| run.guide.as_ref()) else { return Ok(None) };
    if spec.model.is_none() {
        return of_own_values("run.guide.log", log, width).map(Some);
    }
    let observable = ObservableSpec::of_state(log.clone());
    let built = model(&mut Spec { observable: Some(observable), observables: Vec::new(), ..spec.clone() }, files);
    built
        .map(Model::state_function)
        .map_err(|error| Error::at("run.guide.log", error.message().replace("observable.state", "log u")))
}

fn check_observable(model: &ModelSpec, observable: &ObservableSpec) -> Result<()> {
    use Observable::*;
    let possible: &[Observable] = match model {
        ModelSpec::Chain(_) => &[Activity, Entropy, Custom],
        ModelSpec::Walk(_) => &[Activity, Current, BondCurrent, BondActivity, Entropy, Custom],
        ModelSpec::Exclusion(_) | ModelSpec::Lattice(_) | ModelSpec::ZeroRange(_) | ModelSpec::Inclusion(_) => {
            &[Activity, Current, BondCurrent, BondActivity, Entropy, Occupation, Custom]
        }
        ModelSpec::East(_) | ModelSpec::Fa(_) | ModelSpec::Contact(_) | ModelSpec::Network(_) => {
            &[Activity, Entropy, Occupation, Custom]
        }
        ModelSpec::Kmp(_) => &[Activity, Current, BondCurrent, BondActivity, Entropy, Occupation, Energy, Custom],
        ModelSpec::Ising(_) => &[Activity, Entropy, Occupation, Magnetisation, Energy, Custom],
        ModelSpec::Iid(_) | ModelSpec::Recursion(_) => &[Occupation, Custom],
        ModelSpec::Diffusion(_) => &[Current, Occupation, Custom],
    };
    if !possible.contains(&observable.kind) {
        let names: Vec<String> = possible.iter().map(|kind| serde_json::json!(kind).to_string()).collect();
        return Err(Error::at(
            "observable.kind",
            format!("is not defined for the kind \"{}\"; use {}", model.kind(), names.join(", ")),
        ));
    }
    if observable.by.is_some() && observable.kind != Entropy {
        return Err(Error::at("observable.by", "needs kind = \"entropy\""));
    }
    if observable.axis.is_some()
        && !(model.has_sites() && matches!(observable.kind, Current | BondCurrent | BondActivity))
    {
        return Err(Error::at("observable.axis", "picks the offset of a current on a lattice; remove it"));
    }
    match (observable.kind, &observable.jump, &observable.state) {
        (Custom, None, None) => Err(Error::at("observable.kind", "\"custom\" needs `jump`, `state` or both")),
        (Custom, ..) | (_, None, None) => Ok(()),
        (_, jump, _) => Err(Error::at(
            if jump.is_some() { "observable.jump" } else { "observable.state" },
            "needs kind = \"custom\"",
        )),
    }
}
