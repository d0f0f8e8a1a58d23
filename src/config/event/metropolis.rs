//! What `fkclone metropolis` reads of `[run]`.

use crate::config::run::ks;
use crate::config::spec::Spec;
use crate::config::values::{self, Count, positive};
use crate::error::{Error, Result};

/// Each k holds a path in every chain.
const MOST_TILTS: usize = 200;

pub struct PathSampling {
    pub ks: Vec<f64>,
    /// The length of a path.
    pub time: f64,
    /// Independent chains.
    pub replicas: usize,
    pub seed: u64,
    /// The wanted half-width of the 95% interval of `scgf`.
    pub target_error: Option<f64>,
}

impl PathSampling {
    /// Writes the defaults back.
    pub fn check(spec: &mut Spec) -> Result<Self> {
        let (ks, time) = (ks(spec)?, spec.run.as_ref().and_then(|run| run.time).unwrap_or(100.0));
        let time = spec.in_steps("run.time", positive("run.time", time)?)?;
        if ks.len() > MOST_TILTS {
            return Err(Error::at("run.k", format!("has {} values; `metropolis` takes up to {MOST_TILTS}", ks.len())));
        }
        let run = spec.run.get_or_insert_default();
        for (key, is_given) in [("run.a", run.a.is_some()), ("run.targets", run.targets.is_some())] {
            if is_given {
                return Err(Error::at(key, "is not taken by `metropolis`; give `k` and `target_error`"));
            }
        }
        let checked = Self {
            ks,
            time,
            replicas: run.replicas.get_or_insert(Count(8)).within("run.replicas", 1..=4096)?,
            seed: values::seed(run.seed),
            target_error: run.target_error.map(|error| positive("run.target_error", error)).transpose()?,
        };
        (run.seed, run.time) = (Some(Count(checked.seed)), Some(time));
        Ok(checked)
    }
}
