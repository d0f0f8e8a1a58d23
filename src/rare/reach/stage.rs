//! One stage of splitting: copies of the clones at one level run until they get to the next, or fail.
//!
//! Following every failure all the way down would cost the square of the height. So a clone that falls below a rung
//! goes on with the chance ½ and twice its weight, and splits in two again if it climbs back. Neither changes a mean.

use super::course::Course;
use super::ladder::Rungs;
use super::pool::{Origin, Pool, Selection};
use super::walker::{Fate, Position, Walker};
use crate::error::Result;
use crate::numeric::math::log_sum_exp;
use crate::numeric::random::{Stream, stream};
use rand::Rng;
use rayon::prelude::*;
use std::f64::consts::LN_2;

/// Launches that one thread makes at a time.
const SHARE: usize = 256;

/// Sees what becomes of one launch.
pub trait Witness {
    /// `moves` counts those of the line that leads here from the launch.
    fn moved(&mut self, _walker: &Walker, _moves: u64) {}
    /// A clone of 2^`depth` times the launch's weight got to the level or, if `is_hit`, to the target. Returning false
    /// ends the launch.
    fn arrived(&mut self, walker: &Walker, depth: usize, is_hit: bool) -> bool;
}

pub struct Launcher<'a> {
    pub walker: Walker<'a>,
    /// Twins that wait for their turn, each with its depth and moves, and their states.
    waiting: Vec<(Position, usize, u64)>,
    waiting_states: Vec<u64>,
    /// Whether some clone could never move again.
    pub has_stuck: bool,
}

impl<'a> Launcher<'a> {
    pub fn new(course: &'a Course<'a>) -> Self {
        Self { walker: Walker::new(course), waiting: Vec::new(), waiting_states: Vec::new(), has_stuck: false }
    }

    /// Runs the walker's clone and its twins to their ends. Returns their time, weighted as a share of the launch.
    #[inline]
    pub fn launch(
        &mut self,
        level: f64,
        rungs: &Rungs,
        stream: &mut Stream,
        witness: &mut impl Witness,
    ) -> Result<f64> {
        let Self { walker, waiting, waiting_states, has_stuck } = self;
        let (mut depth, mut moves, mut time, mut fate) = (0, 0, 0.0, Fate::Running);
        loop {
            let height = walker.position.height;
            while fate == Fate::Running && height < rungs.height(depth) {
                (depth, fate) = (depth + 1, if stream.random() { Fate::Running } else { Fate::Failed });
            }
            let has_arrived = fate == Fate::Arrived || fate == Fate::Running && height >= level;
            if fate == Fate::Running && !has_arrived {
                // It has to regain the rung above the last one that it fell below, so that it does not dither there.
                while depth > 1 && height >= rungs.height(depth - 2) {
                    depth -= 1;
                    waiting.push((walker.position, depth, moves));
                    waiting_states.extend(&walker.state);
                }
                let from = walker.position.time;
                (fate, moves) = (walker.step(stream)?, moves + 1);
                witness.moved(walker, moves);
                *has_stuck |= fate == Fate::Stuck;
                if fate != Fate::Stuck {
                    time += (walker.position.time - from) * f64::from_bits((1023 + depth as u64) << 52);
                }
                if moves > walker.course.patience {
                    return Err(walker.course.endless());
                }
                continue;
            }
            if fate == Fate::Arrived && walker.course.lingers {
                let from = walker.position.time;
                walker.worth = walker.linger(None, stream)?;
                time += libm::ldexp(walker.position.time - from, depth as i32);
            }
            if has_arrived && !witness.arrived(walker, depth, fate == Fate::Arrived) {
                waiting.clear();
                waiting_states.clear();
            }
            let Some((position, own_depth, own_moves)) = waiting.pop() else { return Ok(time) };
            let start = waiting_states.len() - walker.state.len();
            walker.resume(&waiting_states[start..], position)?;
            waiting_states.truncate(start);
            (depth, moves, fate) = (own_depth, own_moves, Fate::Running);
        }
    }
}

/// What a stage gave.
#[derive(Default)]
pub struct Outcome {
    pub next: Pool,
    /// The clones that got to the target, with the logs of their weights.
    pub hits: Vec<(Origin, f64)>,
    /// For each group of launches, the log of Σ weight × time. Kept only for a mean time.
    log_times: Vec<f64>,
    pub moves: u64,
    pub has_stuck: bool,
}

impl Outcome {
    pub fn log_time(&self) -> f64 {
        log_sum_exp(&self.log_times)
    }

    pub fn log_hits(&self) -> f64 {
        log_sum_exp(&self.hits.iter().map(|hit| hit.1).collect::<Vec<_>>())
    }
}

struct Collector<'a> {
    outcome: &'a mut Outcome,
    origin: Origin,
    log_weight: f64,
}

impl Witness for Collector<'_> {
    #[inline]
    fn arrived(&mut self, walker: &Walker, depth: usize, is_hit: bool) -> bool {
        let log_weight = self.log_weight + depth as f64 * LN_2;
        match is_hit {
            true => self.outcome.hits.push((self.origin, log_weight + libm::log(walker.worth))),
            false => self.outcome.next.push(walker, log_weight, self.origin),
        }
        self.origin.arrival += 1;
        true
    }
}

/// Each launch has a stream of its own, named by `key`, so that it can be made again.
pub fn run(
    course: &Course,
    pool: &Pool,
    selection: &Selection,
    level: f64,
    rungs: &Rungs,
    key: u64,
) -> Result<Outcome> {
    let is_timed = course.regions.len() == 1 && course.deadline.is_infinite();
    let share = |index: usize| {
        let (mut launcher, mut outcome, mut log_times) = (Launcher::new(course), Outcome::default(), Vec::new());
        for (launch, parent) in selection.parents(index * SHARE..selection.launches().min((index + 1) * SHARE)) {
            pool.resume(parent, &mut launcher.walker)?;
            let (origin, log_weight) =
                (Origin { parent: parent as u32, launch: launch as u32, arrival: 0 }, selection.log_weights[parent]);
            let collector = &mut Collector { outcome: &mut outcome, origin, log_weight };
            let time = launcher.launch(level, rungs, &mut stream(&[key, launch as u64]), collector)?;
            log_times.extend(is_timed.then(|| log_weight + libm::log(time)));
        }
        let log_times = vec![log_sum_exp(&log_times)];
        Ok(Outcome { log_times, moves: launcher.walker.moves, has_stuck: launcher.has_stuck, ..outcome })
    };
    let shares: Vec<Outcome> =
        (0..selection.launches().div_ceil(SHARE)).into_par_iter().map(share).collect::<Result<_>>()?;
    let mut whole = Outcome::default();
    for mut share in shares {
        whole.next.append(share.next);
        whole.hits.append(&mut share.hits);
        whole.log_times.append(&mut share.log_times);
        (whole.moves, whole.has_stuck) = (whole.moves + share.moves, whole.has_stuck || share.has_stuck);
    }
    Ok(whole)
}
