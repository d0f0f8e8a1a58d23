//! Where populations begin. For a mean time that is the start of a cycle.
//!
//! A path that takes long to get to a set returns many times to where it is at home, and those returns cut it into
//! cycles. The mean time from home is the mean length of a cycle over the chance that a cycle gets there. That is
//! exact if home is one state. If it is a band of states, the cycles begin where a settled path enters it.

use super::course::{Course, Home};
use super::pool::{Origin, Pool};
use super::walker::{Fate, Walker};
use crate::error::{Error, Result};
use crate::numeric::math::log_sum_exp;
use crate::numeric::random::{Stream, key, stream};
use crate::text::format::grouped;
use rand::Rng;
use rayon::prelude::*;

/// Plain paths that look for a home, and that lead each population to it.
const SCOUTS: usize = 16;
/// States that each scout reports.
const SAMPLES: u64 = 1024;
/// A state is home if every scout is seen there at least this often in the second half of its path.
const FEWEST_VISITS: usize = 4;
/// A band is home if every scout crosses it at least this often there.
const FEWEST_CROSSINGS: usize = 6;

/// What plain paths from the start do.
pub enum Habit {
    /// They get to the target soon enough to be simulated as they are.
    Arrives,
    Sticks,
    /// They keep coming home, and have forgotten their start after so many moves.
    Returns(Home, u64),
}

struct Scout {
    fate: Fate,
    /// From the second half of the path: margins, and a key of each state.
    samples: Vec<(f64, u64)>,
    moves: u64,
}

fn scout(course: &Course, length: u64, mut stream: Stream) -> Result<(Scout, Vec<Vec<u64>>)> {
    let (mut walker, mut samples, mut rows) = (Walker::new(course), Vec::new(), Vec::new());
    let (mut fate, stride) = (walker.start(&mut stream)?, length / (2 * SAMPLES));
    let mut next = length / 2;
    while fate == Fate::Running && walker.moves < length {
        fate = walker.step(&mut stream)?;
        if walker.moves >= next {
            // At random moves, since some chains visit a state only at every other one.
            next += stream.random_range(1..2 * stride.max(1));
            samples.push((walker.position.height, key(walker.row())));
            rows.extend((rows.len() * walker.row().len() < 1 << 14).then(|| walker.row().to_vec()));
        }
    }
    Ok((Scout { fate, samples, moves: walker.moves }, rows))
}

fn common_state(scouts: &[&Scout], rows: Vec<Vec<u64>>) -> Option<Home> {
    let mut keys: Vec<u64> = scouts.iter().flat_map(|scout| scout.samples.iter().map(|sample| sample.1)).collect();
    keys.sort_unstable();
    let common = keys.chunk_by(|a, b| a == b).max_by_key(|same| same.len())?[0];
    let visits = |scout: &Scout| scout.samples.iter().filter(|sample| sample.1 == common).count();
    let typical = scouts.iter().map(|scout| visits(scout)).sum::<usize>() / scouts.len();
    let is_home = typical >= FEWEST_VISITS && scouts.iter().all(|scout| visits(scout) > 0);
    rows.into_iter().find(|row| is_home && key(row) == common).map(Home::State)
}

fn common_band(scouts: &[&Scout], length: u64) -> Option<Home> {
    let mut margins: Vec<f64> = scouts.iter().flat_map(|scout| scout.samples.iter().map(|sample| sample.0)).collect();
    margins.sort_by(f64::total_cmp);
    let [low, high] = [1, 3].map(|quarters| margins[margins.len() * quarters / 4]);
    let is_settled = |scout: &&Scout| {
        let sides = scout.samples.iter().filter(|own| own.0 <= low || own.0 >= high).map(|own| own.0 <= low);
        let sides: Vec<bool> = sides.collect();
        let crossings = sides.windows(2).filter(|pair| pair[0] != pair[1]).count();
        crossings >= FEWEST_CROSSINGS || low == high && scout.samples.iter().any(|own| own.0 == low)
    };
    scouts.iter().all(is_settled).then_some(Home::Band { low, high, moves: (length / 32) as u32 })
}

/// Follows ever longer paths until they show a habit. Also returns their moves.
pub fn habit(course: &Course, seed: u64) -> Result<(Habit, u64)> {
    let (mut length, mut moves) = (4096 + 64 * course.packing.width as u64, 0);
    while length <= course.patience {
        let one = |index: usize| scout(course, length, stream(&[seed, length, index as u64]));
        let found: Vec<_> = (0..SCOUTS).into_par_iter().map(one).collect::<Result<_>>()?;
        let (scouts, rows): (Vec<Scout>, Vec<_>) = found.into_iter().unzip();
        moves += scouts.iter().map(|scout| scout.moves).sum::<u64>();
        if scouts.iter().any(|scout| scout.fate == Fate::Stuck) {
            return Ok((Habit::Sticks, moves));
        }
        let living: Vec<&Scout> = scouts.iter().filter(|scout| scout.fate == Fate::Running).collect();
        if living.is_empty() {
            return Ok((Habit::Arrives, moves));
        }
        // A band needs cycles that seldom hit. Paths that arrive late are better followed to their end.
        let is_rare = scouts.iter().all(|scout| scout.fate == Fate::Running || scout.moves < length / 8);
        let state = course.model.period().is_none().then(|| common_state(&living, rows.concat())).flatten();
        if let Some(home) = state.or_else(|| common_band(&living, length).filter(|_| is_rare)) {
            return Ok((Habit::Returns(home, length / 2), moves));
        }
        length *= 4;
    }
    Err(Error::run(format!(
        "in {} moves, paths neither got to `{}` nor settled into one basin, so the mean time may be infinite; ask for \
         the chance by a `time`, or try `fkclone exact`",
        grouped((length / 4) as f64),
        course.regions[0].text
    )))
}

/// The clones with which a population begins, and what came before them.
#[derive(Default)]
pub struct Beginning {
    /// The weights add up to 1, with those of the hits.
    pub pool: Pool,
    /// The logs of the weights of the starts that lie in the target.
    log_hits: Vec<f64>,
    /// The mean time from the initial law to the first cycle or the target, and the share of paths still running then.
    pub lead: f64,
    pub running: f64,
    pub moves: u64,
    pub has_stuck: bool,
}

impl Beginning {
    /// `settling` is that of [`Habit::Returns`].
    pub fn new(course: &Course, settling: u64, clones: usize, mut stream: Stream) -> Result<Self> {
        let (mut walker, mut beginning) = (Walker::new(course), Self { running: 1.0, ..Self::default() });
        match (&course.home, &course.committor) {
            (Some(_), _) => beginning.at_home(&mut walker, settling, clones, &mut stream)?,
            // The list gives even the rarest start its share.
            (None, Some(list)) => {
                let mut values = vec![0.0; course.packing.width];
                for &(state, log_weight) in &list.listing.starts {
                    list.listing.index.values(state, &mut values);
                    let fate = walker.start_at(&values)?;
                    beginning.add(&walker, fate, log_weight);
                }
            }
            (None, None) => {
                for _ in 0..clones {
                    let fate = walker.start(&mut stream)?;
                    beginning.add(&walker, fate, -libm::log(clones as f64));
                }
            }
        }
        Ok(Self { moves: walker.moves, ..beginning })
    }

    pub fn log_hits(&self) -> f64 {
        log_sum_exp(&self.log_hits)
    }

    fn add(&mut self, walker: &Walker, fate: Fate, log_weight: f64) {
        match fate {
            Fate::Running => self.pool.push(walker, log_weight, Origin::default()),
            Fate::Arrived => self.log_hits.push(log_weight),
            Fate::Failed | Fate::Stuck => {}
        }
    }

    /// Follows the walker's path until it ends a cycle after at least `least` moves, or ends for good.
    fn until_home(&mut self, walker: &mut Walker, least: u64, stream: &mut Stream) -> Result<Fate> {
        let start = walker.moves;
        loop {
            let fate = walker.step(stream)?;
            self.has_stuck |= fate == Fate::Stuck;
            if fate == Fate::Failed {
                walker.position.age = 0;
            }
            if matches!(fate, Fate::Arrived | Fate::Stuck) || fate == Fate::Failed && walker.moves - start >= least {
                return Ok(fate);
            }
            if walker.moves - start > least + walker.course.patience {
                return Err(walker.course.endless());
            }
        }
    }

    fn at_home(&mut self, walker: &mut Walker, settling: u64, clones: usize, stream: &mut Stream) -> Result<()> {
        let is_band = matches!(walker.course.home, Some(Home::Band { .. }));
        self.running = 0.0;
        for _ in 0..SCOUTS {
            let mut fate = walker.start(stream)?;
            if fate == Fate::Running {
                fate = self.until_home(walker, if is_band { settling } else { 0 }, stream)?;
            }
            self.lead += walker.position.time / SCOUTS as f64;
            if fate != Fate::Failed {
                continue;
            }
            self.running += 1.0 / SCOUTS as f64;
            for _ in 0..if is_band { (clones / 4).div_ceil(SCOUTS) } else { 0 } {
                self.pool.push(walker, 0.0, Origin::default());
                if self.until_home(walker, 0, stream)? != Fate::Failed {
                    // As in a Fleming–Viot system, a path that ends goes on from where another has been.
                    self.pool.resume(stream.random_range(0..self.pool.len()), walker)?;
                }
            }
        }
        if let Some(values) = walker.course.home_values() {
            walker.start_at(&values)?;
            self.pool.push(walker, 0.0, Origin::default());
        }
        let log_weight = -libm::log(self.pool.len() as f64);
        self.pool.members.iter_mut().for_each(|member| member.log_weight = log_weight);
        Ok(())
    }
}
