//! The run that a guide and a start are sought for.

use super::stored::Guide;
use crate::numeric::random::{self, Stream};

/// The share of the run's work that learning may take.
const BUDGET_SHARE: f64 = 0.1;
/// Nominal nanoseconds that learning may always take.
const LEAST_BUDGET: f64 = 4e7;

/// Which guide a run wants.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    None,
    /// The user's formula if there is one, and otherwise a fit.
    Learned,
    /// The exact one if the states are few, and otherwise a fit.
    Best,
    Exact,
}

pub struct PlannedRun<'a> {
    pub k: f64,
    pub seed: u64,
    pub time: f64,
    /// Clones times replicas.
    pub clones: f64,
    pub event_driven: bool,
    pub wanted: Wanted,
    /// Whether the run forgets its start, so that only the phase with the highest Λ matters to it.
    pub has_burn_in: bool,
    /// Whether it may then start in that phase.
    pub may_move: bool,
    /// Whether it is to move only if its own start would never get there, since nobody asked for a search.
    pub only_if_trapped: bool,
    /// The guide of the next k towards 0.
    pub neighbour: Option<(f64, &'a Guide)>,
    pub stop: &'a (dyn Fn() -> bool + Sync),
}

impl PlannedRun<'_> {
    /// The stream of one pilot. No replica has such a number.
    pub(super) fn stream(&self, pilot: u64) -> Stream {
        random::stream(&[self.seed, self.k.to_bits(), u64::MAX - pilot])
    }

    /// Nominal nanoseconds for one unguided clone and unit time, in which it makes `pace` jumps of this `cost`.
    pub(super) fn price(&self, pace: f64, cost: f64) -> f64 {
        pace * (cost + if self.event_driven { 10.0 } else { 0.0 }) + 2000.0 / self.time
    }

    /// The nominal nanoseconds of the whole run at a price.
    pub(super) fn work(&self, price: f64) -> f64 {
        price * self.clones * self.time
    }

    /// What learning may spend on a run at this price.
    pub(super) fn budget(&self, price: f64) -> f64 {
        (BUDGET_SHARE * self.work(price)).max(LEAST_BUDGET)
    }
}
