//! `walk`.

use super::terms::Names;
use crate::config::model_spec::WalkSpec;
use crate::config::spec::{ObservableSpec, Term};
use crate::config::values::{Count, Formula, rate};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::{Model, Observable, Walk};
use std::sync::Arc;

pub fn walk(spec: &mut WalkSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let dimension = spec.dimension.get_or_insert(Count(1)).within("model.dimension", 1..=1000)?;
    let names = Names::new([], spec.parameters.as_ref())?;
    let of = |key: &str, formula: &Formula| rate(key, names.number(key, formula)?);
    let rates =
        [of("model.forward", &spec.forward)?, of("model.backward", spec.backward.get_or_insert(spec.forward.clone()))?];
    let mut walk =
        Walk::new(dimension, spec.radius.within("model.radius", 1..=1_000_000_000)?, rates, observable.kind)?;
    let mut names = names;
    names.add_coordinates(dimension);
    walk.state_term = names.state_term(observable, dimension, &mut ())?;
    walk.jump_term = match &observable.jump {
        Some(Term::Single(formula)) => Some(names.compile("observable.jump", formula)?),
        Some(_) => return Err(Error::at("observable.jump", "expected an expression in x, y and z, in quotes")),
        None => (observable.kind == Observable::Custom).then(|| Expr::constant(0.0)),
    };
    Ok(Arc::new(walk))
}
