//! Finds a series in a file, and reads it.

use super::conventions::Packing;
use crate::error::{Error, Result};
use crate::text::{Column, MOST_ROWS, suggest};
use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, File, Group};
use std::io::Read;
use std::path::Path;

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

fn unreadable(error: hdf5::Error) -> Error {
    Error::input(format!("cannot be read as numbers: {error}"))
}

/// The dataset of this name or, with none, the only one beside netCDF's dimensions.
fn find_dataset(file: &File, name: Option<&str>) -> Result<Dataset> {
    let mut paths = Vec::new();
    dataset_paths(file, 0, &mut paths, &mut 0);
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
    let file = access().open(path).map_err(unreadable)?;
    let dataset = find_dataset(&file, name)?;
    let (found, shape) = (dataset.name(), dataset.shape());
    if shape.iter().any(|&length| length > MOST_ROWS) {
        return Err(Error::input(format!("{found} is longer than the limit of {MOST_ROWS} rows")));
    }
    let is_series = shape.iter().filter(|&&length| length > 1).count() <= 1;
    let stored = match (&shape[..], column) {
        (_, None | Some(0)) if is_series => dataset.read_raw::<f64>(),
        (&[_, columns], Some(column)) if column < columns => {
            dataset.read_slice_1d((.., column)).map(|values| values.to_vec())
        }
        _ => {
            return Err(Error::input(format!(
                "{found} has the shape {shape:?}; give a series, or a table and the number of a --column"
            )));
        }
    };
    let stored = stored.map_err(|error| explain(&dataset, error))?;
    Packing::of(&dataset).map_err(|error| error.within(&found))?.unpack(stored, &found)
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
