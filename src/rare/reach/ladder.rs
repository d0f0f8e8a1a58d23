//! The levels of a splitting run, and what is done at each.

use super::course::Course;
use super::lookahead::Lookahead;
use super::pool::Pool;
use super::walker::Walker;
use crate::error::Result;

/// The log of the chance to climb from one rung to the next, at most. Halving the clones at each rung that they fall
/// adds little variance as long as that chance is well below one half.
const RUNG: f64 = 1.1;

/// The way to one level from the level below.
#[derive(Clone)]
pub struct Stage {
    /// Infinite for the last stage, which ends only in the target.
    pub level: f64,
    /// The share of the pilot's launches that got there.
    pub chance: f64,
    /// Launches, over the size of the population.
    pub effort: f64,
    /// For the clones that begin this stage.
    pub lookahead: Lookahead,
}

impl Stage {
    pub fn to(level: f64, lookahead: Lookahead) -> Self {
        Self { level, chance: 1.0, effort: 1.0, lookahead }
    }

    /// The log of what each member promises. A committor knows that already.
    pub fn log_promises(&self, course: &Course, pool: &Pool) -> Result<Vec<f64>> {
        if course.committor.is_some() {
            return Ok(pool.members.iter().map(|member| member.position.height).collect());
        }
        let (features, count) = features(course, pool)?;
        Ok(features.chunks_exact(count).map(|own| self.lookahead.log_promise(own)).collect())
    }
}

/// A row for each member, and the length of a row.
pub fn features(course: &Course, pool: &Pool) -> Result<(Vec<f64>, usize)> {
    let (mut walker, mut features) = (Walker::new(course), Vec::new());
    for member in 0..pool.len() {
        pool.resume(member, &mut walker)?;
        walker.features(&mut features);
    }
    let count = (features.len() / pool.len().max(1)).max(1);
    Ok((features, count))
}

#[derive(Clone, Default)]
pub struct Ladder {
    pub stages: Vec<Stage>,
    /// The highest rung below all levels, and the distance between the rungs from there down.
    pub basement: Option<(f64, f64)>,
}

/// The heights, from the top down, below which a falling clone plays Russian roulette.
pub struct Rungs {
    heights: Vec<f64>,
    basement: Option<(f64, f64)>,
}

impl Rungs {
    #[inline]
    pub fn height(&self, rung: usize) -> f64 {
        self.heights.get(rung).copied().unwrap_or_else(|| {
            self.basement.map_or(f64::NEG_INFINITY, |(top, spacing)| top - spacing * (rung - self.heights.len()) as f64)
        })
    }
}

impl Ladder {
    /// One stage, with no splitting and no roulette.
    pub fn direct() -> Self {
        Self { stages: vec![Stage::to(f64::INFINITY, Lookahead::default())], basement: None }
    }

    /// For the clones that begin this stage.
    pub fn rungs(&self, stage: usize) -> Rungs {
        const MOST_RUNGS: usize = 64;
        let (mut heights, mut drop) = (Vec::new(), 0.0);
        for pair in self.stages[..stage].windows(2).rev() {
            drop -= libm::log(pair[1].chance);
            if drop >= RUNG {
                heights.push(pair[0].level);
                drop = 0.0;
            }
            if heights.len() == MOST_RUNGS {
                return Rungs { heights, basement: None };
            }
        }
        Rungs { heights, basement: self.basement }
    }
}
