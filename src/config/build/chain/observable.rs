//! Puts an observable on the transitions and the states of a chain.

use super::located::{self, Source};
use crate::config::build::terms::state_vector;
use crate::config::files::Files;
use crate::config::matrix_file::{Entry, Format, Remarks, Role, Sparse, States};
use crate::config::model_spec::MatrixSpec;
use crate::config::spec::{ObservableSpec, Term};
use crate::config::values::{Formula, finite};
use crate::error::{Error, Result};
use crate::model::{Graph, Observable, count_entropy};

pub fn observe(graph: &mut Graph, states: &States, observable: &ObservableSpec, files: &mut Files) -> Result<()> {
    if observable.kind == Observable::Entropy {
        return count_entropy(graph);
    }
    let jumps = observable.jump.as_ref().map(|term| jumps(term, graph, states, files)).transpose()?;
    let values = observable.state.as_ref().map_or(Ok(vec![0.0; states.size]), |term| values(term, states, files))?;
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
    Ok(())
}

fn values(term: &Term, states: &States, files: &mut Files) -> Result<Vec<f64>> {
    const KEY: &str = "observable.state";
    match term {
        Term::Single(Formula::Text(file)) => {
            located::vector(KEY, file, states, files)?.into_iter().map(|value| finite(KEY, value)).collect()
        }
        Term::Vector(items) if items.len() == states.size => state_vector(term, states.size, "state"),
        _ => Ok([vec![0.0; states.first], state_vector(term, states.count(), "state")?].concat()),
    }
}

fn jumps(term: &Term, graph: &Graph, states: &States, files: &mut Files) -> Result<Sparse> {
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
    let (source, mut matrix) = Source::read(KEY, &spec, Role::Observable, files)?;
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
    Ok(matrix)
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
