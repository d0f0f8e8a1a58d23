//! The files of commands that are not runs.

use super::datasets::{FORMAT, get_text, put, put_estimates, set_text, set_texts, write_file};
use super::output::Output;
use crate::dataset::access;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::rare::action::LeastAction;
use crate::rare::metropolis::{Sampled, Tilted};
use crate::rare::reach::Answer;
use crate::rare::{Probability, Trajectory};
use crate::report::paths::Kept;
use crate::results::Results;
use crate::study::solved::Solved;
use hdf5::File;
use hdf5::types::VarLenUnicode;
use std::path::Path;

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

/// `/paths`. Those shorter than the longest end in NaN.
fn put_paths(file: &File, model: &dyn Model, paths: &[Trajectory]) -> Result<()> {
    let (points, width) = (paths.iter().map(|path| path.times.len()).max().unwrap_or(0), model.width());
    if paths.is_empty() {
        return Ok(());
    }
    let padded = |part: fn(&Trajectory) -> &[f64], length: usize| -> Vec<f64> {
        let each = paths.iter().map(|path| part(path).iter().copied().chain(std::iter::repeat(f64::NAN)).take(length));
        each.flatten().collect()
    };
    let dimensions = [("path", paths.len()), ("point", points), ("component", width)];
    put(
        file,
        "paths/time",
        &dimensions[..2],
        "the time of each point; NaN past the end of a path",
        &padded(|path| &path.times, points),
    )?;
    if !paths[0].margins.is_empty() {
        let description = "the difference between the two sides of event.reach, which rises to 0 at the set";
        put(file, "paths/margin", &dimensions[..2], description, &padded(|path| &path.margins, points))?;
    }
    let states =
        put(file, "paths/state", &dimensions, "the state at each point", &padded(|path| &path.values, points * width))?;
    let shape: Vec<u64> = model.shape().into_iter().map(|length| length as u64).collect();
    if !shape.is_empty() {
        states.new_attr_builder().with_data(&shape).create("shape")?;
    }
    model.names().get(..width).map_or(Ok(()), |names| set_texts(&states, "names", names))
}

/// For `probability` and `exact` on a set.
pub fn write_answers(
    output: &Output,
    command: &str,
    config: &str,
    model: &dyn Model,
    answers: &[Answer],
    printed: &[String; 3],
) -> Result<()> {
    type Field = fn(&Answer) -> Option<f64>;
    let fields: [(&str, Field, &str); 6] = [
        ("time", |one| one.found.time, "the time by which the set is to be reached; NaN if there is none"),
        ("probability/log10_probability", |one| one.found.log10_probability, "the decimal log of the probability"),
        ("probability/log10_mean_time", |one| one.log10_mean_time, "the decimal log of the mean time"),
        (
            "probability/relative_error",
            |one| one.found.relative_error,
            "the half-width of the 95% interval over the estimate",
        ),
        ("probability/samples", |one| Some(one.found.samples as f64), "the launches from one level to the next"),
        ("probability/levels", |one| one.levels.map(|levels| levels as f64), "the levels of the splitting"),
    ];
    write_file(output, command, answers.iter().all(|one| one.found.complete), config, |file| {
        for (path, field, description) in fields {
            let values: Vec<f64> = answers.iter().map(|one| field(one).unwrap_or(f64::NAN)).collect();
            put(file, path, &[("time", answers.len())], description, &values)?;
        }
        put_paths(file, model, answers.last().map_or(&[], |last| &last.paths))?;
        put_printed(file, printed)
    })
}

pub fn write_least_action(
    output: &Output,
    config: &str,
    model: &dyn Model,
    found: &LeastAction,
    printed: &[String; 3],
) -> Result<()> {
    write_file(output, "path", found.is_complete, config, |file| {
        put_paths(file, model, std::slice::from_ref(&found.path))?;
        put(file, "paths/action", &[("path", 1)], "the least action", &[found.action])?;
        put_printed(file, printed)
    })
}

pub fn write_sampled(output: &Output, config: &str, sampled: &Sampled, printed: &[String; 3]) -> Result<()> {
    type Field = fn(&Tilted) -> f64;
    let fields: [(&str, Field, &str); 8] = [
        ("k", |one| one.k, "the tilt k"),
        ("estimate/scgf", |one| one.scgf, "(1/t) log E exp(k A), as the integral of the slope"),
        ("estimate/stderr", |one| one.stderr, "its standard error"),
        ("estimate/slope", |one| one.slope, "the mean of A/t under the weight exp(k A)"),
        ("estimate/slope_stderr", |one| one.slope_stderr, "the standard error of the slope"),
        ("estimate/rate", |one| one.rate, "k * slope - scgf"),
        ("estimate/acceptance", |one| one.acceptance, "the share of the moves that were accepted"),
        ("estimate/effective_samples", |one| one.effective_samples, "independent paths that would give the same error"),
    ];
    write_file(output, "metropolis", sampled.is_complete, config, |file| {
        for (path, field, description) in fields {
            let values: Vec<f64> = sampled.results.iter().map(field).collect();
            put(file, path, &[("k", values.len())], description, &values)?;
        }
        set_text(file, "results", &serde_json::json!(sampled.results).to_string())?;
        put_printed(file, printed)
    })
}

/// The contents of a file of `probability`, `path` or `metropolis`; `None` for any other file.
pub fn read_kept(path: &Path) -> Result<Option<Kept>> {
    let Ok(file) = access().open(path) else { return Ok(None) };
    let command = get_text(&file, "command").filter(|_| get_text(&file, "format").as_deref() == Some(FORMAT));
    let Some(command) = command.filter(|own| ["probability", "path", "metropolis"].contains(&own.as_str())) else {
        return Ok(None);
    };
    kept(&file, command)
        .map(Some)
        .map_err(|error| Error::input(format!("{} is damaged ({error}); use a copy, or run it again", path.display())))
}

fn kept(file: &File, command: String) -> Result<Kept> {
    let text = |place: &hdf5::Location, name: &str| {
        get_text(place, name).ok_or_else(|| Error::input(format!("it has no `{name}`")))
    };
    let printed = file.group("printed")?;
    let mut kept = Kept {
        command,
        config: text(file, "config")?,
        table: text(&printed, "table")?,
        printed: serde_json::from_str(&text(&printed, "json")?).map_err(|error| Error::input(error.to_string()))?,
        paths: Vec::new(),
        names: Vec::new(),
        shape: Vec::new(),
    };
    let Ok(states) = file.dataset("paths/state") else { return Ok(kept) };
    let (times, values) = (file.dataset("paths/time")?.read_2d::<f64>()?, states.read::<f64, ndarray::Ix3>()?);
    let margins = file.dataset("paths/margin").ok().map(|margins| margins.read_2d::<f64>()).transpose()?;
    let (count, points, width) = values.dim();
    kept.shape = states.attr("shape").map_or(Ok(Vec::new()), |shape| shape.read_raw::<usize>())?;
    let fits_grid = kept.shape.is_empty()
        || kept.shape.len() <= 3 && kept.shape.iter().try_fold(1usize, |all, &own| all.checked_mul(own)) == Some(width);
    if width == 0 || !fits_grid || margins.iter().chain([&times]).any(|own| own.dim() != (count, points)) {
        return Err(Error::input("the shapes of its paths disagree"));
    }
    let names = states.attr("names").and_then(|names| names.read_raw::<VarLenUnicode>()).unwrap_or_default();
    kept.names = names.iter().flat_map(|names| names.lines().map(String::from)).collect();
    for (number, (times, values)) in times.outer_iter().zip(values.outer_iter()).enumerate() {
        let times: Vec<f64> = times.iter().copied().take_while(|time| time.is_finite()).collect();
        let margins = margins.iter().flat_map(|all| all.row(number).into_iter().copied().take(times.len())).collect();
        let values = values.iter().copied().take(times.len() * width).collect();
        kept.paths.extend((!times.is_empty()).then_some(Trajectory { times, values, margins }));
    }
    Ok(kept)
}
