//! Independent populations that climb a ladder, and the estimate that they give together.

use super::answer::Answer;
use super::course::Course;
use super::cycles::Beginning;
use super::ladder::Ladder;
use super::pool::{Pool, Selection, effective_count};
use super::stage::{self, Outcome};
use crate::error::Result;
use crate::numeric::math::{exp, log_sum_exp};
use crate::numeric::random::{key, stream, unit};
use crate::stats::{mean, student, variance};

/// Everything that a population follows from, besides its key.
pub struct Climb<'a> {
    pub course: &'a Course<'a>,
    pub ladder: &'a Ladder,
    pub settling: u64,
    pub clones: usize,
}

/// What one population found. Its chance and its time are unbiased.
#[derive(Clone, Copy)]
pub struct Sample {
    pub log_chance: f64,
    /// The log of the mean time for which a path runs.
    log_time: f64,
    /// See [`Beginning`].
    lead: f64,
    running: f64,
    pub launches: u64,
    pub moves: u64,
    pub has_stuck: bool,
}

pub fn stage_key(population: u64, stage: usize) -> u64 {
    key(&[population, stage as u64])
}

impl Climb<'_> {
    /// The share of the states drawn from the initial law that count, by what they promise. If it is tiny, states too
    /// rare to be drawn at all are likely to count as well.
    pub fn share_of_starts(&self, seed: u64) -> Result<f64> {
        if self.course.home.is_some() || self.course.committor.is_some() {
            return Ok(1.0);
        }
        let pool = Beginning::new(self.course, 0, 2048, stream(&[seed]))?.pool;
        let log_promises = self.ladder.stages[0].log_promises(self.course, &pool)?;
        Ok(if pool.is_empty() { 1.0 } else { effective_count(&log_promises) / pool.len() as f64 })
    }

    /// `watch` sees the pool that each stage begins with, and what comes of it.
    pub fn run(&self, population: u64, mut watch: impl FnMut(&Pool, &Outcome)) -> Result<Sample> {
        let beginning = Beginning::new(self.course, self.settling, self.clones, stream(&[population]))?;
        let Beginning { lead, running, moves, has_stuck, .. } = beginning;
        let (log_chance, log_time) = (beginning.log_hits(), f64::NEG_INFINITY);
        let mut sample = Sample { log_chance, log_time, lead, running, launches: 0, moves, has_stuck };
        let mut pool = beginning.pool;
        for (place, stage) in self.ladder.stages.iter().enumerate() {
            if pool.is_empty() {
                break;
            }
            let (own_key, launches) =
                (stage_key(population, place), (self.clones as f64 * stage.effort).min(4e9) as usize);
            let selection = Selection::new(&pool, &stage.log_promises(self.course, &pool)?, launches, unit(own_key));
            let outcome = stage::run(self.course, &pool, &selection, stage.level, &self.ladder.rungs(place), own_key)?;
            watch(&pool, &outcome);
            sample = Sample {
                log_chance: log_sum_exp(&[sample.log_chance, outcome.log_hits()]),
                log_time: log_sum_exp(&[sample.log_time, outcome.log_time()]),
                launches: sample.launches + launches as u64,
                moves: sample.moves + outcome.moves,
                has_stuck: sample.has_stuck || outcome.has_stuck,
                ..sample
            };
            pool = outcome.next;
        }
        Ok(sample)
    }
}

/// The populations together.
pub struct Pooled {
    /// Of the probability or the mean time.
    pub log_value: f64,
    /// The log of the chance that a path, or a cycle, gets there.
    pub log_chance: f64,
    /// The half-width of the 95% interval over the estimate; infinite while that is unknown.
    pub relative_error: f64,
    /// The variance of one population's chance over its squared mean.
    pub scatter: f64,
}

/// The log of the mean, and each value over the mean.
fn shares(logs: impl Iterator<Item = f64>) -> (f64, Vec<f64>) {
    let logs: Vec<f64> = logs.collect();
    let log_mean = log_sum_exp(&logs) - libm::log(logs.len() as f64);
    (log_mean, logs.iter().map(|log| if log_mean.is_finite() { exp(log - log_mean) } else { 0.0 }).collect())
}

impl Pooled {
    /// `None` if no population got there. The mean time is lead + running × time/chance, each a mean over the
    /// populations, and its error follows from how much each population moves it.
    pub fn of(samples: &[Sample], clones: usize, answer: &Answer) -> Option<Self> {
        let (log_chance, chances) = shares(samples.iter().map(|own| own.log_chance));
        if samples.is_empty() || !log_chance.is_finite() {
            return None;
        }
        let (mut log_value, mut influences) = (log_chance, chances.clone());
        if answer.is_stationary {
            // The time in the target during a cycle, over the cycle's length.
            let (log_time, times) = shares(samples.iter().map(|own| own.log_time));
            (log_value, influences) =
                (log_chance - log_time, chances.iter().zip(times).map(|(own, time)| own - time).collect());
        } else if answer.is_mean_time {
            let (log_lead, leads) = shares(samples.iter().map(|own| libm::log(own.lead)));
            let (log_running, running) = shares(samples.iter().map(|own| libm::log(own.running)));
            let (log_time, times) = shares(samples.iter().map(|own| own.log_time));
            let log_cycles = log_running + log_time - log_chance;
            log_value = log_sum_exp(&[log_lead, log_cycles]);
            let part = if log_value.is_finite() { exp(log_cycles - log_value) } else { 0.0 };
            let influence = |own: usize| (1.0 - part) * leads[own] + part * (running[own] + times[own] - chances[own]);
            influences = (0..samples.len()).map(influence).collect();
        }
        let count = samples.len() as f64;
        let relative_error = match samples.len() {
            1 => f64::INFINITY,
            _ => student(0.05, count - 1.0) * (variance(&influences) / count).sqrt(),
        };
        // Paths that all agree still leave room for a kind that none of them was.
        let relative_error = relative_error.max(3.0 / (count * clones as f64));
        Some(Self { log_value, log_chance, relative_error, scatter: variance(&chances) / mean(&chances).powi(2) })
    }
}
