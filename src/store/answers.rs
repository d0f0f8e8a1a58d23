//! The files of commands that are not runs.

use super::attributes::{get_text, set_text, set_texts};
use super::datasets::{FORMAT, put, write_file};
use super::output::Output;
use crate::dataset::access;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::rare::Trajectory;
use crate::report::Printed;
use crate::report::paths::Kept;
use crate::solve::Solved;
use hdf5::types::VarLenUnicode;
use hdf5::{File, Group};
use std::path::Path;

/// The dimension of some datasets, and the path and description of each. A path ends in the name of a printed field.
pub type Columns = (&'static str, &'static [(&'static str, &'static str)]);

pub const OF_BOUNDS: Columns = (
    "time",
    &[
        ("time", "the time of the event; NaN for a level"),
        ("probability/log10_probability", "the decimal log of the probability"),
        ("probability/relative_error", "the half-width of its 95% interval over the estimate"),
        ("probability/samples", "the paths sampled"),
        ("probability/hit_rate", "the share of them that fell in the event"),
        ("probability/tilt", "the k that they were sampled at"),
        ("probability/rate", "the rate function at the bound"),
        ("probability/rate_stderr", "its error"),
        ("probability/bound", "the bound, on a tail curve"),
    ],
);

pub const OF_A_SET: Columns = (
    "time",
    &[
        ("time", "the time by which the set is to be reached; NaN if there is none"),
        ("probability/log10_probability", "the decimal log of the probability"),
        ("probability/log10_mean_time", "the decimal log of the mean time"),
        ("probability/relative_error", "the half-width of the 95% interval over the estimate"),
        ("probability/samples", "the launches from one level to the next"),
        ("probability/levels", "the levels of the splitting"),
    ],
);

pub const OF_A_PATH: Columns = ("path", &[("paths/action", "the least action")]);

pub const OF_TILTED_PATHS: Columns = (
    "k",
    &[
        ("k", "the tilt k"),
        ("estimate/scgf", "(1/t) log E exp(k A), as the integral of the slope"),
        ("estimate/stderr", "its standard error"),
        ("estimate/slope", "the mean of A/t under the weight exp(k A)"),
        ("estimate/slope_stderr", "the standard error of the slope"),
        ("estimate/rate", "k * slope - scgf"),
        ("estimate/acceptance", "the share of the moves that were accepted"),
        ("estimate/effective_samples", "independent paths that would give the same error"),
    ],
);

/// `fill` adds the datasets. The table, the CSV and the JSON are kept for `show` to print again.
pub fn write(
    output: &Output,
    command: &str,
    config: &str,
    printed: &Printed,
    fill: impl FnOnce(&Group) -> Result<()>,
) -> Result<()> {
    write_file(output, command, printed.is_complete(), config, |file| {
        fill(file)?;
        let group = file.create_group("printed")?;
        ["table", "csv", "json"]
            .into_iter()
            .zip(printed.forms())
            .try_for_each(|(form, text)| set_text(&group, form, &text))
    })
}

/// The group of one point of a scan.
pub fn point(file: &Group, index: usize, config: &str) -> Result<Group> {
    let group = file.create_group(&format!("points/{index}"))?;
    set_text(&group, "config", config).map(|()| group)
}

pub fn put_columns(file: &Group, (dimension, columns): Columns, printed: &Printed) -> Result<()> {
    for (path, description) in columns {
        let field = path.rsplit('/').next().unwrap_or(path);
        let values: Vec<f64> = printed.rows().iter().map(|row| row[field].as_f64().unwrap_or(f64::NAN)).collect();
        put(file, path, &[(dimension, values.len())], description, &values)?;
    }
    set_text(file, "results", &serde_json::json!(printed.rows()).to_string())
}

pub fn put_eigenvectors(file: &Group, model: &dyn Model, solved: &Solved) -> Result<()> {
    let (states, width) = (solved.space.graph.states(), model.width());
    let mut values = vec![0.0; states * width];
    values.chunks_exact_mut(width).enumerate().for_each(|(state, row)| solved.space.index.values(state, row));
    let dimensions = [("k", solved.ks.len()), ("state", states), ("component", width)];
    let listed = put(file, "exact/state", &dimensions[1..], "the states that can be reached", &values)?;
    model.names().get(..width).map_or(Ok(()), |names| set_texts(&listed, "names", names))?;
    let left: Vec<f64> = solved.solutions.iter().flat_map(|solution| &solution.log_left).copied().collect();
    put(file, "exact/log_left", &dimensions[..2], "the log of the left eigenvector, which sums to 1", &left)?;
    let right: Vec<f64> = solved.solutions.iter().flat_map(|solution| &solution.log_right).copied().collect();
    let description = "the log of the right eigenvector; left times right sums to 1";
    put(file, "exact/log_right", &dimensions[..2], description, &right).map(drop)
}

/// `/paths`. Those shorter than the longest end in NaN.
pub fn put_paths(file: &Group, model: &dyn Model, paths: &[Trajectory]) -> Result<()> {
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

/// The contents of a file that is not a run's; `None` for any other file.
pub fn read_kept(path: &Path) -> Result<Option<Kept>> {
    let Ok(file) = access().open(path) else { return Ok(None) };
    let command = get_text(&file, "command").filter(|_| get_text(&file, "format").as_deref() == Some(FORMAT));
    let Some(command) =
        command.filter(|own| ["probability", "path", "metropolis", "exact", "empirical"].contains(&own.as_str()))
    else {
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
