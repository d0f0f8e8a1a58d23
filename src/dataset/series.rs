//! Finds a series in a file, and reads it.

use super::conventions::Packing;
use crate::error::{Error, Result};
use crate::text::{Column, MOST_ROWS, is_by_columns, suggest};
use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, File, Group, LocationToken, LocationType};
use std::io::Read;
use std::path::Path;

const MOST_OBJECTS: usize = 20_000;
/// The values of a table that are read in one call.
const BLOCK: usize = 1 << 20;

/// Compression that HDF5 leaves to plugins, by registered number.
const FILTERS: [(i32, &str); 10] = [
    (4, "szip"),
    (307, "bzip2"),
    (32000, "lzf"),
    (32001, "blosc"),
    (32004, "lz4"),
    (32008, "bitshuffle"),
    (32013, "zfp"),
    (32015, "zstd"),
    (32017, "sz"),
    (32026, "blosc2"),
];

/// Opens or creates without HDF5's own locks, which fail on many network file systems. No file is ever changed in
/// place, so none are needed.
pub fn access() -> hdf5::FileBuilder {
    let mut builder = hdf5::File::with_options();
    // With no caches a failed write is reported by the call that made it, and not lost when a dataset closes.
    builder.fapl().file_locking(false).sieve_buf_size(0).chunk_cache(1, 0, 1.0);
    builder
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

/// The paths of a file's datasets, each under one name. Links may lead nowhere, or in a circle.
fn dataset_paths(group: &Group, path: &str, found: &mut Vec<String>, seen: &mut Vec<(u64, LocationToken)>) {
    for name in group.member_names().unwrap_or_default() {
        let Ok(info) = group.loc_info_by_name(&name) else { continue };
        if seen.contains(&(info.fileno, info.token)) || seen.len() == MOST_OBJECTS || path.matches('/').count() > 16 {
            continue;
        }
        seen.push((info.fileno, info.token));
        match group.group(&name).ok().filter(|_| info.loc_type == LocationType::Group) {
            Some(inner) => dataset_paths(&inner, &format!("{path}/{name}"), found, seen),
            None => found.extend((info.loc_type == LocationType::Dataset).then(|| format!("{path}/{name}"))),
        }
    }
}

fn unreadable(error: hdf5::Error) -> Error {
    Error::input(format!("cannot be read as numbers: {error}"))
}

/// The dataset of this name or, with none, the only one beside netCDF's dimensions.
fn find_dataset(file: &File, name: Option<&str>) -> Result<Dataset> {
    if let Some(dataset) = name.and_then(|name| file.dataset(name).ok()) {
        return Ok(dataset);
    }
    let mut paths = Vec::new();
    dataset_paths(file, "", &mut paths, &mut Vec::new());
    let wanted = name.map(|name| format!("/{}", name.trim_start_matches('/')));
    let found = match &wanted {
        Some(wanted) => {
            paths.iter().find(|path| *path == wanted).or(paths.iter().find(|path| path.eq_ignore_ascii_case(wanted)))
        }
        None if paths.len() == 1 => paths.first(),
        None => {
            let is_dimension = |own: Dataset| own.attr("CLASS").is_ok() && own.attr("REFERENCE_LIST").is_ok();
            let mut variables = paths.iter().filter(|path| !file.dataset(path).is_ok_and(is_dimension));
            variables.next().filter(|_| variables.next().is_none())
        }
    };
    let Some(found) = found else {
        let known = suggest(wanted.as_deref().unwrap_or_default(), paths.iter().map(String::as_str));
        return Err(Error::input(format!("name one of its datasets with --dataset; {known}")));
    };
    file.dataset(found).map_err(unreadable)
}

/// Why reading `dataset` failed, where that is known better than HDF5 says it.
fn explain(dataset: &Dataset, error: hdf5::Error) -> Error {
    let name = dataset.name();
    if let Some(filter) = dataset.filters().iter().find(|filter| !filter.decode_enabled()) {
        let known = FILTERS.iter().find(|(number, _)| *number == filter.id());
        return Error::input(format!(
            "{name} is compressed with the HDF5 filter {}{}, which is not installed; write it with gzip, as \
             compression=\"gzip\" does in h5py, or set HDF5_PLUGIN_PATH to the folder of the filter's plugin",
            filter.id(),
            known.map_or(String::new(), |(_, name)| format!(" ({name})"))
        ));
    }
    match dataset.dtype().and_then(|dtype| dtype.to_descriptor()) {
        Ok(TypeDescriptor::Compound(_)) => Error::input(format!(
            "{name} holds records or complex numbers; write the field as a dataset of its own, or save all as .npy"
        )),
        _ => unreadable(error).within(name),
    }
}

/// A dataset of numbers: all of it if it has one long dimension, or else its `column`, counted from 0.
fn read_series(path: &Path, name: Option<&str>, column: Option<usize>) -> Result<Column> {
    let file = File::with_options().with_fapl(|own| own.file_locking(false)).open(path).map_err(unreadable)?;
    let dataset = find_dataset(&file, name)?;
    let (found, shape) = (dataset.name(), dataset.shape());
    if shape.iter().any(|&length| length > MOST_ROWS) {
        return Err(Error::input(format!("{found} is longer than the limit of {MOST_ROWS} rows")));
    }
    let is_series = shape.iter().filter(|&&length| length > 1).count() <= 1;
    let (is_turned, note) = match shape[..] {
        [rows, columns] if !is_series => is_by_columns(rows, columns, true),
        _ => (false, None),
    };
    let stored = match (&shape[..], column) {
        (_, None | Some(0)) if is_series => dataset.read_raw::<f64>(),
        (&[rows, _], Some(row)) if is_turned && row < rows => dataset.read_slice_1d((row, ..)).map(|own| own.to_vec()),
        (&[rows, columns], Some(column)) if !is_turned && column < columns => {
            let together = (BLOCK / columns).max(1);
            (0..rows).step_by(together).try_fold(Vec::new(), |mut all, first| {
                let wanted = if together > 1 { 0..columns } else { column..column + 1 };
                let block = dataset.read_slice_2d::<f64, _>((first..rows.min(first + together), wanted.clone()))?;
                all.extend(block.column(column - wanted.start));
                Ok(all)
            })
        }
        _ => {
            return Err(Error::input(format!(
                "{found} has the shape {shape:?}; give a series, or a table and the number of a --column"
            )));
        }
    };
    let stored = stored.map_err(|error| explain(&dataset, error))?;
    let mut series = Packing::of(&dataset).map_err(|error| error.within(&found))?.unpack(stored, &found)?;
    series.notes.extend(note);
    Ok(series)
}

/// `None` if the file is not HDF5. A column that is not a number names the dataset.
pub fn read_dataset(path: &Path, column: Option<&str>, dataset: Option<&str>) -> Result<Option<Column>> {
    if !(path.is_file() && is_hdf5(path)?) {
        return Ok(None);
    }
    let number = column.and_then(|column| column.parse::<usize>().ok());
    let dataset = dataset.or(column.filter(|_| number.is_none()));
    read_series(path, dataset, number.map(|number| number.wrapping_sub(1))).map(Some)
}
