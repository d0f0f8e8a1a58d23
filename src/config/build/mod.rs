//! Checks `[model]` and `[observable]` and builds the model. Defaults are written back, for the resolved config.

mod chain;
mod continuous;
mod lattice;
mod network;
mod particles;
mod terms;

pub use network::check_stored;

use super::files::Files;
use super::model_spec::ModelSpec;
use super::spec::{ObservableSpec, Spec};
use crate::error::{Error, Result};
use crate::model::{Model, Observable};
use std::sync::Arc;

pub fn model(spec: &mut Spec, files: &mut Files) -> Result<Arc<dyn Model>> {
    let model = spec
        .model
        .as_mut()
        .ok_or_else(|| Error::at("model", "is missing; `fkclone new KIND` prints a config to start from"))?;
    let missing = || Error::at("observable", "is missing; add an [observable] section with, say, kind = \"activity\"");
    let observable = spec.observable.as_ref().ok_or_else(missing)?;
    check_observable(model, observable)?;
    let max_count = spec.exact.as_ref().and_then(|exact| exact.max_count);
    if max_count.is_some() && !matches!(model, ModelSpec::Network(_)) {
        return Err(Error::at("exact.max_count", "applies to networks alone; remove it"));
    }
    let built: Result<Arc<dyn Model>> = match model {
        ModelSpec::Chain(chain) => chain::chain(chain, observable, files),
        ModelSpec::Walk(walk) => particles::walk(walk, observable),
        ModelSpec::Exclusion(exclusion) => lattice::exclusion(exclusion, observable),
        ModelSpec::East(east) => lattice::facilitated(east, false, observable),
        ModelSpec::Fa(fa) => lattice::facilitated(fa, true, observable),
        ModelSpec::Contact(contact) => lattice::contact(contact, observable),
        ModelSpec::Ising(ising) => lattice::ising(ising, observable),
        ModelSpec::Lattice(own) => lattice::rules(own, observable),
        ModelSpec::ZeroRange(zero_range) => particles::zero_range(zero_range, observable),
        ModelSpec::Inclusion(inclusion) => particles::inclusion(inclusion, observable),
        ModelSpec::Network(network) => network::network(network, observable, max_count, files),
        ModelSpec::Iid(draw) => continuous::iid(draw, observable),
        ModelSpec::Recursion(draw) => continuous::recursion(draw, observable),
        ModelSpec::Diffusion(diffusion) => continuous::diffusion(diffusion, observable),
    };
    // What the models themselves refuse is an observable that they cannot have.
    built.map_err(|error| error.blaming("observable.kind"))
}

fn check_observable(model: &ModelSpec, observable: &ObservableSpec) -> Result<()> {
    use Observable::*;
    let possible: &[Observable] = match model {
        ModelSpec::Chain(_) => &[Activity, Entropy, Custom],
        ModelSpec::Walk(_) => &[Activity, Current, BondCurrent, BondActivity, Entropy],
        ModelSpec::Exclusion(_) | ModelSpec::Lattice(_) => {
            &[Activity, Current, BondCurrent, BondActivity, Entropy, Occupation, Custom]
        }
        ModelSpec::East(_) | ModelSpec::Fa(_) | ModelSpec::Contact(_) | ModelSpec::Network(_) => {
            &[Activity, Entropy, Occupation, Custom]
        }
        ModelSpec::Ising(_) => &[Activity, Entropy, Occupation, Magnetisation, Energy],
        ModelSpec::ZeroRange(_) | ModelSpec::Inclusion(_) => {
            &[Activity, Current, BondCurrent, BondActivity, Entropy, Occupation]
        }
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
    match (observable.kind, &observable.jump, &observable.state) {
        (Custom, None, None) => Err(Error::at("observable.kind", "\"custom\" needs `jump`, `state` or both")),
        (Custom, ..) | (_, None, None) => Ok(()),
        (_, jump, _) => Err(Error::at(
            if jump.is_some() { "observable.jump" } else { "observable.state" },
            "needs kind = \"custom\"",
        )),
    }
}
