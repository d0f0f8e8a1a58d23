//! From a matrix of rates or probabilities to the transitions of a chain.

use super::located::Source;
use super::rounding;
use crate::config::matrix_file::{Entry, Format, Remarks, Sparse, States};
use crate::config::values::{finite, rate};
use crate::error::{Error, Result};
use crate::model::Graph;
use crate::text::format::short;

/// Checks each entry, and leaves one for each transition. A model checker's jumps from a state to itself are kept if
/// `are_loops_counted`, since a reward may lie on them.
pub fn tidy(
    matrix: &mut Sparse,
    (discrete, are_loops_counted): (bool, bool),
    source: &Source,
    remarks: &mut Remarks,
) -> Result<()> {
    match matrix.format {
        Format::Market { square: false } => {
            return Err(Error::input("the matrix must be square; give it its full shape before it is saved"));
        }
        Format::Transitions { discrete: Some(own) } if own != discrete => {
            let (kind, key) = if own { ("DTMC", "probabilities") } else { ("CTMC", "rates") };
            return Err(Error::input(format!("it holds a {kind}; give it as `{key}`")));
        }
        Format::Transitions { .. } if !discrete && !are_loops_counted => {
            let before = matrix.entries.len();
            matrix.entries.retain(|entry| entry.row != entry.column || entry.value < 0.0);
            if matrix.entries.len() < before {
                remarks.note(
                    "jumps from a state to itself change nothing in continuous time and are left out; \
                     if this is a DTMC, give it as `probabilities`",
                );
            }
        }
        _ => {}
    }
    for entry in &matrix.entries {
        source.check(entry, if discrete || entry.row != entry.column { rate } else { finite })?;
    }
    match matrix.add_repeats() {
        0 => {}
        repeats => remarks.note(format!("entries of one transition are added ({repeats} repeated)")),
    }
    Ok(())
}

/// The transitions, with no observable yet. The unused state of a chain that is counted from 1 stays where it is, or
/// with `drained` leads to state 1, so that the stationary law does not depend on it.
pub fn graph(
    matrix: &Sparse,
    (states, drained): (&States, bool),
    discrete: bool,
    source: &Source,
    remarks: &mut Remarks,
) -> Result<Graph> {
    let (mut graph, mut rest, mut worst) = (Graph::empty(discrete), &matrix.entries[..], 0f64);
    if states.first == 1 {
        if discrete || drained {
            graph.push(usize::from(drained), 1.0, 0.0);
        }
        graph.close_row(0.0);
    }
    for state in states.first..matrix.size {
        let row;
        (row, rest) = rest.split_at(rest.iter().take_while(|entry| entry.row as usize == state).count());
        let is_jump = |entry: &&Entry| {
            discrete
                || entry.column != entry.row
                || matches!(matrix.format, Format::Transitions { .. }) && entry.value > 0.0
        };
        let total = row.iter().filter(is_jump).map(|entry| entry.value).sum::<f64>() + 0.0;
        // In a dense matrix a 0 may have been rounded too.
        let terms = if matrix.format == Format::Dense { matrix.size } else { row.len() };
        if let Some(diagonal) = row.iter().find(|entry| !is_jump(entry)) {
            let off = (diagonal.value + total).abs();
            if off > rounding::of_rates(terms, total) {
                let fault = format!(
                    "is {}; a diagonal entry is 0 or minus the sum of its row, {} (row = from)",
                    diagonal.value, -total
                );
                return Err(source.blame(diagonal, &fault));
            }
            worst = worst.max(off / total);
        }
        if discrete {
            if (total - 1.0).abs() > rounding::of_probabilities(terms) {
                let total = short(total, 12);
                let fault = format!("the row of state {state} sums to {total}; each row must sum to 1 (row = from)");
                return Err(source.blame_row(state, fault));
            }
            worst = worst.max((total - 1.0).abs());
        }
        for entry in row.iter().filter(is_jump) {
            graph.push(entry.column as usize, entry.value / if discrete { total } else { 1.0 }, 0.0);
        }
        graph.close_row(0.0);
    }
    if worst > rounding::NEGLIGIBLE {
        let remedy = if discrete { "each is scaled to sum to 1" } else { "the diagonal is worked out from the rates" };
        remarks
            .note(format!("sums of rows are off by a share of up to {}, as from rounding; {remedy}", short(worst, 2)));
    }
    Ok(graph)
}
