//! `chain`.

mod formulas;
mod located;
mod observable;
mod rounding;
mod transitions;

use super::terms::{Names, Time};
use crate::config::files::Files;
use crate::config::matrix_file::{Remarks, Role, States};
use crate::config::model_spec::{ChainSpec, ChainStart};
use crate::config::spec::ObservableSpec;
use crate::config::values::{Count, rate};
use crate::error::{Error, Result};
use crate::exact::{list_states, solve_periodic, stationary_law};
use crate::expr::Expr;
use crate::model::{Chain, Graph, MOST_STATES, Model, Observable, PeriodicChain};
use crate::text::suggest;
use formulas::{Language, on_transitions};
use located::{Source, remarking};
use std::sync::Arc;

const INITIAL: &str = "model.initial";

/// States and their weights.
type Law = Vec<(usize, f64)>;

pub fn chain(spec: &mut ChainSpec, observable: &ObservableSpec, files: &mut Files) -> Result<Arc<dyn Model>> {
    let language = Language { names: Names::new([], spec.parameters.as_ref())?, time: Time(spec.period.map(|_| 0)) };
    let (source, mut matrix, varying) = match (&spec.rates, &spec.probabilities) {
        (Some(rates), None) => Source::read("model.rates", rates, Role::Rates, &language, files)?,
        (None, Some(_)) if spec.period.is_some() => {
            return Err(Error::at("model.period", "needs `rates`, in continuous time; remove it"));
        }
        (None, Some(probabilities)) => {
            Source::read("model.probabilities", probabilities, Role::Probabilities, &language, files)?
        }
        _ => {
            return Err(Error::at(
                "model.rates",
                "give either `rates` (continuous time) or `probabilities` (discrete time)",
            ));
        }
    };
    let has_diagonal = |row: usize| matrix.entries.iter().any(|entry| entry.place() == (row as u32, row as u32));
    if let Some((row, ..)) = varying.iter().find(|entry| has_diagonal(entry.0)) {
        return Err(Error::at(format!("model.rates[{row}][{row}]"), "must be 0 in a row that depends on `t`"));
    }
    let discrete = spec.probabilities.is_some();
    let are_loops_counted = observable.jump.is_some() && spec.period.is_none() && !files.are_read_literally();
    let (states, mut graph) = source.remarking(files, |remarks| {
        transitions::tidy(&mut matrix, (discrete, are_loops_counted), &source, remarks)?;
        let states = States::of(&matrix, remarks);
        let graph = transitions::graph(&matrix, (&states, false), discrete, &source, remarks)?;
        Ok((states, graph))
    })?;
    let start = spec.initial.get_or_insert(ChainStart::Named("stationary".into()));
    let is_stationary = matches!(start, ChainStart::Named(name) if name.eq_ignore_ascii_case("stationary"));
    let initial = match start {
        _ if is_stationary && states.first == 1 => {
            stationary(&transitions::graph(&matrix, (&states, true), discrete, &source, &mut Remarks::default())?)
        }
        _ if is_stationary => stationary(&graph),
        ChainStart::Named(name) => named(name, &states, files),
        ChainStart::Index(index) => remarking(INITIAL, None, files, |remarks| indexed(*index, &states, remarks)),
        ChainStart::Law(law) => remarking(INITIAL, None, files, |remarks| distribution(law, &states, remarks)),
    }?;
    let terms = observable::observe(&mut graph, &states, observable, &language, files)?;
    let labelled = |mut chain: Chain| {
        chain.labels = states.labels().to_vec();
        chain
    };
    let Some(period) = spec.period else { return Ok(Arc::new(labelled(Chain::new(graph, initial)))) };
    let is_entropy = observable.kind == Observable::Entropy;
    let mut chain = PeriodicChain {
        period,
        rates: on_transitions(&graph, &graph.rates, varying),
        increments: (!is_entropy).then(|| on_transitions(&graph, &graph.increments, terms.jumps)),
        state_terms: terms.states.unwrap_or_else(|| vec![Expr::constant(0.0); graph.states()]),
        outline: Chain::new(graph, initial),
    };
    if is_stationary {
        let law = periodic_law(&chain)?;
        chain.outline = Chain::new(chain.outline.graph, law);
    }
    Ok(Arc::new(PeriodicChain { outline: labelled(chain.outline), ..chain }))
}

/// The law that comes back after each period, on the closed class that `chain` starts in.
fn periodic_law(chain: &PeriodicChain) -> Result<Law> {
    let space = list_states(chain, chain.period, MOST_STATES).map_err(|error| error.blaming("model"))?;
    let refusal = |why: &str| {
        Error::at(INITIAL, format!("the periodic steady state {why}; give a state's index or a distribution"))
    };
    // A rate that is 0 at all times may split the class.
    stationary_law(&space.graph, f64::INFINITY).map_err(|_| refusal("is not unique"))?;
    let solution = solve_periodic(chain, chain.period, &space, 0.0).map_err(|_| refusal("is too costly to find"))?;
    let chance = |(place, &log): (usize, &f64)| {
        let mut state = [0.0];
        space.index.values(place, &mut state);
        (state[0] as usize, libm::exp(log))
    };
    Ok(solution.log_left.iter().enumerate().map(chance).collect())
}

fn stationary(graph: &Graph) -> Result<Law> {
    stationary_law(graph, f64::INFINITY)
        .map_err(|error| Error::at(INITIAL, format!("{error}; give `initial` as a state's index or a distribution")))
}

/// The label of a state, or the path of a distribution.
fn named(name: &str, states: &States, files: &mut Files) -> Result<Law> {
    if let Some(state) = states.labelled(name) {
        return Ok(vec![(state, 1.0)]);
    }
    if name.contains(['.', '/']) {
        let law = located::vector(INITIAL, name, states, files)?;
        return remarking(INITIAL, Some(name), files, |remarks| distribution(&law, states, remarks));
    }
    let labels = match states.labels() {
        [] => String::new(),
        labels => format!(", or a state's label; {}", suggest(name, labels.iter().map(String::as_str))),
    };
    let first = states.first;
    let expected = format!("expected \"stationary\", a state's index from {first}, or a list of probabilities{labels}");
    Err(Error::at(INITIAL, expected))
}

fn indexed(index: Count, states: &States, remarks: &mut Remarks) -> Result<Law> {
    let state = index.within(INITIAL, 0..=states.size - 1)?;
    if state < states.first {
        remarks.doubt("is 0, but the matrix counts its states from 1; give 1 for the first")?;
    }
    if let Some(label) = states.labels().get(state).filter(|_| states.has_numbers_for_labels()) {
        remarks.note(format!("{state} is an index from 0, of the state labelled {label}; write a label in quotes"));
    }
    Ok(vec![(state, 1.0)])
}

fn distribution(law: &[f64], states: &States, remarks: &mut Remarks) -> Result<Law> {
    let total: f64 = law.iter().map(|&chance| rate(INITIAL, chance)).sum::<Result<f64>>()?;
    let off = (total - 1.0).abs();
    if ![states.count(), states.size].contains(&law.len()) || off > rounding::of_probabilities(law.len()) {
        let (length, count) = (law.len(), states.count());
        return Err(Error::input(format!("has {length} entries that sum to {total}; give {count} that sum to 1")));
    }
    let scale = if off > rounding::NEGLIGIBLE { total } else { 1.0 };
    if off > rounding::NEGLIGIBLE {
        remarks.note(format!("it sums to {total:.6}, as from rounding, and is scaled to sum to 1"));
    }
    let chances = (states.size - law.len()..).zip(law.iter().map(|chance| chance / scale));
    let law: Law = chances.filter(|&(_, chance)| chance > 0.0).collect();
    if law.first().is_some_and(|&(state, _)| state < states.first) {
        remarks.doubt(format!("gives weight to a state 0, which the matrix lacks; give {} entries", states.count()))?;
    }
    Ok(law)
}
