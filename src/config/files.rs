//! The files that a config names. Their contents travel with the run, so that it resumes without them.

use super::program::Program;
use crate::dataset::read_dataset;
use crate::error::{Error, Result};
use crate::text::{Column, read_column};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub const LARGEST_CONFIG: u64 = 64_000_000;
const LARGEST_FILE: u64 = 2_000_000_000;

/// Begins what is kept of an HDF5 file: the values of one dataset, as little-endian doubles.
const KEPT_DATASET: &[u8] = b"\x89dataset";

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Files {
    /// Where relative paths start; `None` for a stored run, which reads nothing from disk.
    #[serde(skip)]
    folder: Option<PathBuf>,
    pub contents: BTreeMap<String, Arc<Vec<u8>>>,
    /// False in the files of runs that took every line of a graph for a bond, and every id for a site.
    #[serde(default)]
    are_interpreted: bool,
    /// What the user should know about how they were read.
    #[serde(skip)]
    pub notes: Vec<String>,
    #[serde(skip)]
    pub(super) program: Program,
}

impl Files {
    pub fn beside(config: &Path) -> Self {
        Self { folder: Some(config.parent().unwrap_or(config).to_path_buf()), are_interpreted: true, ..Self::default() }
    }

    pub fn with(mut self, program: &Program) -> Self {
        self.contents.extend(program.files.clone());
        Self { program: program.clone(), ..self }
    }

    /// Tells the user `text`, on stderr, once the config is loaded.
    pub fn note(&mut self, text: impl Into<String>) {
        self.notes.push(text.into());
    }

    /// Whether the files come from a result file, whose run has accepted them.
    pub(super) fn are_stored(&self) -> bool {
        self.folder.is_none()
    }

    /// A stored run goes on with the model that it began with.
    pub(super) fn are_read_literally(&self) -> bool {
        !self.are_interpreted
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.as_deref().unwrap_or(Path::new("")).join(name)
    }

    /// The files that have been read.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.contents.keys().map(|name| self.path(name))
    }

    pub(super) fn get(&mut self, name: &str) -> Result<Arc<Vec<u8>>> {
        if self.folder.is_some() && !self.contents.contains_key(name) {
            self.contents.insert(name.into(), Arc::new(read(&self.path(name), LARGEST_FILE)?));
        }
        self.contents.get(name).cloned().ok_or_else(|| Error::input(format!("{name} is not stored with the run")))
    }

    /// One column of numbers, from any file that `fkclone empirical` reads.
    pub(super) fn column(
        &mut self,
        name: &str,
        column: Option<&str>,
        dataset: Option<&str>,
        decimal_comma: Option<bool>,
    ) -> Result<Vec<f64>> {
        let in_keys = |error: Error| {
            let flags = [
                ("--column", "`column`"),
                ("--dataset", "`dataset`"),
                ("--decimal comma", "decimal = \"comma\""),
                ("--decimal point", "decimal = \"point\""),
            ];
            Error::input(flags.iter().fold(error.to_string(), |text, (flag, key)| text.replace(flag, key))).within(name)
        };
        let is_unread = !self.are_stored() && !self.contents.contains_key(name);
        if is_unread
            && let Some(Column { values, notes }) = read_dataset(&self.path(name), column, dataset).map_err(in_keys)?
        {
            if 8 * values.len() as u64 > LARGEST_FILE {
                return Err(Error::input(format!("{name} has more than the limit of {} values", LARGEST_FILE / 8)));
            }
            let bytes = KEPT_DATASET.iter().copied().chain(values.into_iter().flat_map(f64::to_le_bytes));
            self.contents.insert(name.into(), Arc::new(bytes.collect()));
            self.notes.extend(notes);
        }
        let bytes = self.get(name)?;
        if let Some(kept) = bytes.strip_prefix(KEPT_DATASET) {
            return Ok(kept.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect());
        }
        if dataset.is_some() {
            return Err(Error::at("model.dataset", format!("{name} is not an HDF5 or netCDF-4 file; use `column`")));
        }
        let Column { values, notes } = read_column(&bytes[..], column, decimal_comma).map_err(in_keys)?;
        self.notes.extend(notes.into_iter().map(|note| format!("{name}: {note}")));
        Ok(values)
    }
}

pub fn read(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let (mut bytes, shown) = (Vec::new(), path.display());
    let length = std::fs::File::open(path).and_then(|file| match file.metadata()?.len() {
        length if length > limit => Ok(length),
        _ => file.take(limit + 1).read_to_end(&mut bytes).map(|length| length as u64),
    });
    match length {
        Err(error) => Err(Error::input(format!("cannot read {shown}: {error}"))),
        Ok(length) if length > limit => {
            Err(Error::input(format!("{shown} is larger than the limit of {} MB", limit / 1_000_000)))
        }
        Ok(_) if bytes.starts_with(b"\x89HDF") => Err(Error::input(format!(
            "{shown} is an HDF5 file, not text; `fkclone show` reads results, and a matrix can be saved as .npy"
        ))),
        Ok(_) => Ok(bytes),
    }
}
