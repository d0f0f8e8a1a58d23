//! `chain`.

use super::state_vector;
use crate::config::Files;
use crate::config::matrix_file::{self, Entry, Sparse};
use crate::config::model_spec::{ChainSpec, ChainStart, MatrixSpec};
use crate::config::spec::{ObservableSpec, Term};
use crate::config::values::{Formula, finite, rate};
use crate::error::{Error, Result};
use crate::exact::{Graph, stationary_law};
use crate::models::chain::{Chain, count_entropy};
use crate::models::{Model, Observable};
use std::sync::Arc;

/// Sums may be off by this share, as when a file holds six digits.
const TOLERANCE: f64 = 1e-5;

/// A matrix that knows where its entries were written.
struct Located {
    matrix: Sparse,
    key: &'static str,
    file: Option<String>,
}

impl Located {
    fn read(key: &'static str, spec: &MatrixSpec, files: &mut Files) -> Result<Self> {
        let (matrix, file) = match spec {
            MatrixSpec::Rows(rows) => (Sparse::from_rows(key, rows), None),
            MatrixSpec::File(name) => (
                files.get(name).and_then(|bytes| Sparse::from_file(&bytes).map_err(|error| error.within(name))),
                Some(name.clone()),
            ),
        };
        Ok(Self { matrix: matrix.map_err(|error| error.blaming(key))?, key, file })
    }

    /// `fault` goes on from "the entry …".
    fn blame(&self, entry: &Entry, fault: &str) -> Error {
        match &self.file {
            Some(file) => Error::at(
                self.key,
                format!("{file}: line {}: the entry {} → {} {fault}", entry.line, entry.row, entry.column),
            ),
            None => Error::at(format!("{}[{}][{}]", self.key, entry.row, entry.column), fault),
        }
    }

    fn check(&self, entry: &Entry, check: fn(&str, f64) -> Result<f64>) -> Result<f64> {
        check("", entry.value).map_err(|error| self.blame(entry, error.message()))
    }

    /// The transitions, with no observable yet.
    fn graph(&self, discrete: bool) -> Result<Graph> {
        let (mut graph, mut rest) = (Graph::empty(discrete), &self.matrix.entries[..]);
        for state in 0..self.matrix.size {
            let row;
            (row, rest) = rest.split_at(rest.iter().take_while(|entry| entry.row as usize == state).count());
            let is_jump = |entry: &&Entry| discrete || entry.column != entry.row;
            let total: f64 =
                row.iter().filter(is_jump).map(|entry| self.check(entry, rate)).sum::<Result<f64>>()? + 0.0;
            if let Some(diagonal) = row.iter().find(|entry| !is_jump(entry))
                && (self.check(diagonal, finite)? + total).abs() > TOLERANCE * total
            {
                let fault = format!(
                    "is {}; a diagonal entry is 0 or minus the sum of its row, {} (row = from)",
                    diagonal.value, -total
                );
                return Err(self.blame(diagonal, &fault));
            }
            if discrete && (total - 1.0).abs() > TOLERANCE {
                let place = self.file.as_ref().map_or(String::new(), |file| format!("{file}: "));
                let fault =
                    format!("{place}the row of state {state} sums to {total}; each row must sum to 1 (row = from)");
                return Err(Error::at(
                    if self.file.is_some() { self.key.into() } else { format!("{}[{state}]", self.key) },
                    fault,
                ));
            }
            row.iter().filter(is_jump).for_each(|entry| {
                graph.push(entry.column as usize, entry.value / if discrete { total } else { 1.0 }, 0.0)
            });
            graph.close_row(0.0);
        }
        Ok(graph)
    }
}

pub fn chain(spec: &mut ChainSpec, observable: &ObservableSpec, files: &mut Files) -> Result<Arc<dyn Model>> {
    let mut graph = match (&spec.rates, &spec.probabilities) {
        (Some(rates), None) => Located::read("model.rates", rates, files)?.graph(false)?,
        (None, Some(probabilities)) => Located::read("model.probabilities", probabilities, files)?.graph(true)?,
        _ => {
            return Err(Error::at(
                "model.rates",
                "give either `rates` (continuous time) or `probabilities` (discrete time)",
            ));
        }
    };
    let initial = initial(spec.initial.get_or_insert(ChainStart::Named("stationary".into())), &graph);
    let initial = initial.map_err(|error| error.blaming("model.initial"))?;
    observe(&mut graph, observable, files)?;
    Ok(Arc::new(Chain::new(graph, initial)))
}

fn initial(start: &ChainStart, graph: &Graph) -> Result<Vec<(usize, f64)>> {
    let size = graph.states();
    match start {
        ChainStart::Index(index) => Ok(vec![(index.within("model.initial", 0..=size - 1)?, 1.0)]),
        ChainStart::Named(name) if name.eq_ignore_ascii_case("stationary") => stationary_law(graph)
            .map_err(|error| Error::input(format!("{error}; give `initial` as a state's index or a distribution"))),
        ChainStart::Named(_) => {
            Err(Error::input("expected \"stationary\", a state's index from 0, or a list of probabilities"))
        }
        ChainStart::Law(law) => {
            let total: f64 = law.iter().map(|&chance| rate("model.initial", chance)).sum::<Result<f64>>()?;
            if law.len() != size || (total - 1.0).abs() > TOLERANCE {
                return Err(Error::input(format!(
                    "has {} entries that sum to {total}; give {size} that sum to 1",
                    law.len()
                )));
            }
            Ok(law.iter().copied().enumerate().filter(|&(_, chance)| chance > 0.0).collect())
        }
    }
}

fn observe(graph: &mut Graph, observable: &ObservableSpec, files: &mut Files) -> Result<()> {
    if observable.kind == Observable::Entropy {
        return count_entropy(graph);
    }
    let size = graph.states();
    let jumps = match &observable.jump {
        None => None,
        Some(Term::Matrix(rows)) => Some(Located::read("observable.jump", &MatrixSpec::Rows(rows.clone()), files)?),
        Some(Term::Single(Formula::Text(file))) => {
            Some(Located::read("observable.jump", &MatrixSpec::File(file.clone()), files)?)
        }
        Some(_) => {
            return Err(Error::at(
                "observable.jump",
                format!("expected a {size} × {size} matrix, or the path of its file"),
            ));
        }
    };
    if let Some(jumps) = &jumps {
        if jumps.matrix.size != size {
            return Err(Error::at(
                "observable.jump",
                format!("has {} rows, but the chain has {size} states", jumps.matrix.size),
            ));
        }
        jumps.matrix.entries.iter().try_for_each(|entry| jumps.check(entry, finite).map(drop))?;
    }
    let states = match &observable.state {
        None => vec![0.0; size],
        Some(Term::Single(Formula::Text(file))) => {
            let read =
                files.get(file).and_then(|bytes| matrix_file::vector(&bytes).map_err(|error| error.within(file)));
            let numbers = read.map_err(|error| error.blaming("observable.state"))?.into_iter().map(Formula::Number);
            state_vector(&Term::Vector(numbers.collect()), size, "state")?
        }
        Some(term) => state_vector(term, size, "state")?,
    };
    for from in 0..size {
        for edge in graph.row(from) {
            let to = graph.targets[edge] as usize;
            let activity = f64::from(u8::from(observable.kind == Observable::Activity && to != from));
            let own = jumps.as_ref().map_or(activity, |jumps| jumps.matrix.get(from, to));
            graph.increments[edge] = own + if graph.discrete { states[to] } else { 0.0 };
        }
    }
    if !graph.discrete {
        graph.drifts = states;
    }
    Ok(())
}
