//! A collector watches a population from outside, at each time of its history. It changes nothing.

use crate::engine::population::{Dynamics, Population};
use crate::engine::sample::Sample;
use crate::error::{Error, Result};

/// A population at one time of its history.
#[derive(Clone, Copy)]
pub struct Census<'a> {
    pub population: &'a Population,
    pub dynamics: &'a Dynamics<'a>,
    /// Who descends from whom since the last census; see [`crate::engine::Clones::take_moves`].
    pub moved: &'a [Vec<[u32; 2]>],
}

pub trait Collector {
    fn observe(&mut self, census: &Census) -> Result<()>;
}

/// The history of the population's means.
impl Collector for Vec<Sample> {
    fn observe(&mut self, census: &Census) -> Result<()> {
        let sample = census.population.measure(census.dynamics)?;
        if !(sample.log_z + sample.observable).is_finite() {
            return Err(Error::run(format!(
                "at t = {} the estimate is no longer finite",
                census.population.progress.time
            )));
        }
        self.push(sample);
        Ok(())
    }
}
