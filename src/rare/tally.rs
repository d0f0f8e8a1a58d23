//! Sums of importance weights, in log space.

use crate::numeric::math::{exp, largest, log_sum_exp};
use crate::stats::student;

/// What a batch of paths gave.
pub struct Batch {
    /// The log of each path's estimate of the probability; −∞ for a miss.
    pub logs: Vec<f64>,
    /// The log of the batch's estimate of E e^{kA_t}.
    pub log_moment: f64,
    /// The log of a bound on what paths that were given up could still have added.
    pub log_unresolved: f64,
    pub jumps: f64,
}

/// Independent estimates of one probability: single paths, or whole populations.
#[derive(Clone, Copy)]
pub struct Tally {
    /// The largest log so far; the two sums are relative to it.
    top: f64,
    sum: f64,
    squares: f64,
    pub units: f64,
    pub paths: u64,
    pub hits: u64,
    pub batches: u64,
    pub jumps: f64,
    log_moments: f64,
    log_unresolved: f64,
}

impl Tally {
    pub const EMPTY: Self = Self {
        top: f64::MIN,
        sum: 0.0,
        squares: 0.0,
        units: 0.0,
        paths: 0,
        hits: 0,
        batches: 0,
        jumps: 0.0,
        log_moments: f64::NEG_INFINITY,
        log_unresolved: f64::NEG_INFINITY,
    };

    /// Paths that were resampled together are not independent, and then count as one unit.
    pub fn of(batch: &Batch, independent: bool) -> Self {
        let pooled = [log_sum_exp(&batch.logs) - libm::log(batch.logs.len() as f64)];
        let units = if independent { &batch.logs[..] } else { &pooled };
        let top = largest(units).max(f64::MIN);
        Self {
            top,
            sum: units.iter().map(|log| exp(log - top)).sum(),
            squares: units.iter().map(|log| exp(2.0 * (log - top))).sum(),
            units: units.len() as f64,
            paths: batch.logs.len() as u64,
            hits: batch.logs.iter().filter(|log| log.is_finite()).count() as u64,
            batches: 1,
            jumps: batch.jumps,
            log_moments: batch.log_moment,
            log_unresolved: batch.log_unresolved,
        }
    }

    pub fn add(&mut self, other: &Self) {
        let top = self.top.max(other.top);
        let (own, theirs) = (exp(self.top - top), exp(other.top - top));
        *self = Self {
            top,
            sum: own * self.sum + theirs * other.sum,
            squares: own * own * self.squares + theirs * theirs * other.squares,
            units: self.units + other.units,
            paths: self.paths + other.paths,
            hits: self.hits + other.hits,
            batches: self.batches + other.batches,
            jumps: self.jumps + other.jumps,
            log_moments: log_sum_exp(&[self.log_moments, other.log_moments]),
            log_unresolved: log_sum_exp(&[self.log_unresolved, other.log_unresolved]),
        };
    }

    pub fn log_mean(&self) -> f64 {
        if self.hits == 0 { f64::NEG_INFINITY } else { self.top + libm::log(self.sum / self.units) }
    }

    pub fn log_moment(&self) -> f64 {
        self.log_moments - libm::log(self.batches as f64)
    }

    pub fn log_unresolved(&self) -> f64 {
        self.log_unresolved - libm::log(self.batches as f64)
    }

    /// The half-width of the 95% interval over the mean; infinite while that is unknown.
    pub fn relative_error(&self) -> f64 {
        if self.hits == 0 || self.units < 2.0 {
            return f64::INFINITY;
        }
        let variance = (self.units * self.squares / (self.sum * self.sum) - 1.0).max(0.0) / (self.units - 1.0);
        student(0.05, self.units - 1.0) * variance.sqrt()
    }

    /// By what factor the samples are too few for this error and these hits.
    pub fn shortfall(&self, relative_error: f64, fewest_hits: u64) -> f64 {
        (self.relative_error() / relative_error).powi(2).max(fewest_hits as f64 / self.hits as f64)
    }

    /// The share of the sum that its largest term makes up.
    pub fn largest_share(&self) -> f64 {
        1.0 / self.sum
    }
}
