//! What a job has summed at each lag, and the independent parts that a set of jobs gives for an error bar.

use super::genealogy::Retrospect;
use crate::numeric::math::{add_scaled, dot};
use crate::stats::growth::ENOUGH_REPLICAS;
use serde::{Deserialize, Serialize};

/// With few replicas, the sums are kept in at most so many blocks of time.
pub const MOST_BLOCKS: usize = 16;
/// Blocks of this many frames span several lags, and so are nearly independent.
const LONG_BLOCK: f64 = 16.0;
/// With fewer readings from a replica, a lag leaves too little of the run.
const FEWEST_READINGS: f64 = 2.0;

/// Sums over some readings of one level.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Block {
    pub readings: f64,
    pub lag: f64,
    /// The time from the far frame to the near one, and the growth of log Z in it.
    pub step: f64,
    pub log_z: f64,
    /// The chance that two clones have the same ancestor.
    pub kinship: f64,
    #[serde(with = "crate::numeric::raw")]
    pub sums: Vec<f64>,
}

impl Block {
    pub fn of(past: &Retrospect, sums: Vec<f64>) -> Self {
        let (lag, step) = (past.now.time - past.near.time, past.near.time - past.far.time);
        let (log_z, kinship) = (past.near.log_z - past.far.log_z, dot(past.inherited, past.inherited));
        Self { readings: 1.0, lag, step, log_z, kinship, sums }
    }

    fn add(&mut self, other: &Self) {
        self.readings += other.readings;
        self.lag += other.lag;
        self.step += other.step;
        self.log_z += other.log_z;
        self.kinship += other.kinship;
        self.sums.resize(other.sums.len(), 0.0);
        add_scaled(&mut self.sums, 1.0, &other.sums);
    }

    pub fn total(blocks: &[Self]) -> Self {
        let mut total = Self::default();
        blocks.iter().for_each(|block| total.add(block));
        total
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Series {
    /// The frames of the first level are 2 to this power samples apart.
    pub exponent: i32,
    /// The blocks of each level.
    levels: Vec<Vec<Block>>,
}

impl Series {
    /// Blocks double in length whenever there would be too many.
    pub fn add(&mut self, level: usize, reading: &Block, in_blocks: bool) {
        self.levels.resize(self.levels.len().max(level + 1), Vec::new());
        let blocks = &mut self.levels[level];
        let is_open =
            |blocks: &[Block]| blocks.last().is_some_and(|last| !in_blocks || last.readings < blocks[0].readings);
        if !is_open(blocks) {
            if blocks.len() == MOST_BLOCKS {
                *blocks = blocks.chunks(2).map(Block::total).collect();
            }
            blocks.push(Block::default());
        }
        blocks.last_mut().into_iter().for_each(|last| last.add(reading));
    }

    /// For each lag that all of `replicas` have, rising, its independent parts: the replicas, or if those are few,
    /// blocks of time.
    pub fn parts(replicas: &[&Self]) -> Vec<Vec<Block>> {
        let first = replicas.iter().map(|own| own.exponent).max().unwrap_or(0);
        let parts_of = |own: &&Self, level: usize| {
            let blocks = own.levels.get(level + (first - own.exponent) as usize)?;
            let readings: f64 = blocks.iter().map(|block| block.readings).sum();
            let wanted = ((readings / LONG_BLOCK) as usize).max(ENOUGH_REPLICAS.div_ceil(replicas.len()));
            let count = if replicas.len() < ENOUGH_REPLICAS { wanted.min(blocks.len()) } else { 1 };
            let part = move |part: usize| {
                Block::total(&blocks[part * blocks.len() / count..(part + 1) * blocks.len() / count])
            };
            (readings >= FEWEST_READINGS).then(|| (0..count).map(part).collect::<Vec<_>>())
        };
        let level = |level: usize| replicas.iter().map(|own| parts_of(own, level)).collect::<Option<Vec<_>>>();
        (0..).map_while(level).map(|parts| parts.concat()).take_while(|parts| parts.len() > 1).collect()
    }
}

/// The part of a job's record.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Lagged {
    /// For the slope and the curvature of each observable.
    pub growth: Series,
    /// For `[measure]`.
    pub states: Series,
}
