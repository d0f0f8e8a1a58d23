//! The library's functions.

use crate::commands::{Destination, Stopwatch};
use crate::config::Config;
use crate::engine::Alone;
use crate::error::Error;
use crate::results::Results;
use crate::scans::{self, Studies};
use crate::study::{Control, Silent};
use std::path::Path;
use std::sync::atomic::AtomicBool;

fn unattended() -> Control<'static> {
    static NEVER: AtomicBool = AtomicBool::new(false);
    Control { ranks: &Alone, interrupted: &NEVER, deadline: None, observer: &Silent, spread: false }
}

fn prepared(config: &Config) -> Result<Studies<'_>, Error> {
    let mut studies = Studies::new(config, false, None, &Alone)?;
    studies.prepare(&unattended()).map(|()| studies)
}

/// Estimates Λ(k) on all cores, and writes no file.
pub fn run(config: &Config) -> Result<Results, Error> {
    prepared(config)?.execute(&unattended(), None, Stopwatch::start())
}

/// As [`run`], and writes the HDF5 file `path` at every checkpoint and at the end. The file must not exist yet.
pub fn run_to_file(config: &Config, path: impl AsRef<Path>) -> Result<Results, Error> {
    let (mut studies, control) = (prepared(config)?, unattended());
    studies.execute(&control, Some(&Destination::claim(path.as_ref(), false, &control)?), Stopwatch::start())
}

/// Finishes the run in `path`. Its settings come from the file; `config` supplies only a model defined in Rust,
/// which must be the one that began the run.
pub fn resume(config: &Config, path: impl AsRef<Path>) -> Result<Results, Error> {
    let own = config.spec.model.is_none().then(|| config.model.clone());
    scans::resume_file(path.as_ref(), None, own, &unattended(), Stopwatch::start())
}

/// Λ(k), its slope and the rate function from the leading eigenvalue, for a model with finitely many states.
pub fn exact(config: &Config) -> Result<Results, Error> {
    scans::solve_all(config, Stopwatch::start())
}
