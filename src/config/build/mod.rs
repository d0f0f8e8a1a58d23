//! Checks `[model]` and `[observable]` and builds the model. Defaults are written back, for the resolved config.

mod chain;
mod continuous;
mod lattice;
mod network;
mod particles;

pub use network::check_stored;

use super::Files;
use super::model_spec::{ModelSpec, Parameters};
use super::spec::{ObservableSpec, Spec, Term};
use super::values::{Formula, finite};
use crate::error::{Error, Result};
use crate::expr::{self, Expr};
use crate::models::{Model, Observable};
use crate::text::suggest;
use std::collections::HashSet;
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

/// The names in a model's expressions.
struct Names(Vec<(String, Expr)>);

impl Names {
    /// `variables` take the slots in their order.
    fn new<'a>(variables: impl IntoIterator<Item = &'a str>, parameters: Option<&Parameters>) -> Result<Self> {
        let mut names: Vec<(String, Expr)> =
            variables.into_iter().enumerate().map(|(slot, name)| (name.into(), Expr::slot(slot))).collect();
        let taken: HashSet<String> = names.iter().map(|(name, _)| name.clone()).collect();
        for (name, &value) in parameters.into_iter().flatten() {
            let key = format!("model.parameters.{name}");
            if !expr::is_name(name) || taken.contains(name) {
                return Err(Error::at(key, "choose another name: letters, digits and _, and not that of a variable"));
            }
            names.push((name.clone(), Expr::constant(finite(&key, value)?)));
        }
        Ok(Self(names))
    }

    fn compile(&self, key: &str, formula: &Formula) -> Result<Expr> {
        let expr = match formula {
            Formula::Number(value) => Expr::constant(*value),
            Formula::Text(text) => expr::parse(text, &self.0).map_err(|error| error.blaming(key))?,
        };
        expr.as_constant().map_or(Ok(0.0), |value| finite(key, value))?;
        Ok(expr)
    }

    /// f: the expression in `state`, or for `occupation` the sum of the first `width` slots.
    fn state_term(&self, observable: &ObservableSpec, width: usize) -> Result<Expr> {
        // Summed by halves, so that the tree stays shallow for any number of species.
        fn total(slots: std::ops::Range<usize>) -> Expr {
            let middle = slots.start + slots.len() / 2;
            if slots.len() == 1 { Expr::slot(middle) } else { total(slots.start..middle) + total(middle..slots.end) }
        }
        match &observable.state {
            None if observable.kind == Observable::Occupation => Ok(total(0..width)),
            None => Ok(Expr::constant(0.0)),
            Some(Term::Single(formula)) => self.compile("observable.state", formula),
            Some(_) => Err(Error::at("observable.state", "expected an expression in quotes")),
        }
    }
}

/// g by the name of a rule or reaction, from `jump = { name = 1 }`.
fn increments<'a>(observable: &'a ObservableSpec, known: &[&str]) -> Result<impl Fn(&str) -> f64 + 'a> {
    let table = match &observable.jump {
        None => None,
        Some(Term::Named(table)) => Some(table),
        Some(_) => {
            return Err(Error::at(
                "observable.jump",
                format!("expected a table such as {{ \"{}\" = 1 }}", known.first().unwrap_or(&"name")),
            ));
        }
    };
    let listed: HashSet<&str> = known.iter().copied().collect();
    for (name, &value) in table.into_iter().flatten() {
        let key = format!("observable.jump.{name}");
        if !listed.contains(name.as_str()) {
            return Err(Error::at(
                key,
                format!("no rule or reaction has this name; {}", suggest(name, known.iter().copied())),
            ));
        }
        finite(&key, value)?;
    }
    let otherwise = if observable.kind == Observable::Activity { 1.0 } else { 0.0 };
    Ok(move |name: &str| table.and_then(|table| table.get(name)).copied().unwrap_or(otherwise))
}

/// `state` as a list of `length` numbers, one for each `item`.
fn state_vector(term: &Term, length: usize, item: &str) -> Result<Vec<f64>> {
    match term {
        Term::Vector(items) if items.len() == length => {
            items.iter().map(|item| Ok(Names(Vec::new()).compile("observable.state", item)?.at(&[]))).collect()
        }
        _ => Err(Error::at("observable.state", format!("expected a list of {length} numbers, one for each {item}"))),
    }
}
