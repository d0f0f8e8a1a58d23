//! What a job has summed at each lag, and the independent parts that a set of jobs gives for an error bar.

use super::genealogy::Retrospect;
use crate::measure::symmetry::Symmetries;
use crate::numeric::math::{add_scaled, dot};
use crate::stats::growth::ENOUGH_REPLICAS;
use serde::{Deserialize, Serialize};

/// The sums at the shortest lag are kept in at most so many blocks of time, and with few replicas those at every lag.
pub const MOST_BLOCKS: usize = 32;
/// Fewer blocks give no test for drift.
const FEWEST_IN_A_HISTORY: usize = 8;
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
    /// Those of its series, once it is a part.
    #[serde(skip)]
    pub offsets: Vec<f64>,
}

impl Block {
    pub fn of(past: &Retrospect, sums: Vec<f64>) -> Self {
        let (lag, step) = (past.now.time - past.near.time, past.near.time - past.far.time);
        let (log_z, kinship) = (past.near.log_z - past.far.log_z, dot(past.inherited, past.inherited));
        Self { readings: 1.0, lag, step, log_z, kinship, sums, offsets: Vec::new() }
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
    /// For each observable, a rate of growth that is taken out before anything is squared.
    #[serde(default)]
    pub offsets: Vec<f64>,
    /// The blocks of each level.
    levels: Vec<Vec<Block>>,
}

impl Series {
    pub fn is_empty(&self) -> bool {
        self.levels.is_empty()
    }

    /// So many stretches of time of about equal length.
    fn split(&self, blocks: &[Block], count: usize) -> Vec<Block> {
        let part = |part: usize| Block::total(&blocks[part * blocks.len() / count..(part + 1) * blocks.len() / count]);
        (0..count).map(|number| Block { offsets: self.offsets.clone(), ..part(number) }).collect()
    }

    /// The shortest lag in the same number of stretches for each of the `replicas`, one replica after another.
    pub fn histories(replicas: &[&Self]) -> Option<Vec<Block>> {
        let fewest = replicas.iter().map(|own| own.levels.first().map_or(0, Vec::len)).min()?;
        let count = fewest.min(if replicas.len() < ENOUGH_REPLICAS { MOST_BLOCKS / 2 } else { FEWEST_IN_A_HISTORY });
        (count >= FEWEST_IN_A_HISTORY)
            .then(|| replicas.iter().flat_map(|own| own.split(&own.levels[0], count)).collect())
    }

    /// For the same lags, all the blocks of few replicas. They are too short to be independent, but are many.
    pub fn shortest_blocks(replicas: &[&Self], levels: usize) -> Vec<Vec<Block>> {
        let first = replicas.iter().map(|own| own.exponent).max().unwrap_or(0);
        let of = |own: &&Self, level: usize| {
            let blocks = &own.levels[level + (first - own.exponent) as usize];
            own.split(blocks, blocks.len())
        };
        (0..levels).map(|level| replicas.iter().flat_map(|own| of(own, level)).collect()).collect()
    }

    /// Blocks double in length whenever there would be too many.
    pub fn add(&mut self, level: usize, reading: &Block, in_blocks: bool) {
        self.levels.resize(self.levels.len().max(level + 1), Vec::new());
        let (blocks, most) = (&mut self.levels[level], if in_blocks { MOST_BLOCKS } else { MOST_BLOCKS / 2 });
        let in_blocks = in_blocks || level == 0;
        let is_open =
            |blocks: &[Block]| blocks.last().is_some_and(|last| !in_blocks || last.readings < blocks[0].readings);
        if !is_open(blocks) {
            if blocks.len() >= most {
                *blocks = blocks.chunks(2).map(Block::total).collect();
            }
            blocks.push(Block::default());
        }
        blocks.last_mut().into_iter().for_each(|last| last.add(reading));
    }

    /// For each lag that all of `replicas` have, rising, its independent parts: the replicas, or if those are few,
    /// blocks of time. Lags with under `fewest` parts are left out.
    pub fn parts(replicas: &[&Self], fewest: usize) -> Vec<Vec<Block>> {
        let first = replicas.iter().map(|own| own.exponent).max().unwrap_or(0);
        let parts_of = |own: &&Self, level: usize| {
            let blocks = own.levels.get(level + (first - own.exponent) as usize)?;
            let readings: f64 = blocks.iter().map(|block| block.readings).sum();
            let wanted = ((readings / LONG_BLOCK) as usize).max(ENOUGH_REPLICAS.div_ceil(replicas.len()));
            let count = if replicas.len() < ENOUGH_REPLICAS { wanted.min(blocks.len()) } else { 1 };
            (readings >= FEWEST_READINGS).then(|| own.split(blocks, count))
        };
        let level = |level: usize| replicas.iter().map(|own| parts_of(own, level)).collect::<Option<Vec<_>>>();
        (0..).map_while(level).map(|parts| parts.concat()).take_while(|parts| parts.len() >= fewest).collect()
    }
}

/// The part of a job's record.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Lagged {
    /// For the slope and the curvature of each observable.
    pub growth: Series,
    /// For `[measure]`.
    pub states: Series,
    /// Where the model has symmetries: the states as they were, in the two halves of the time after the burn-in.
    #[serde(default)]
    pub halves: [Moments; 2],
    /// How many phases the symmetries make of the one that a finished job was in.
    #[serde(default)]
    pub phases: usize,
}

/// Weighted sums over states.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Moments {
    weight: f64,
    #[serde(with = "crate::numeric::raw")]
    values: Vec<f64>,
    square: f64,
}

impl Moments {
    pub fn add(&mut self, values: &[f64], weight: f64) {
        self.values.resize(values.len(), 0.0);
        add_scaled(&mut self.values, weight, values);
        (self.weight, self.square) = (self.weight + weight, self.square + weight * dot(values, values));
    }
}

impl Lagged {
    pub fn count_phases(&mut self, symmetries: &Symmetries) {
        let [early, late] =
            self.halves.each_ref().map(|own| Vec::from_iter(own.values.iter().map(|sum| sum / own.weight)));
        if early.len() == late.len() && !late.is_empty() {
            let variance = self.halves[1].square / self.halves[1].weight - dot(&late, &late);
            self.phases = symmetries.phases([&early, &late], variance.max(0.0) + 1e-12);
        }
    }
}
