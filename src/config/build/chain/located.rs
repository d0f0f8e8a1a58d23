//! The matrices and vectors of a chain, with errors that say where they were written.

use super::formulas::{Language, Varying};
use crate::config::files::Files;
use crate::config::matrix_file::{self, Entry, Remarks, Role, Sparse, States};
use crate::config::model_spec::MatrixSpec;
use crate::error::{Error, Result};

/// Does `work` on what `key` gives. Its errors and notes get the name of the `file`, or else of the key.
pub fn remarking<T>(
    key: &str,
    file: Option<&str>,
    files: &mut Files,
    work: impl FnOnce(&mut Remarks) -> Result<T>,
) -> Result<T> {
    let mut remarks = Remarks { notes: Vec::new(), stored: files.are_stored() };
    let done = work(&mut remarks);
    remarks.notes.iter().for_each(|note| files.note(format!("{}: {note}", file.unwrap_or(key))));
    done.map_err(|error| match file {
        Some(file) => error.within(file).blaming(key),
        None => error.blaming(key),
    })
}

/// One number for each of the `states`, from the file `name`.
pub fn vector(key: &str, name: &str, states: &States, files: &mut Files) -> Result<Vec<f64>> {
    let bytes = files.get(name).map_err(|error| error.blaming(key))?;
    remarking(key, Some(name), files, |remarks| matrix_file::state_vector(name, &bytes, states, remarks))
}

/// Where a matrix was written.
pub struct Source {
    pub key: &'static str,
    pub file: Option<String>,
}

impl Source {
    pub fn read(
        key: &'static str,
        spec: &MatrixSpec,
        role: Role,
        language: &Language,
        files: &mut Files,
    ) -> Result<(Self, Sparse, Varying)> {
        match spec {
            MatrixSpec::Rows(rows) => {
                let (rows, varying) = language.matrix(key, rows)?;
                let matrix = Sparse::from_rows(key, &rows).map_err(|error| error.blaming(key))?;
                Ok((Self { key, file: None }, matrix, varying))
            }
            MatrixSpec::File(name) => {
                let bytes = files.get(name).map_err(|error| error.blaming(key))?;
                let source = Self { key, file: Some(name.clone()) };
                let matrix = source.remarking(files, |remarks| matrix_file::matrix(name, &bytes, role, remarks))?;
                Ok((source, matrix, Varying::new()))
            }
        }
    }

    /// The errors of [`Self::blame`] and [`Self::blame_row`] get their file's name here.
    pub fn remarking<T>(&self, files: &mut Files, work: impl FnOnce(&mut Remarks) -> Result<T>) -> Result<T> {
        remarking(self.key, self.file.as_deref(), files, work)
    }

    /// `fault` goes on from "the entry …".
    pub fn blame(&self, entry: &Entry, fault: &str) -> Error {
        let text = format!("the entry {} → {} {fault}", entry.row, entry.column);
        match (&self.file, entry.line) {
            (None, _) => Error::at(format!("{}[{}][{}]", self.key, entry.row, entry.column), fault),
            (Some(_), 0) => Error::input(text),
            (Some(_), line) => Error::input(format!("line {line}: {text}")),
        }
    }

    pub fn blame_row(&self, state: usize, fault: String) -> Error {
        if self.file.is_some() { Error::input(fault) } else { Error::at(format!("{}[{state}]", self.key), fault) }
    }

    pub fn check(&self, entry: &Entry, check: fn(&str, f64) -> Result<f64>) -> Result<f64> {
        check("", entry.value).map_err(|error| self.blame(entry, error.message()))
    }
}
