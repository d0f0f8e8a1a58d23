//! The files that a config names. Their contents travel with the run, so that it resumes without them.

use crate::error::{Error, Result};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub const LARGEST_CONFIG: u64 = 64_000_000;
const LARGEST_FILE: u64 = 2_000_000_000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Files {
    /// Where relative paths start; `None` for a stored run, which reads nothing from disk.
    #[serde(skip)]
    folder: Option<PathBuf>,
    pub contents: BTreeMap<String, Arc<Vec<u8>>>,
    /// What the user should know about how they were read.
    #[serde(skip)]
    pub notes: Vec<String>,
}

impl Files {
    pub fn beside(config: &Path) -> Self {
        Self { folder: Some(config.parent().unwrap_or(config).to_path_buf()), ..Self::default() }
    }

    /// Tells the user `text`, on stderr, once the config is loaded.
    pub fn note(&mut self, text: impl Into<String>) {
        self.notes.push(text.into());
    }

    /// Whether the files come from a result file, whose run has accepted them.
    pub(super) fn are_stored(&self) -> bool {
        self.folder.is_none()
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
