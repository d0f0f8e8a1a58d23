//! Builds the model once for each observable, and then for the sum of those that are tilted.

use super::build::model;
use super::files::Files;
use super::spec::{ObservableSpec, Spec};
use super::tilts::{Tilting, names};
use crate::error::{Error, Result};
use crate::measure::combine;
use crate::model::Model;
use std::sync::Arc;

/// The model with each observable, and that observable's factor in the sum that is tilted.
pub type Parts = Vec<(Arc<dyn Model>, f64)>;

/// The model of `spec` with another observable. In an error, `key` takes the place of `written`.
pub fn with_observable(
    spec: &mut Spec,
    observable: ObservableSpec,
    files: &mut Files,
    [written, key]: [&str; 2],
) -> Result<Arc<dyn Model>> {
    let own = spec.observable.replace(observable);
    let built = model(spec, files);
    spec.observable = own;
    built.map_err(|error| match error.key().and_then(|own| own.strip_prefix(written)) {
        Some(rest) => Error::at(format!("{key}{rest}"), error.message()),
        None => error,
    })
}

pub fn parts(spec: &mut Spec, files: &mut Files) -> Result<Parts> {
    if spec.observables.is_empty() {
        return Ok(vec![(model(spec, files)?, 1.0)]);
    }
    // An event needs no tilt.
    let is_untilted = (spec.observables.len() == 1 || spec.event.is_some()) && !spec.has_tilts();
    let first = (0..names(spec)?.len()).map(|index| f64::from(u8::from(index == 0)));
    let shares = if is_untilted { first.collect() } else { Tilting::of(spec)?.line().0 };
    shares.into_iter().enumerate().map(|(index, share)| Ok((part(spec, index, files)?, share))).collect()
}

fn part(spec: &mut Spec, index: usize, files: &mut Files) -> Result<Arc<dyn Model>> {
    with_observable(spec, spec.observables[index].clone(), files, ["observable", &format!("observable[{index}]")])
}

/// The first of the factors that are not 0 must be 1.
pub fn tilted_sum(parts: &Parts, spec: &mut Spec, files: &mut Files) -> Result<Arc<dyn Model>> {
    let first = parts.iter().position(|own| own.1 != 0.0).unwrap_or(0);
    combine(parts.iter().filter(|own| own.1 != 0.0).cloned().collect(), || part(spec, first, files))
}
