//! The files of commands that are not runs.

use super::datasets::{put, put_estimates, set_text, set_texts, write_file};
use super::output::Output;
use crate::error::Result;
use crate::model::Model;
use crate::rare::Probability;
use crate::results::Results;
use crate::study::solved::Solved;
use hdf5::File;

/// The table, the CSV and the JSON of the command, which `show` prints again.
fn put_printed(file: &File, printed: &[String; 3]) -> Result<()> {
    let group = file.create_group("printed")?;
    ["table", "csv", "json"].into_iter().zip(printed).try_for_each(|(form, text)| set_text(&group, form, text))
}

pub fn write_exact(
    output: &Output,
    config: &str,
    model: &dyn Model,
    solved: &Solved,
    results: &Results,
    printed: &[String; 3],
) -> Result<()> {
    write_file(output, "exact", true, config, |file| {
        put_estimates(file, results)?;
        let (states, width) = (solved.space.graph.states(), model.width());
        let mut values = vec![0.0; states * width];
        values.chunks_exact_mut(width).enumerate().for_each(|(state, row)| solved.space.index.values(state, row));
        let listed = put(
            file,
            "exact/state",
            &[("state", states), ("component", width)],
            "the states that can be reached",
            &values,
        )?;
        model.names().get(..width).map_or(Ok(()), |names| set_texts(&listed, "names", names))?;
        let dimensions = [("k", solved.ks.len()), ("state", states)];
        let left: Vec<f64> = solved.solutions.iter().flat_map(|solution| &solution.log_left).copied().collect();
        put(file, "exact/log_left", &dimensions, "the log of the left eigenvector, which sums to 1", &left)?;
        let right: Vec<f64> = solved.solutions.iter().flat_map(|solution| &solution.log_right).copied().collect();
        put(
            file,
            "exact/log_right",
            &dimensions,
            "the log of the right eigenvector; left times right sums to 1",
            &right,
        )?;
        put_printed(file, printed)
    })
}

pub fn write_empirical(output: &Output, results: &Results, printed: &[String; 3]) -> Result<()> {
    write_file(output, "empirical", true, "", |file| {
        put_estimates(file, results).and_then(|()| put_printed(file, printed))
    })
}

pub fn write_probabilities(output: &Output, config: &str, found: &[Probability], printed: &[String; 3]) -> Result<()> {
    type Field = fn(&Probability) -> Option<f64>;
    let fields: [(&str, Field, &str); 7] = [
        ("time", |one| one.time, "the time of the event; NaN for a level"),
        ("probability/log10_probability", |one| one.log10_probability, "the decimal log of the probability"),
        (
            "probability/relative_error",
            |one| one.relative_error,
            "the half-width of its 95% interval over the estimate",
        ),
        ("probability/samples", |one| Some(one.samples as f64), "the paths sampled"),
        ("probability/hit_rate", |one| one.hit_rate, "the share of them that fell in the event"),
        ("probability/tilt", |one| one.tilt, "the k that they were sampled at"),
        ("probability/rate", |one| one.rate, "the rate function at the bound"),
    ];
    write_file(output, "probability", found.iter().all(|one| one.complete), config, |file| {
        for (path, field, description) in fields {
            let values: Vec<f64> = found.iter().map(|one| field(one).unwrap_or(f64::NAN)).collect();
            put(file, path, &[("time", found.len())], description, &values)?;
        }
        put_printed(file, printed)
    })
}
