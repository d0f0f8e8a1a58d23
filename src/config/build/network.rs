//! `network`.

use super::{Names, increments};
use crate::config::model_spec::{NetworkSpec, ReactionSpec};
use crate::config::spec::ObservableSpec;
use crate::config::values::{Count, positive, rate};
use crate::config::{Files, sbml};
use crate::error::{Error, Result};
use crate::expr::is_name;
use crate::models::network::{LARGEST_COUNT, MOST_CHANGES, Network, Propensity, Reaction, Scheme};
use crate::models::{Model, Observable};
use crate::text::suggest;
use std::sync::Arc;

const LARGEST_COEFFICIENT: u32 = 10_000;

pub fn network(
    spec: &NetworkSpec,
    observable: &ObservableSpec,
    max_count: Option<Count>,
    files: &mut Files,
) -> Result<Arc<dyn Model>> {
    let mut scheme = match &spec.sbml {
        None => inline(spec)?,
        Some(_) if spec.reaction.is_some() => {
            return Err(Error::at("model.reaction", "the SBML file gives the reactions; remove these or `sbml`"));
        }
        Some(file) => {
            let read = files.get(file).and_then(|bytes| sbml::read(&bytes, spec).map_err(|error| error.within(file)));
            read.map_err(|error| error.blaming("model.sbml"))?
        }
    };
    if let Some(wide) = scheme.reactions.iter().find(|reaction| reaction.changes.len() > MOST_CHANGES) {
        return Err(Error::at(
            "model",
            format!("the reaction `{}` changes more than the limit of {MOST_CHANGES} species", wide.name),
        ));
    }
    let increment =
        increments(observable, &scheme.reactions.iter().map(|reaction| reaction.name.as_str()).collect::<Vec<_>>())?;
    scheme.reactions.iter_mut().for_each(|reaction| reaction.increment = increment(&reaction.name));
    let mut names = Names::new(scheme.species.iter().map(String::as_str), None)?;
    names.0.extend(scheme.derived.iter().chain(&scheme.constants).cloned());
    let state_term = names.state_term(observable, scheme.species.len())?;
    let highest = scheme.initial.iter().fold(1.0, |highest, count| count.max(highest)) as usize;
    let max_count = max_count.map(|cap| cap.within("exact.max_count", highest..=LARGEST_COUNT as usize)).transpose()?;
    let max_propensity = spec.max_propensity.map(|limit| positive("model.max_propensity", limit)).transpose()?;
    let entropy = observable.kind == Observable::Entropy;
    Ok(Arc::new(Network::new(scheme, state_term, entropy, max_propensity, max_count.map(|cap| cap as f64))?))
}

fn inline(spec: &NetworkSpec) -> Result<Scheme> {
    let given = spec.species.as_ref().filter(|species| !species.is_empty());
    let given = given
        .ok_or_else(|| Error::at("model.species", "is missing; add, say, species = { X = 10 }, or give `sbml`"))?;
    let (mut species, mut initial) = (Vec::new(), Vec::new());
    for (name, count) in given {
        let key = format!("model.species.{name}");
        if !is_name(name) {
            return Err(Error::at(key, "a species' name is letters, digits and _, and does not start with a digit"));
        }
        species.push(name.clone());
        initial.push(count.within(&key, 0..=LARGEST_COUNT as usize)? as f64);
    }
    let mut names = Names::new(species.iter().map(String::as_str), spec.parameters.as_ref())?;
    let listed = spec.reaction.as_ref().filter(|reactions| !reactions.is_empty());
    let listed =
        listed.ok_or_else(|| Error::at("model.reaction", "is missing; add at least one [[model.reaction]]"))?;
    let reactions = listed
        .iter()
        .enumerate()
        .map(|(index, one)| reaction(&format!("model.reaction[{index}]"), one, &species, &names));
    let reactions = reactions.collect::<Result<_>>()?;
    Ok(Scheme { constants: names.0.split_off(species.len()), species, initial, reactions, derived: Vec::new() })
}

fn reaction(key: &str, spec: &ReactionSpec, species: &[String], names: &Names) -> Result<Reaction> {
    let [reactants, products] =
        equation(&spec.equation, species).map_err(|error| error.blaming(format!("{key}.equation")))?;
    let rate_key = format!("{key}.rate");
    let propensity = match (&spec.rate, &spec.propensity) {
        (Some(formula), None) => {
            let constant = names.compile(&rate_key, formula)?.as_constant();
            let constant = constant.ok_or_else(|| Error::at(&rate_key, "depends on a count; call it `propensity`"))?;
            let reactants = Reaction::net_changes(reactants.iter().copied())
                .into_iter()
                .map(|(species, count)| (species, count as u32));
            Propensity::MassAction { rate: rate(&rate_key, constant)?, reactants: reactants.collect() }
        }
        (None, Some(formula)) => {
            let key = format!("{key}.propensity");
            let formula = names.compile(&key, formula)?;
            formula.as_constant().map_or(Ok(0.0), |constant| rate(&key, constant))?;
            Propensity::Formula(formula)
        }
        _ => return Err(Error::at(rate_key, "give either `rate` (mass action) or `propensity`")),
    };
    Ok(Reaction {
        name: spec.name.clone().unwrap_or_else(|| spec.equation.clone()),
        changes: Reaction::net_changes(reactants.into_iter().map(|(species, count)| (species, -count)).chain(products)),
        propensity,
        increment: 0.0,
    })
}

/// The (species, coefficient) on each side of the arrow.
fn equation(text: &str, species: &[String]) -> Result<[Vec<(usize, f64)>; 2]> {
    let text = text.replace("-->", "->").replace("=>", "->").replace('→', "->");
    let sides = text.split_once("->").filter(|(left, right)| !left.ends_with('<') && !right.contains("->"));
    let (left, right) = sides.ok_or_else(|| {
        Error::input("expected one arrow, as in \"2 X -> Y\"; a reversible reaction is written as two")
    })?;
    let term = |term: &str| {
        let (digits, name) = term.split_at(term.find(|c: char| !c.is_ascii_digit()).unwrap_or(term.len()));
        let name = name.trim_start_matches([' ', '*']);
        let coefficient = if digits.is_empty() {
            Some(1)
        } else {
            digits.parse().ok().filter(|count| (1..=LARGEST_COEFFICIENT).contains(count))
        };
        let coefficient = coefficient.ok_or_else(|| {
            Error::input(format!("the coefficient in `{term}` must be from 1 to {LARGEST_COEFFICIENT}"))
        })?;
        let unknown = || {
            Error::input(format!("`{name}` is not in `species`; {}", suggest(name, species.iter().map(String::as_str))))
        };
        Ok((species.iter().position(|known| known == name).ok_or_else(unknown)?, f64::from(coefficient)))
    };
    let side = |text: &str| match text.trim() {
        "" | "0" | "∅" => Ok(Vec::new()),
        terms => terms.split('+').map(str::trim).map(term).collect::<Result<_>>(),
    };
    Ok([side(left)?, side(right)?])
}
