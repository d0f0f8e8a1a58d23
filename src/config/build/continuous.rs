//! The kinds with a real state: `iid`, `recursion` and `diffusion`.

use super::terms::Names;
use crate::config::files::Files;
use crate::config::model_spec::{ColumnSpec, Decimal, DiffusionSpec, Distribution, DrawSpec};
use crate::config::spec::{ObservableSpec, Term};
use crate::config::values::{Formula, Reals, finite, positive, rate};
use crate::error::{Error, Result};
use crate::expr::{Expr, is_name};
use crate::model::{Axis, Diffusion, Iid, Law, Model, Observable, Recursion};
use std::sync::Arc;

const MOST_VARIABLES: usize = 256;
/// Each tilt that is tried takes a pass over measured values, and 40 bytes for each.
const MOST_VALUES: usize = 20_000_000;

/// The measured values, sorted.
fn data(spec: &DrawSpec, files: &mut Files) -> Result<Vec<f64>> {
    const KEY: &str = "model.file";
    let file = spec.file.as_ref().ok_or_else(|| Error::at(KEY, "is missing; add, say, file = \"losses.csv\""))?;
    let column = spec.column.as_ref().map(|column| match column {
        ColumnSpec::Number(number) => number.0.to_string(),
        ColumnSpec::Name(name) => name.clone(),
    });
    let comma = spec.decimal.map(|mark| mark == Decimal::Comma);
    let read = files.column(file, column.as_deref(), spec.dataset.as_deref(), comma);
    let mut values = read.map_err(|error| error.blaming(KEY))?;
    if !(1..=MOST_VALUES).contains(&values.len()) {
        return Err(Error::at(KEY, format!("{file} holds {} values; give from 1 to {MOST_VALUES}", values.len())));
    }
    values.iter().try_for_each(|&value| finite(KEY, value).map(drop).map_err(|error| error.within("a value")))?;
    values.sort_by(f64::total_cmp);
    files.note(format!(
        "the {} values of {file} are taken for the whole law; no error bar allows for another sample giving another",
        values.len()
    ));
    Ok(values)
}

fn law(spec: &mut DrawSpec, files: &mut Files) -> Result<Law> {
    let (mut used, names) = (Vec::new(), Names::new([], spec.parameters.as_ref())?);
    let mut take =
        |name: &'static str, value: &mut Option<Formula>, default: Option<f64>, check: fn(&str, f64) -> Result<f64>| {
            used.push(name);
            *value = value.take().or(default.map(Formula::Number));
            let key = format!("model.{name}");
            let formula = value.as_ref().ok_or_else(|| Error::at(&key, format!("is missing; add `{name} = …`")))?;
            check(&key, names.number(&key, formula)?)
        };
    let law = match spec.distribution {
        Distribution::Normal => Law::Normal {
            mean: take("mean", &mut spec.mean, Some(0.0), finite)?,
            sd: take("sd", &mut spec.sd, Some(1.0), positive)?,
        },
        Distribution::Exponential => Law::Exponential { rate: take("rate", &mut spec.rate, Some(1.0), positive)? },
        Distribution::Bernoulli => Law::Bernoulli { p: take("p", &mut spec.p, None, rate)? },
        Distribution::Uniform => Law::Uniform {
            low: take("low", &mut spec.low, Some(0.0), finite)?,
            high: take("high", &mut spec.high, Some(1.0), finite)?,
        },
        Distribution::Laplace => Law::Laplace {
            mean: take("mean", &mut spec.mean, Some(0.0), finite)?,
            scale: take("scale", &mut spec.scale, Some(1.0), positive)?,
        },
        Distribution::Poisson => Law::Poisson { mean: take("mean", &mut spec.mean, None, positive)? },
        Distribution::Data => {
            used.extend(["file", "column", "dataset", "decimal"]);
            Law::Data(data(spec, files)?)
        }
    };
    let given = [
        ("mean", spec.mean.is_some()),
        ("sd", spec.sd.is_some()),
        ("rate", spec.rate.is_some()),
        ("p", spec.p.is_some()),
        ("low", spec.low.is_some()),
        ("high", spec.high.is_some()),
        ("scale", spec.scale.is_some()),
        ("file", spec.file.is_some()),
        ("column", spec.column.is_some()),
        ("dataset", spec.dataset.is_some()),
        ("decimal", spec.decimal.is_some()),
    ];
    if let Some((name, _)) = given.iter().find(|(name, is_given)| *is_given && !used.contains(name)) {
        return Err(Error::at(
            format!("model.{name}"),
            format!("is not a key of this distribution, which takes `{}`", used.join("` and `")),
        ));
    }
    match law {
        Law::Bernoulli { p } if p > 1.0 => Err(Error::at("model.p", "is a probability; give at most 1")),
        Law::Uniform { low, high } if low >= high => {
            Err(Error::at("model.high", format!("must be above `low`, {low}")))
        }
        Law::Poisson { mean } if mean > Law::LARGEST_MEAN => Err(Error::at("model.mean", "must be at most 1e15")),
        _ => Ok(law),
    }
}

fn step_term(spec: &DrawSpec, observable: &ObservableSpec) -> Result<Expr> {
    if observable.jump.is_some() {
        return Err(Error::at("observable.jump", "this model has no jumps to count; give `state`, an expression in x"));
    }
    Names::new(["x"], spec.parameters.as_ref())?.state_term(observable, 1, &mut ())
}

pub fn iid(spec: &mut DrawSpec, observable: &ObservableSpec, files: &mut Files) -> Result<Arc<dyn Model>> {
    if spec.next.is_some() || spec.initial.is_some() {
        return Err(Error::at(
            if spec.next.is_some() { "model.next" } else { "model.initial" },
            "belongs to kind = \"recursion\"",
        ));
    }
    Ok(Arc::new(Iid { law: law(spec, files)?, term: step_term(spec, observable)? }))
}

pub fn recursion(spec: &mut DrawSpec, observable: &ObservableSpec, files: &mut Files) -> Result<Arc<dyn Model>> {
    let next =
        spec.next.as_ref().ok_or_else(|| Error::at("model.next", "is missing; add, say, next = \"0.25*x + z\""))?;
    let next = Names::new(["x", "z"], spec.parameters.as_ref())?.compile("model.next", next)?;
    let initial = finite("model.initial", *spec.initial.get_or_insert(0.0))?;
    Ok(Arc::new(Recursion { law: law(spec, files)?, initial, next, term: step_term(spec, observable)? }))
}

/// The entry for one of `width` variables; where `shared`, a single entry serves them all.
fn entry<'a, T>(key: &str, items: &'a [T], slot: usize, width: usize, shared: bool) -> Result<&'a T> {
    match items {
        [one] if shared => Ok(one),
        _ if items.len() == width => Ok(&items[slot]),
        _ => Err(Error::at(key, format!("has {} entries; give {width}, one for each of `variables`", items.len()))),
    }
}

pub fn diffusion(spec: &mut DiffusionSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let variables = spec.variables.get_or_insert_with(|| vec!["x".into()]);
    let width = variables.len();
    let unfit = |slot: usize| {
        !is_name(&variables[slot]) || variables[slot] == "t" || variables[..slot].contains(&variables[slot])
    };
    if !(1..=MOST_VARIABLES).contains(&width) || (0..width).any(unfit) {
        return Err(Error::at(
            "model.variables",
            format!("give from 1 to {MOST_VARIABLES} different names, none of them t"),
        ));
    }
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
            noise: formula("model.noise", spec.noise.items(), true)?,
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
