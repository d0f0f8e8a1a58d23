//! `chain`.

mod located;
mod observable;
mod rounding;
mod transitions;

use crate::config::files::Files;
use crate::config::matrix_file::{Remarks, Role, States};
use crate::config::model_spec::{ChainSpec, ChainStart};
use crate::config::spec::ObservableSpec;
use crate::config::values::{Count, rate};
use crate::error::{Error, Result};
use crate::exact::stationary_law;
use crate::model::{Chain, Graph, Model};
use crate::text::suggest;
use located::{Source, remarking};
use std::sync::Arc;

const INITIAL: &str = "model.initial";

/// States and their weights.
type Law = Vec<(usize, f64)>;

pub fn chain(spec: &mut ChainSpec, observable: &ObservableSpec, files: &mut Files) -> Result<Arc<dyn Model>> {
    let (source, mut matrix) = match (&spec.rates, &spec.probabilities) {
        (Some(rates), None) => Source::read("model.rates", rates, Role::Rates, files)?,
        (None, Some(probabilities)) => Source::read("model.probabilities", probabilities, Role::Probabilities, files)?,
        _ => {
            return Err(Error::at(
                "model.rates",
                "give either `rates` (continuous time) or `probabilities` (discrete time)",
            ));
        }
    };
    let discrete = spec.probabilities.is_some();
    let (states, mut graph) = source.remarking(files, |remarks| {
        transitions::tidy(&mut matrix, discrete, &source, remarks)?;
        let states = States::of(&matrix, remarks);
        let graph = transitions::graph(&matrix, (&states, false), discrete, &source, remarks)?;
        Ok((states, graph))
    })?;
    let initial = match spec.initial.get_or_insert(ChainStart::Named("stationary".into())) {
        ChainStart::Named(name) if name.eq_ignore_ascii_case("stationary") && states.first == 1 => {
            stationary(&transitions::graph(&matrix, (&states, true), discrete, &source, &mut Remarks::default())?)
        }
        ChainStart::Named(name) if name.eq_ignore_ascii_case("stationary") => stationary(&graph),
        ChainStart::Named(name) => named(name, &states, files),
        ChainStart::Index(index) => remarking(INITIAL, None, files, |remarks| indexed(*index, &states, remarks)),
        ChainStart::Law(law) => remarking(INITIAL, None, files, |remarks| distribution(law, &states, remarks)),
    }?;
    observable::observe(&mut graph, &states, observable, files)?;
    Ok(Arc::new(Chain::new(graph, initial)))
}

fn stationary(graph: &Graph) -> Result<Law> {
    stationary_law(graph)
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
