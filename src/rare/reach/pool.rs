//! The weighted clones that stand at one level, and the selection among them.

use super::walker::{Position, Walker};
use crate::error::Result;
use crate::numeric::math::{exp, log_sum_exp};
use crate::numeric::resample::Systematic;

#[derive(Clone, Copy)]
pub struct Member {
    pub position: Position,
    /// The log of the probability that it stands for.
    pub log_weight: f64,
    /// The launch of the last stage that it came from, and which of that launch's arrivals it was.
    pub origin: Origin,
}

#[derive(Clone, Copy, Default)]
pub struct Origin {
    /// In the pool before.
    pub parent: u32,
    pub launch: u32,
    pub arrival: u32,
}

#[derive(Clone, Default)]
pub struct Pool {
    /// In the kernel's encoding.
    states: Vec<u64>,
    pub members: Vec<Member>,
}

impl Pool {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// Has `walker` take up a member.
    #[inline]
    pub fn resume(&self, member: usize, walker: &mut Walker) -> Result<()> {
        let words = walker.state.len();
        walker.resume(&self.states[member * words..][..words], self.members[member].position)
    }

    #[inline]
    pub fn push(&mut self, walker: &Walker, log_weight: f64, origin: Origin) {
        self.states.extend(&walker.state);
        self.members.push(Member { position: walker.position, log_weight, origin });
    }

    pub fn append(&mut self, mut other: Self) {
        self.states.append(&mut other.states);
        self.members.append(&mut other.members);
    }

    pub fn log_weight(&self) -> f64 {
        log_sum_exp(&self.members.iter().map(|member| member.log_weight).collect::<Vec<_>>())
    }

    pub fn lowest(&self) -> f64 {
        self.members.iter().fold(f64::INFINITY, |lowest, member| lowest.min(member.position.height))
    }
}

/// (Σw)²/Σw², from the logs of the weights.
pub fn effective_count(logs: &[f64]) -> f64 {
    exp(2.0 * log_sum_exp(logs) - log_sum_exp(&logs.iter().map(|log| 2.0 * log).collect::<Vec<_>>()))
}

/// Systematic resampling in proportion to weight × promise. A copy weighs the less, the more it promised, so that
/// every estimate stays unbiased whatever the promises are.
pub struct Selection {
    /// For each member, the launches up to and including its own.
    ends: Vec<usize>,
    /// The log-weight of each of its copies.
    pub log_weights: Vec<f64>,
}

impl Selection {
    /// `offset` is uniform between 0 and 1, and the pool is not empty.
    pub fn new(pool: &Pool, log_promises: &[f64], launches: usize, offset: f64) -> Self {
        let logs: Vec<f64> =
            pool.members.iter().zip(log_promises).map(|(own, promise)| own.log_weight + promise).collect();
        let (each, mut resampling) =
            (log_sum_exp(&logs) - libm::log(launches as f64), Systematic::new(offset, launches));
        let end = |log: &f64| {
            resampling.offspring(exp(log - each));
            resampling.born
        };
        Self {
            ends: logs.iter().map(end).collect(),
            log_weights: log_promises.iter().map(|promise| each - promise).collect(),
        }
    }

    pub fn launches(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    /// Each of these launches with its member.
    pub fn parents(&self, launches: std::ops::Range<usize>) -> impl Iterator<Item = (usize, usize)> {
        let mut parent = self.ends.partition_point(|&end| end <= launches.start);
        launches.map(move |launch| {
            while self.ends[parent] <= launch {
                parent += 1;
            }
            (launch, parent)
        })
    }

    pub fn copies(&self, member: usize) -> usize {
        self.ends[member] - member.checked_sub(1).map_or(0, |earlier| self.ends[earlier])
    }
}
