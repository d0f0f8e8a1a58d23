//! `network`.

use super::terms::{Names, Time, increments};
use crate::config::files::Files;
use crate::config::model_spec::{ModelSpec, NetworkSpec, ReactionSpec};
use crate::config::sbml;
use crate::config::spec::{EntropyBy, ObservableSpec, Spec, Term};
use crate::config::values::{Count, Formula, positive, rate};
use crate::error::{Error, Result};
use crate::expr::{Expr, is_name};
use crate::model::network::channels::{Channel, by_channel, by_state};
use crate::model::network::{LARGEST_COUNT, MOST_CHANGES, Network, Propensity, Reaction, Reactions};
use crate::model::{Model, Observable};
use crate::text::suggest;
use indexmap::IndexMap;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

const LARGEST_COEFFICIENT: u32 = 10_000;
/// With a rate that depends on time, each molecule that a reaction takes is a factor in a formula.
const HIGHEST_DRIVEN_ORDER: f64 = 100.0;

pub fn network(
    spec: &mut NetworkSpec,
    observable: &ObservableSpec,
    max_count: Option<Count>,
    files: &mut Files,
) -> Result<Arc<dyn Model>> {
    let (mut scheme, splits) = match &spec.sbml {
        None if spec.system_size.is_some() => {
            return Err(Error::at(
                "model.system_size",
                "applies to `sbml` alone, since `species` gives counts; remove it",
            ));
        }
        None => (inline(spec)?, Vec::new()),
        Some(_) if spec.reaction.is_some() => {
            return Err(Error::at("model.reaction", "the SBML file gives the reactions; remove these or `sbml`"));
        }
        Some(file) => {
            let observed = match &observable.state {
                Some(Term::Single(formula)) => words(formula).collect(),
                _ => HashSet::new(),
            };
            let read = files
                .get(file)
                .and_then(|bytes| sbml::read(&bytes, spec, &observed).map_err(|error| error.within(file)));
            read.map_err(|error| error.blaming("model.sbml"))?
        }
    };
    // This marks a stored run as one whose reversible reactions were split; see `check_stored`.
    if !splits.is_empty() {
        spec.system_size.get_or_insert(1.0);
    }
    if let Some(wide) = scheme.reactions.iter().find(|reaction| reaction.changes.len() > MOST_CHANGES) {
        return Err(Error::at(
            "model",
            format!("the reaction `{}` changes more than the limit of {MOST_CHANGES} species", wide.name),
        ));
    }

    let mut names = Names::new(scheme.species.iter().map(String::as_str), None)?;
    names.0.extend(scheme.derived.iter().chain(&scheme.constants).cloned());
    let mut time = Time(spec.period.map(|_| scheme.species.len()));
    set_increments(&mut scheme.reactions, &splits, observable, &names, &time)?;
    let state_term = names.state_term(observable, scheme.species.len(), &mut time)?;
    let highest = scheme.initial.iter().fold(1.0, |highest, count| count.max(highest)) as usize;
    let max_count = max_count.map(|cap| cap.within("exact.max_count", highest..=LARGEST_COUNT as usize)).transpose()?;
    let max_propensity = spec.max_propensity.map(|limit| positive("model.max_propensity", limit)).transpose()?;
    let channels = channels(spec, &scheme.reactions, &splits)?;
    let parallel = match (observable.kind, observable.by) {
        (Observable::Entropy, Some(EntropyBy::Channel)) => Some(by_channel(&channels)?),
        (Observable::Entropy, _) => Some(by_state(&channels)?),
        _ => None,
    };
    let max_count = max_count.map(|cap| cap as f64);
    Ok(Arc::new(Network::new(scheme, state_term, parallel, spec.period, max_propensity, max_count)))
}

/// The reactions with their stated reverses. The halves of a split SBML reaction are each other's.
fn channels<'a>(spec: &NetworkSpec, reactions: &'a [Reaction], splits: &[sbml::Split]) -> Result<Vec<Channel<'a>>> {
    let plain = |own: &'a Reaction| Channel { name: &own.name, changes: &own.changes, sides: None, reverse: None };
    let mut channels: Vec<Channel> = reactions.iter().map(plain).collect();
    splits.iter().for_each(|split| channels[split.forward].reverse = Some(split.forward + 1));
    let Some((listed, species)) = spec.reaction.as_ref().zip(spec.species.as_ref()) else { return Ok(channels) };
    for (index, (written, channel)) in listed.iter().zip(&mut channels).enumerate() {
        channel.sides = Some(equation(&written.equation, species)?.map(Reaction::net_changes));
        let Some(name) = &written.reverse else { continue };
        let undone = Reaction::net_changes(channel.changes.iter().map(|&(species, change)| (species, -change)));
        channel.reverse = reactions.iter().position(|other| other.name == *name && other.changes == undone);
        if channel.reverse.is_none() {
            let fault = if reactions.iter().any(|other| other.name == *name) {
                format!("`{name}` does not undo the change that `{}` makes", channel.name)
            } else {
                format!("no reaction has this name; {}", suggest(name, reactions.iter().map(|other| &other.name[..])))
            };
            return Err(Error::at(format!("model.reaction[{index}].reverse"), fault));
        }
    }
    Ok(channels)
}

/// Whether a formula reads no count.
fn is_of_time_alone(formula: &Expr, time: &Time) -> bool {
    formula.slots().into_iter().all(|slot| Some(slot) == time.0)
}

/// Version 0.1 could take a net rate for one propensity, and such a run must not go on as another process.
pub fn check_stored(stored: &Spec, rebuilt: &Spec) -> Result<()> {
    match (&stored.model, &rebuilt.model) {
        (Some(ModelSpec::Network(old)), Some(ModelSpec::Network(new))) if old.system_size != new.system_size => {
            Err(Error::input(
                "the stored run took the net rate of a reversible SBML reaction for one propensity, so its results \
                 are wrong; start it again",
            ))
        }
        _ => Ok(()),
    }
}

/// The name of a split reaction counts its net flux, on top of what the names of its halves count.
fn set_increments(
    reactions: &mut [Reaction],
    splits: &[sbml::Split],
    observable: &ObservableSpec,
    known: &Names,
    time: &Time,
) -> Result<()> {
    let names = splits.iter().map(|split| &split.name).chain(reactions.iter().map(|reaction| &reaction.name));
    let formula = increments(observable, &names.map(String::as_str).collect::<Vec<_>>())?;
    let increment = |name: &str| {
        let (key, formula) = formula(name);
        Some(known.compile_with(&key, &formula, &mut time.clone())?)
            .filter(|increment| is_of_time_alone(increment, time))
            .ok_or_else(|| Error::at(key, "must be a number, or an expression in the parameters alone"))
    };
    for reaction in reactions.iter_mut() {
        reaction.increment = increment(&reaction.name)?;
    }
    for split in splits.iter().filter(|_| observable.jump.is_some()) {
        for (half, sign) in reactions[split.forward..].iter_mut().zip([1.0, -1.0]) {
            half.increment = half.increment.clone() + Expr::constant(sign) * increment(&split.name)?;
        }
    }
    Ok(())
}

/// Every name in a formula, among other words.
fn words(formula: &Formula) -> impl Iterator<Item = &str> {
    let text = if let Formula::Text(text) = formula { text.as_str() } else { "" };
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
}

/// Names with an index, so that the work on one formula does not grow with the network.
struct IndexedNames<'a> {
    all: &'a Names,
    index: HashMap<&'a str, &'a (String, Expr)>,
    time: Time,
}

impl<'a> IndexedNames<'a> {
    fn new(all: &'a Names, time: Time) -> Self {
        Self { all, index: all.0.iter().map(|entry| (entry.0.as_str(), entry)).collect(), time }
    }

    fn compile(&self, key: &str, formula: &Formula) -> Result<Expr> {
        let used = Names(words(formula).filter_map(|word| self.index.get(word).copied().cloned()).collect());
        // The same fault, found among all names, can suggest the one that was meant.
        let compile = |names: &Names| names.compile_with(key, formula, &mut self.time.clone());
        compile(&used).or_else(|_| compile(self.all))
    }
}

fn inline(spec: &NetworkSpec) -> Result<Reactions> {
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
    let indexed = IndexedNames::new(&names, Time(spec.period.map(|_| species.len())));
    let reactions = listed
        .iter()
        .enumerate()
        .map(|(index, one)| reaction(&format!("model.reaction[{index}]"), one, given, &indexed));
    let reactions = reactions.collect::<Result<_>>()?;
    Ok(Reactions { constants: names.0.split_off(species.len()), species, initial, reactions, derived: Vec::new() })
}

fn reaction(
    key: &str,
    spec: &ReactionSpec,
    species: &IndexMap<String, Count>,
    names: &IndexedNames,
) -> Result<Reaction> {
    let [reactants, products] =
        equation(&spec.equation, species).map_err(|error| error.blaming(format!("{key}.equation")))?;
    let rate_key = format!("{key}.rate");
    let propensity = match (&spec.rate, &spec.propensity) {
        (Some(formula), None) => {
            let formula = names.compile(&rate_key, formula)?;
            if !is_of_time_alone(&formula, &names.time) {
                return Err(Error::at(&rate_key, "depends on a count; call it `propensity`"));
            }
            let taken = Reaction::net_changes(reactants.iter().copied());
            let order: f64 = taken.iter().map(|own| own.1).sum();
            let reactants: Vec<_> = taken.into_iter().map(|(species, count)| (species, count as u32)).collect();
            match formula.as_constant() {
                Some(constant) => Propensity::MassAction { rate: rate(&rate_key, constant)?, reactants },
                None if order <= HIGHEST_DRIVEN_ORDER => Propensity::driven(formula, &reactants),
                None => {
                    let fault = format!(
                        "depends on `t`, for which a reaction may take at most {HIGHEST_DRIVEN_ORDER} molecules"
                    );
                    return Err(Error::at(&rate_key, fault));
                }
            }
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
        increment: Expr::constant(0.0),
    })
}

/// The (species, coefficient) on each side of the arrow.
fn equation(text: &str, species: &IndexMap<String, Count>) -> Result<[Vec<(usize, f64)>; 2]> {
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
            Error::input(format!("`{name}` is not in `species`; {}", suggest(name, species.keys().map(String::as_str))))
        };
        Ok((species.get_index_of(name).ok_or_else(unknown)?, f64::from(coefficient)))
    };
    let side = |text: &str| match text.trim() {
        "" | "0" | "∅" => Ok(Vec::new()),
        terms => terms.split('+').map(str::trim).map(term).collect::<Result<_>>(),
    };
    Ok([side(left)?, side(right)?])
}
