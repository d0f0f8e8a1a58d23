//! `walk`, `zero-range` and `inclusion`.

use super::lattice::{MOST_SITES, particle_count, site_values};
use super::terms::Names;
use crate::config::model_spec::{InclusionSpec, SiteValues, WalkSpec, ZeroRangeSpec};
use crate::config::spec::ObservableSpec;
use crate::config::values::{Count, rate};
use crate::error::{Error, Result};
use crate::model::particles::{Hopping, Particles};
use crate::model::{Model, Observable, Walk};
use std::sync::Arc;

const MOST_PARTICLES: usize = 10_000_000;

pub fn walk(spec: &mut WalkSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let dimension = spec.dimension.get_or_insert(Count(1)).within("model.dimension", 1..=1000)?;
    let rates =
        [rate("model.forward", spec.forward)?, rate("model.backward", *spec.backward.get_or_insert(spec.forward))?];
    Ok(Arc::new(Walk::new(dimension, spec.radius.within("model.radius", 1..=1_000_000_000)?, rates, observable.kind)?))
}

/// `hopping` is given the number of particles.
fn ring(
    (sites, particles, initial): (Count, Option<Count>, Option<&SiteValues>),
    [right, left]: [f64; 2],
    observable: Observable,
    hopping: impl FnOnce(usize) -> Result<Hopping>,
) -> Result<Arc<dyn Model>> {
    // On two sites a hop to the right and one to the left are the same transition.
    let sites = sites.within("model.sites", 2 + usize::from(observable == Observable::Entropy)..=MOST_SITES)?;
    let initial = initial.map(|initial| site_values(initial, sites, MOST_PARTICLES as u64)).transpose()?;
    let particles = particle_count(particles, initial.as_deref(), MOST_PARTICLES)?;
    let particles =
        particles.ok_or_else(|| Error::at("model.particles", "is missing; add `particles = …` or `initial`"))?;
    let factors = [rate("model.right", right)?, rate("model.left", left)?];
    Ok(Arc::new(Particles::new(sites, particles, initial, hopping(particles)?, factors, observable)?))
}

pub fn zero_range(spec: &ZeroRangeSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let formula = Names::new(["n"], spec.parameters.as_ref())?.compile("model.rate", &spec.rate)?;
    let leaving = |n: usize| match n {
        0 => Ok(0.0),
        _ => rate("model.rate", formula.at(&[n as f64])).map_err(|error| error.within(format!("at n = {n}"))),
    };
    let hopping = |particles: usize| Ok(Hopping::ZeroRange((0..=particles).map(leaving).collect::<Result<_>>()?));
    ring((spec.sites, spec.particles, spec.initial.as_ref()), [spec.right, spec.left], observable.kind, hopping)
}

pub fn inclusion(spec: &InclusionSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let hopping = |_| Ok(Hopping::Inclusion { d: rate("model.d", spec.d)? });
    ring((spec.sites, spec.particles, spec.initial.as_ref()), [spec.right, spec.left], observable.kind, hopping)
}
