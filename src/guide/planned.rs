//! The run that a guide is sought for.

use super::stored::Guide;
use crate::numeric::random::{self, Stream};

/// The share of the run's work that learning may take.
const BUDGET_SHARE: f64 = 0.1;
/// Nominal nanoseconds that learning may always take.
const LEAST_BUDGET: f64 = 4e7;

/// A run for a target takes this many times σ²/target² of its clones' time.
const TARGET_WORK: f64 = 20.0;

#[derive(Clone, Copy)]
pub struct PlannedRun<'a> {
    pub k: f64,
    pub seed: u64,
    pub time: f64,
    /// Clones times replicas.
    pub clones: f64,
    pub event_driven: bool,
    /// The error that it aims at. Its sizes are then not yet known, and are at least those above.
    pub target: Option<f64>,
    /// The guide of the next k towards 0.
    pub neighbour: Option<(f64, &'a Guide)>,
    pub stop: &'a (dyn Fn() -> bool + Sync),
}

impl PlannedRun<'_> {
    /// The stream of one pilot. No replica has such a number.
    pub fn stream(&self, pilot: u64) -> Stream {
        random::stream(&[self.seed, self.k.to_bits(), u64::MAX - pilot])
    }

    /// Nominal nanoseconds for one unguided clone and unit time, in which it makes `pace` jumps of this `cost`.
    pub fn price(&self, pace: f64, cost: f64) -> f64 {
        pace * (cost + if self.event_driven { 10.0 } else { 0.0 }) + 2000.0 / self.time
    }

    /// The nominal nanoseconds of the whole run, at a price and a σ².
    pub fn work(&self, price: f64, noise: f64) -> f64 {
        price * (self.clones * self.time).max(self.target.map_or(0.0, |error| noise / (error * error)))
    }

    /// The nominal nanoseconds that its target needs, if σ² times the price is this `effort`. No guide can save more.
    pub fn work_for_target(&self, effort: f64) -> Option<f64> {
        self.target.map(|target| TARGET_WORK * effort / (target * target))
    }

    /// What learning may spend on such a run. A pilot sees little of the noise of slow modes, so σ² is at least 1.
    pub fn budget(&self, price: f64, noise: f64) -> f64 {
        (BUDGET_SHARE * self.work(price, noise.max(1.0))).max(LEAST_BUDGET)
    }
}
