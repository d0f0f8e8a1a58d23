//! The files of commands that are not runs, and series in other people's files.

use super::Output;
use super::datasets::{put, put_estimates, set_text, set_texts, write_file};
use crate::error::{Error, Result};
use crate::process::Process;
use crate::rare::Probability;
use crate::results::Results;
use crate::study::solved::Solved;
use crate::text::suggest;
use hdf5::{File, Group};
use std::io::Read;
use std::path::Path;

/// The table, the CSV and the JSON of the command, which `show` prints again.
fn put_printed(file: &File, printed: &[String; 3]) -> Result<()> {
    let group = file.create_group("printed")?;
    ["table", "csv", "json"].into_iter().zip(printed).try_for_each(|(form, text)| set_text(&group, form, text))
}

pub fn write_exact(
    output: &Output,
    config: &str,
    process: &dyn Process,
    solved: &Solved,
    results: &Results,
    printed: &[String; 3],
) -> Result<()> {
    write_file(output, "exact", true, config, |file| {
        put_estimates(file, results)?;
        let (states, width) = (solved.space.graph.states(), process.width());
        let mut values = vec![0.0; states * width];
        values.chunks_exact_mut(width).enumerate().for_each(|(state, row)| solved.space.index.values(state, row));
        let listed = put(
            file,
            "exact/state",
            &[("state", states), ("component", width)],
            "the states that can be reached",
            &values,
        )?;
        process.names().get(..width).map_or(Ok(()), |names| set_texts(&listed, "names", names))?;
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

/// Whether the file carries HDF5's signature, at its start or after a user block as in MATLAB's files.
pub fn is_hdf5(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(4104).read_to_end(&mut start));
    read.map_err(|error| Error::input(format!("cannot read {}: {error}", path.display())))?;
    Ok([0, 512, 1024, 2048, 4096]
        .into_iter()
        .any(|offset| start.get(offset..).is_some_and(|rest| rest.starts_with(b"\x89HDF\r\n\x1a\n"))))
}

/// The paths of a file's datasets, within limits, since links can form a circle.
fn dataset_paths(group: &Group, depth: usize, found: &mut Vec<String>, visits: &mut usize) {
    *visits += 1;
    found.extend(group.datasets().unwrap_or_default().iter().map(|dataset| dataset.name()));
    for inner in group.groups().unwrap_or_default() {
        if depth < 16 && *visits < 10_000 {
            dataset_paths(&inner, depth + 1, found, visits);
        }
    }
}

/// A dataset of numbers: all of it if it has one long dimension, or else its `column`, counted from 0.
pub fn read_series(path: &Path, name: Option<&str>, column: Option<usize>) -> Result<Vec<f64>> {
    let unreadable = |error: hdf5::Error| Error::input(format!("cannot be read as numbers: {error}"));
    let (file, mut paths) = (super::access().open(path).map_err(unreadable)?, Vec::new());
    dataset_paths(&file, 0, &mut paths, &mut 0);
    let wanted = name.map(|name| format!("/{}", name.trim_start_matches('/')));
    let matching = |wanted: &String| {
        paths.iter().find(|path| *path == wanted).or(paths.iter().find(|path| path.eq_ignore_ascii_case(wanted)))
    };
    let Some(found) = wanted.as_ref().map_or(paths.first().filter(|_| paths.len() == 1), matching) else {
        let known = suggest(wanted.as_deref().unwrap_or_default(), paths.iter().map(String::as_str));
        return Err(Error::input(format!("name one of its datasets with --dataset; {known}")));
    };
    let dataset = file.dataset(found).map_err(unreadable)?;
    let shape = dataset.shape();
    if shape.iter().any(|&length| length > crate::rare::MOST_ROWS) {
        return Err(Error::input(format!("{found} is longer than the limit of {} rows", crate::rare::MOST_ROWS)));
    }
    let values = match (&shape[..], column) {
        (&[_, columns], Some(column)) if column < columns => {
            dataset.read_slice_1d((.., column)).map(|values| values.to_vec())
        }
        (_, None | Some(0)) if shape.iter().filter(|&&length| length > 1).count() <= 1 => dataset.read_raw::<f64>(),
        _ => {
            return Err(Error::input(format!(
                "{found} has the shape {shape:?}; give a series, or a table and the number of a --column"
            )));
        }
    };
    let values = values.map_err(unreadable)?;
    match values.iter().position(|value| !value.is_finite()) {
        Some(place) => Err(Error::input(format!(
            "{found} holds {} at index {place}; fill the gap or cut the series there",
            values[place]
        ))),
        None => Ok(values),
    }
}
