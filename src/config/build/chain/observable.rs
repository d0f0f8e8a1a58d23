//! Puts an observable on the transitions and the states of a chain.

use super::formulas::{Language, Varying};
use super::located::{self, Source};
use crate::config::build::terms::state_vector;
use crate::config::files::Files;
use crate::config::matrix_file::{Entry, Format, Remarks, Role, Sparse, States};
use crate::config::model_spec::MatrixSpec;
use crate::config::spec::{ObservableSpec, Term};
use crate::config::values::{Formula, finite};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::{Graph, Observable, count_entropy};

/// What a graph cannot hold of an observable that depends on time.
#[derive(Default)]
pub struct Terms {
    pub jumps: Varying,
    /// f of each state, if the observable has one.
    pub states: Option<Vec<Expr>>,
}

pub fn observe(
    graph: &mut Graph,
    states: &States,
    observable: &ObservableSpec,
    language: &Language,
    files: &mut Files,
) -> Result<Terms> {
    if observable.kind == Observable::Entropy {
        return count_entropy(graph).map(|()| Terms::default());
    }
    let (jumps, varying) =
        observable.jump.as_ref().map(|term| jumps(term, graph, states, language, files)).transpose()?.unzip();
    let formulas = observable.state.as_ref().map(|term| values(term, states, language, files)).transpose()?;
    let values =
        formulas.as_ref().map_or_else(|| vec![0.0; states.size], |all| all.iter().map(|own| own.at(&[0.0])).collect());
    for from in 0..states.size {
        for edge in graph.row(from) {
            let to = graph.targets[edge] as usize;
            let activity = f64::from(u8::from(observable.kind == Observable::Activity && to != from));
            let own = jumps.as_ref().map_or(activity, |jumps| jumps.get(from, to));
            graph.increments[edge] = own + if graph.discrete { values[to] } else { 0.0 };
        }
    }
    if !graph.discrete {
        graph.state_terms = values;
    }
    Ok(Terms { jumps: varying.unwrap_or_default(), states: formulas })
}

fn values(term: &Term, states: &States, language: &Language, files: &mut Files) -> Result<Vec<Expr>> {
    const KEY: &str = "observable.state";
    let items = match term {
        Term::Single(Formula::Text(file)) => {
            let numbers = located::vector(KEY, file, states, files)?;
            return numbers.into_iter().map(|value| finite(KEY, value).map(Expr::constant)).collect();
        }
        Term::Vector(items) if items.len() == states.size => items,
        _ => state_vector(term, states.count(), "state")?,
    };
    let unused = std::iter::repeat_n(Expr::constant(0.0), states.size - items.len()).map(Ok);
    unused.chain(items.iter().map(|item| language.compile(KEY, item))).collect()
}

fn jumps(
    term: &Term,
    graph: &Graph,
    states: &States,
    language: &Language,
    files: &mut Files,
) -> Result<(Sparse, Varying)> {
    const KEY: &str = "observable.jump";
    let spec = match term {
        Term::Matrix(rows) => MatrixSpec::Rows(rows.clone()),
        Term::Single(Formula::Text(file)) => MatrixSpec::File(file.clone()),
        _ => {
            return Err(Error::at(
                KEY,
                format!("expected a {0} × {0} matrix, or the path of its file", states.count()),
            ));
        }
    };
    let (source, mut matrix, mut varying) = Source::read(KEY, &spec, Role::Observable, language, files)?;
    let written = matrix.size;
    source.remarking(files, |remarks| {
        matrix.entries.iter().try_for_each(|entry| source.check(entry, finite).map(drop))?;
        drop_repeats(&mut matrix, &source, remarks)?;
        states.arrange_matrix(&mut matrix, remarks)?;
        // A list names the jumps that it means, so one that cannot happen hints at another numbering.
        let exists = |entry: &Entry| graph.targets[graph.row(entry.row as usize)].binary_search(&entry.column).is_ok();
        if let Some(entry) = matrix.entries.iter().find(|entry| matrix.format != Format::Dense && !exists(entry)) {
            remarks.note(source.blame(entry, "is a jump that the chain never makes").message());
        }
        Ok(())
    })?;
    // A matrix that leaves out the unused state 0 has been moved down by one.
    let shift = states.size.saturating_sub(written);
    varying.iter_mut().for_each(|(row, column, _)| (*row, *column) = (*row + shift, *column + shift));
    Ok((matrix, varying))
}

/// Two channels of one transition that each count 1 still count 1, so a table's repeats are not added. Matrix Market
/// files are read as sums by other programs, and either reading could be the wrong one.
fn drop_repeats(matrix: &mut Sparse, source: &Source, remarks: &mut Remarks) -> Result<()> {
    let summed = matches!(matrix.format, Format::Market { .. });
    let mut repeats = matrix.entries.windows(2).filter(|pair| pair[0].place() == pair[1].place());
    if let Some(pair) = repeats.clone().find(|pair| summed || pair[0].value != pair[1].value) {
        let other = if pair[0].line > 0 { format!(" on line {}", pair[0].line) } else { String::new() };
        let fault = format!("is also given{other}; a jump has one increment, so keep one entry, or write their sum");
        return Err(source.blame(&pair[1], &fault));
    }
    if let Some(pair) = repeats.next() {
        remarks.note(source.blame(&pair[1], "repeats an equal one, and counts once").message());
    }
    matrix.entries.dedup_by_key(|entry| entry.place());
    Ok(())
}
