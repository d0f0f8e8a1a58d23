//! `walk`.

use super::terms::Names;
use crate::config::model_spec::WalkSpec;
use crate::config::spec::ObservableSpec;
use crate::config::values::{Count, Formula, rate};
use crate::error::Result;
use crate::model::{Model, Walk};
use std::sync::Arc;

pub fn walk(spec: &mut WalkSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let dimension = spec.dimension.get_or_insert(Count(1)).within("model.dimension", 1..=1000)?;
    let names = Names::new([], spec.parameters.as_ref())?;
    let of = |key: &str, formula: &Formula| rate(key, names.number(key, formula)?);
    let rates =
        [of("model.forward", &spec.forward)?, of("model.backward", spec.backward.get_or_insert(spec.forward.clone()))?];
    Ok(Arc::new(Walk::new(dimension, spec.radius.within("model.radius", 1..=1_000_000_000)?, rates, observable.kind)?))
}
