//! `diffusion`.

use super::terms::{Names, check_variables, entry};
use crate::config::model_spec::{DiffusionSpec, NoiseSpec};
use crate::config::spec::{ObservableSpec, Term};
use crate::config::values::{Formula, Reals, finite, positive};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::{Axis, Diffusion, Model, Observable};
use std::sync::Arc;

/// The factors of the noises in the variable of this `slot` that are not 0.
fn noises(spec: &NoiseSpec, names: &Names, slot: usize, width: usize) -> Result<Vec<(usize, Expr)>> {
    const KEY: &str = "model.noise";
    let (first, row) = match spec {
        NoiseSpec::Own(each) => (slot, std::slice::from_ref(entry(KEY, each.items(), slot, width, true)?)),
        NoiseSpec::Matrix(rows) => match entry(KEY, rows, slot, width, false)? {
            row if row.len() == rows[0].len() && (1..=4 * width.max(64)).contains(&row.len()) => (0, &row[..]),
            _ => {
                return Err(Error::at(
                    KEY,
                    "needs rows of one length, with an entry for each noise, and at most 256 or four for each variable",
                ));
            }
        },
    };
    let all: Vec<(usize, Expr)> =
        (first..).zip(row).map(|(noise, own)| Ok((noise, names.compile(KEY, own)?))).collect::<Result<_>>()?;
    Ok(all.into_iter().filter(|own| own.1.as_constant() != Some(0.0)).collect())
}

pub fn diffusion(spec: &mut DiffusionSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let variables = spec.variables.get_or_insert_with(|| vec!["x".into()]);
    let width = variables.len();
    check_variables("model.variables", variables)?;
    let names = Names::new(variables.iter().map(String::as_str).chain(["t"]), spec.parameters.as_ref())?;
    let initial = spec.initial.get_or_insert(Reals::One(0.0));
    let mut axes = Vec::new();
    for (slot, name) in variables.iter().enumerate() {
        let formula =
            |key: &str, items: &[Formula], shared: bool| names.compile(key, entry(key, items, slot, width, shared)?);
        let current = match &observable.jump {
            None => Expr::constant(f64::from(u8::from(observable.kind == Observable::Current && slot == 0))),
            Some(Term::Single(one)) => formula("observable.jump", std::slice::from_ref(one), false)?,
            Some(Term::Vector(each)) => formula("observable.jump", each, false)?,
            Some(_) => {
                return Err(Error::at("observable.jump", "expected an expression in quotes, or one for each variable"));
            }
        };
        axes.push(Axis {
            name: name.clone(),
            initial: finite("model.initial", *entry("model.initial", initial.items(), slot, width, true)?)?,
            drift: formula("model.drift", spec.drift.items(), false)?,
            noises: noises(&spec.noise, &names, slot, width)?,
            current,
        });
    }
    Ok(Arc::new(Diffusion {
        axes,
        state_term: names.state_term(observable, width, &mut ())?,
        step: positive("model.step", spec.step)?,
        period: spec.period,
    }))
}
