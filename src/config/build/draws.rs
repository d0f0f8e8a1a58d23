//! `iid` and `recursion`.

use super::terms::{Names, check_variables, entry};
use crate::config::files::Files;
use crate::config::model_spec::{ColumnSpec, Decimal, Distribution, DrawSpec, LawSpec};
use crate::config::spec::{ObservableSpec, Term};
use crate::config::values::{Formula, Formulas, finite};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::{Draw, Law, Model, Recursion};
use std::sync::Arc;

/// Each tilt that is tried takes a pass over measured values, and 40 bytes for each.
const MOST_VALUES: usize = 20_000_000;

/// The measured values, sorted.
fn data(spec: &LawSpec, key: &str, files: &mut Files) -> Result<Vec<f64>> {
    let file = spec.file.as_ref().ok_or_else(|| Error::at(key, "is missing; add, say, file = \"losses.csv\""))?;
    let column = spec.column.as_ref().map(|column| match column {
        ColumnSpec::Number(number) => number.0.to_string(),
        ColumnSpec::Name(name) => name.clone(),
    });
    let comma = spec.decimal.map(|mark| mark == Decimal::Comma);
    let read = files.column(file, column.as_deref(), spec.dataset.as_deref(), comma);
    let mut values = read.map_err(|error| error.blaming(key))?;
    if !(1..=MOST_VALUES).contains(&values.len()) {
        return Err(Error::at(key, format!("{file} holds {} values; give from 1 to {MOST_VALUES}", values.len())));
    }
    values.iter().try_for_each(|&value| finite(key, value).map(drop).map_err(|error| error.within("a value")))?;
    values.sort_by(f64::total_cmp);
    files.note(format!(
        "the {} values of {file} are taken for the whole law; no error bar allows for another sample giving another",
        values.len()
    ));
    Ok(values)
}

fn formula<'a>(spec: &'a mut LawSpec, key: &str) -> &'a mut Option<Formula> {
    match key {
        "mean" => &mut spec.mean,
        "sd" => &mut spec.sd,
        "rate" => &mut spec.rate,
        "p" => &mut spec.p,
        "n" => &mut spec.n,
        "low" => &mut spec.low,
        "high" => &mut spec.high,
        "shape" => &mut spec.shape,
        "mu" => &mut spec.mu,
        "sigma" => &mut spec.sigma,
        _ => &mut spec.scale,
    }
}

/// The draw in `slot`, whose keys stand in the table at `place`. `last` is the slot of t.
fn draw(
    spec: &mut LawSpec,
    place: &str,
    (names, slot, last): (&Names, usize, usize),
    files: &mut Files,
) -> Result<Draw> {
    let missing = || Error::at(format!("{place}.distribution"), "is missing; add, say, distribution = \"normal\"");
    let law = match spec.distribution.ok_or_else(missing)? {
        Distribution::Normal => Law::Normal,
        Distribution::Exponential => Law::Exponential,
        Distribution::Bernoulli => Law::Bernoulli,
        Distribution::Uniform => Law::Uniform,
        Distribution::Laplace => Law::Laplace,
        Distribution::Poisson => Law::Poisson,
        Distribution::Gamma => Law::Gamma,
        Distribution::Weibull => Law::Weibull,
        Distribution::Lognormal => Law::Lognormal,
        Distribution::Pareto => Law::Pareto,
        Distribution::Binomial => Law::Binomial,
        Distribution::Data => Law::Data(Arc::new(data(spec, &format!("{place}.file"), files)?)),
    };
    let taken = match law.keys() {
        [] => vec!["file", "column", "dataset", "decimal"],
        keys => keys.iter().map(|key| key.0).collect(),
    };
    if let Some(key) = spec.given().find(|key| *key != "distribution" && !taken.contains(key)) {
        let fault = format!("is not a key of this distribution, which takes `{}`", taken.join("` and `"));
        return Err(Error::at(format!("{place}.{key}"), fault));
    }
    let mut keys = [0.0; 3].map(Expr::constant);
    for (own, &(name, default)) in keys.iter_mut().zip(law.keys()) {
        let (key, value) = (format!("{place}.{name}"), formula(spec, name));
        *value = value.take().or(default.map(Formula::Number));
        *own = names
            .compile(&key, value.as_ref().ok_or_else(|| Error::at(&key, format!("is missing; add `{name} = …`")))?)?;
        if let Some(&later) = own.slots().iter().find(|&read| (slot..last).contains(read)) {
            let fault = format!(
                "reads `{0}` before it is drawn; a law may read only the draws listed before it",
                names.0[later].0
            );
            return Err(Error::at(key, fault));
        }
    }
    let draw = Draw { name: names.0[slot].0.clone(), law, keys };
    // A key that varies is checked at each step, and stands in here as a number that every law allows.
    let known = draw.known_keys();
    let is_known =
        |fault: &(usize, &str)| !known[fault.0].is_nan() && (draw.is_fixed() || !matches!(draw.law, Law::Uniform));
    match draw.law.fault(known.map(|key| if key.is_nan() { 1.0 } else { key }), false).filter(is_known) {
        Some((key, rule)) => Err(Error::at(
            format!("{place}.{}", draw.law.keys()[key].0),
            format!("is {}; it must be {rule}", known[key]),
        )),
        None => Ok(draw),
    }
}

/// A recursion, or without `has_variables` independent draws. With `watches_draws`, the draws of several are kept in the state.
pub fn draws(
    spec: &mut DrawSpec,
    (has_variables, watches_draws): (bool, bool),
    observable: &ObservableSpec,
    files: &mut Files,
) -> Result<Arc<dyn Model>> {
    let own_keys =
        [("next", spec.next.is_some()), ("initial", spec.initial.is_some()), ("variables", spec.variables.is_some())];
    if let Some((key, _)) = own_keys.into_iter().find(|own| own.1 && !has_variables) {
        return Err(Error::at(format!("model.{key}"), "belongs to kind = \"recursion\""));
    }
    if observable.jump.is_some() {
        return Err(Error::at("observable.jump", "this model has no jumps to count; give `state`, an expression"));
    }
    let variables = if has_variables { spec.variables.clone().unwrap_or(vec!["x".into()]) } else { Vec::new() };
    let drawn = spec
        .draws
        .as_ref()
        .map_or(vec![if has_variables { "z" } else { "x" }.into()], |all| all.keys().cloned().collect());
    let all = [variables.clone(), drawn.clone()].concat();
    has_variables.then(|| check_variables("model.variables", &variables)).transpose()?;
    check_variables("model.draws", &drawn)
        .and_then(|()| check_variables(if spec.draws.is_some() { "model.draws" } else { "model.variables" }, &all))?;
    let mut names = Names::new(all.iter().map(String::as_str), spec.parameters.as_ref())?;
    // A parameter that is called t goes first.
    names.0.push(("t".into(), Expr::slot(all.len())));

    let (mut single, first) = (LawSpec::NONE, variables.len());
    spec.swap_law(&mut single);
    let found = match (&mut spec.draws, single.given().next()) {
        (Some(_), Some(key)) => {
            Err(Error::at(format!("model.{key}"), "belongs in a table of `draws`, since this model has them"))
        }
        (Some(each), _) => (first..)
            .zip(each)
            .map(|(slot, (name, law))| draw(law, &format!("model.draws.{name}"), (&names, slot, all.len()), files))
            .collect(),
        (None, _) => draw(&mut single, "model", (&names, first, all.len()), files).map(|only| vec![only]),
    };
    spec.swap_law(&mut single);
    let each = |key: &str, formulas: &Formulas, shared: bool| -> Result<Vec<Expr>> {
        (0..first).map(|slot| names.compile(key, entry(key, formulas.items(), slot, first, shared)?)).collect()
    };
    let (draws, mut initial, mut next) = (found?, Vec::new(), Vec::new());
    if has_variables {
        let missing = || Error::at("model.next", "is missing; add, say, next = \"0.25*x + z\"");
        next = each("model.next", spec.next.as_ref().ok_or_else(missing)?, false)?;
        initial = each("model.initial", spec.initial.get_or_insert_default(), true)?;
        if initial.iter().any(|own| own.slots().iter().any(|&slot| slot < first)) {
            return Err(Error::at("model.initial", "may read the draws and the parameters, but no variable"));
        }
    }
    let keeps_draws = !has_variables || watches_draws && spec.draws.is_some();
    let term = names.state_term(observable, if has_variables { first } else { all.len() }, &mut ())?;
    let model = Arc::new(Recursion { variables, draws, initial, next, term, keeps_draws });
    match (watches_draws, &observable.state) {
        (true, Some(Term::Single(_))) if model.clone().state_function().is_none() => Err(Error::at(
            "observable.state",
            "reads the draw beside other observables or measures; name it, as in draws.z = { … }",
        )),
        _ => Ok(model),
    }
}
