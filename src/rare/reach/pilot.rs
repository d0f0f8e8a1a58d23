//! Pilot runs, which place the levels and learn what a clone at each of them promises.
//!
//! Nothing that they see enters the estimate, which is therefore unbiased however well or badly they do.

use super::course::Course;
use super::cycles::Beginning;
use super::ladder::{Ladder, Stage, features};
use super::lookahead::{Lookahead, Observation};
use super::pool::{Origin, Pool, Selection, effective_count};
use super::stage;
use super::walker::{Fate, Walker};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::math::{exp, largest, log_sum_exp};
use crate::numeric::random::{Stream, key, stream, unit};
use crate::rare::rounds::go_on;
use rand::Rng;
use rayon::prelude::*;

/// The share of the clones that should get from one level to the next.
const CHANCE: f64 = 0.3;
const CLONES: usize = 2048;
/// Trial paths that place a level. If none climbs, four times as many are tried, up to these many paths or moves.
const TRIALS: usize = 128;
const MOST_TRIALS: usize = 1 << 19;
const MOST_TRIAL_MOVES: u64 = 50_000_000;
/// A stage is given enough launches for about this many of every thousand clones to arrive.
const FEWEST_ARRIVALS: f64 = 30.0;
const MOST_EFFORT: f64 = 500.0;
const MOST_LEVELS: usize = 20_000;
/// Passes that get to the target, and passes in all.
const MOST_REFINEMENTS: usize = 8;
const MOST_PASSES: usize = 16;
/// See [`learn`]. Passes end when this is met twice running, or once with no hard stage.
const AGREEMENT: f64 = 0.6;
/// No pass begins after these many moves.
const MOST_MOVES: u64 = 300_000_000;

/// What a pass saw in one stage.
struct Record {
    features: Vec<f64>,
    count: usize,
    /// For each member, its launches and the log of the promise that they were chosen by.
    copies: Vec<f64>,
    log_promises: Vec<f64>,
    /// Each arrival and then each hit, with the log of its weight over that of its launch.
    arrivals: Vec<(Origin, f64)>,
    hits: Vec<(Origin, f64)>,
    lowest: f64,
}

pub struct Pilot<'a> {
    pub course: &'a Course<'a>,
    pub settling: u64,
    pub seed: u64,
    pub moves: u64,
    pub has_stuck: bool,
}

pub enum Plan {
    Ready(Ladder),
    /// No clone got beyond this height.
    Stalled(f64),
}

/// Launches over the size of the population, for a stage that so many of them pass.
fn effort(chance: f64) -> f64 {
    (CHANCE / chance).sqrt().max(1e-3 * FEWEST_ARRIVALS / chance).clamp(1.0, MOST_EFFORT)
}

impl Pilot<'_> {
    pub fn plan(&mut self) -> Result<Plan> {
        let (mut outline, mut highest) = (Vec::new(), f64::NEG_INFINITY);
        let (mut best, mut refinements, mut agreed, mut failures) = (None::<(f64, Ladder)>, 0, 0, 0);
        for pass in 0..MOST_PASSES {
            if self.moves > MOST_MOVES {
                break;
            }
            let (mut ladder, records, top) = self.pass(outline, key(&[self.seed, pass as u64]))?;
            let is_complete = ladder.stages.last().is_some_and(|stage| stage.level == f64::INFINITY);
            failures = if is_complete || top > highest { 0 } else { failures + 1 };
            highest = highest.max(top);
            if self.course.committor.is_some() || records.is_empty() || failures == 2 {
                best = best.or(is_complete.then_some((0.0, ladder)));
                break;
            }
            let (difficulties, agreement) = learn(&mut ladder, &records, self.course.control)?;
            outline = respaced(&ladder, &records, &difficulties, is_complete);
            if is_complete {
                let hardest = largest(&difficulties);
                for (stage, difficulty) in ladder.stages.iter_mut().zip(&difficulties) {
                    stage.effort = stage.effort.max((CHANCE * exp(*difficulty)).sqrt()).min(MOST_EFFORT);
                }
                // A later pass has seen more of the paths that matter, and is preferred unless it went clearly worse.
                if best.as_ref().is_none_or(|best| best.0 <= 2.0 * agreement) {
                    best = Some((agreement, ladder));
                }
                (refinements, agreed) = (refinements + 1, if agreement > AGREEMENT { agreed + 1 } else { 0 });
                if agreed == 2 || agreed == 1 && hardest < 2.0 || refinements == MOST_REFINEMENTS {
                    break;
                }
            }
        }
        Ok(best.map_or(Plan::Stalled(highest), |best| Plan::Ready(best.1)))
    }

    /// Runs one population along `outline`, and on from there by trials. Returns how high it got. The ladder ends with
    /// an infinite level if that was the target.
    fn pass(&mut self, outline: Vec<Stage>, pass_key: u64) -> Result<(Ladder, Vec<Record>, f64)> {
        let (course, mut random) = (self.course, stream(&[pass_key]));
        let beginning = Beginning::new(course, self.settling, CLONES, stream(&[pass_key, u64::MAX]))?;
        (self.moves, self.has_stuck) = (self.moves + beginning.moves, self.has_stuck || beginning.has_stuck);
        let (mut log_hits, mut pool) = (beginning.log_hits(), beginning.pool);
        let (mut ladder, mut records, mut outline) = (Ladder::default(), Vec::new(), outline.into_iter().peekable());
        let (mut lookahead, mut top) = (Lookahead::default(), pool.lowest());
        let clones = if course.committor.is_some() { CLONES / 4 } else { CLONES };
        while !pool.is_empty() && ladder.stages.len() < MOST_LEVELS && !is_creeping(&ladder) {
            let (place, lowest) = (ladder.stages.len(), pool.lowest());
            while outline.next_if(|stage| stage.level <= lowest).is_some() {}
            let given = outline.next();
            let is_given = given.is_some();
            let mut stage = given.unwrap_or_else(|| Stage::to(f64::NAN, lookahead));
            let log_promises = stage.log_promises(course, &pool)?;
            if place == 0 || !is_given {
                let Some((level, chance)) = self.trials(&pool, &log_promises, &mut ladder, random.random())? else {
                    break;
                };
                if !is_given {
                    (stage.level, stage.effort) = (level, effort(chance));
                }
            }
            let selection =
                Selection::new(&pool, &log_promises, (clones as f64 * stage.effort) as usize, unit(random.random()));
            let outcome = stage::run(course, &pool, &selection, stage.level, &ladder.rungs(place), random.random())?;
            (self.moves, self.has_stuck) = (self.moves + outcome.moves, self.has_stuck || outcome.has_stuck);
            let relative = |origin: Origin, log: f64| (origin, log - selection.log_weights[origin.parent as usize]);
            let arrivals: Vec<_> =
                outcome.next.members.iter().map(|own| relative(own.origin, own.log_weight)).collect();
            let hits: Vec<_> = outcome.hits.iter().map(|&(origin, log)| relative(origin, log)).collect();
            let passed: f64 = arrivals.iter().chain(&hits).map(|own| exp(own.1)).sum();
            if passed == 0.0 {
                break;
            }
            stage.chance = (passed / selection.launches() as f64).min(1.0);
            stage.effort = effort(stage.chance);
            if course.committor.is_none() {
                let (features, count) = features(course, &pool)?;
                let copies = (0..pool.len()).map(|own| selection.copies(own) as f64).collect();
                records.push(Record { features, count, copies, log_promises, arrivals, hits, lowest });
            }
            (log_hits, top, lookahead) =
                (log_sum_exp(&[log_hits, outcome.log_hits()]), stage.level, stage.lookahead.clone());
            pool = outcome.next;
            ladder.stages.push(stage);
            course.control.observer.advance(1);
            // The clones that are left could add little even if they all got there.
            if pool.log_weight() < log_hits - 2.0 {
                break;
            }
        }
        if top < f64::INFINITY && log_hits > f64::NEG_INFINITY {
            ladder.stages.push(Stage::to(f64::INFINITY, Lookahead::default()));
        }
        Ok((ladder, records, top))
    }

    /// The next level and the share of the trial paths that got to it, or `None` if none of them climbs. The first
    /// trials also set the ladder's basement.
    fn trials(
        &mut self,
        pool: &Pool,
        log_promises: &[f64],
        ladder: &mut Ladder,
        trials_key: u64,
    ) -> Result<Option<(f64, f64)>> {
        let (course, rungs) = (self.course, ladder.rungs(ladder.stages.len()));
        let (mut count, mut length, start) = (TRIALS, 20_000 + 200 * course.packing.width as u64, self.moves);
        loop {
            let selection = Selection::new(pool, log_promises, count, 0.5);
            // Heights that the pool has reached already are no progress.
            let reached = ladder.stages.last().map_or(pool.lowest(), |stage| stage.level.max(pool.lowest()));
            let share = |index: usize| {
                let (mut walker, mut found) = (Walker::new(course), Vec::new());
                for (launch, parent) in selection.parents(index * 32..selection.launches().min(index * 32 + 32)) {
                    pool.resume(parent, &mut walker)?;
                    let stream = &mut stream(&[trials_key, count as u64, launch as u64]);
                    found.push(trial(&mut walker, rungs.height(1), length, stream)?);
                }
                Ok((found, walker.moves))
            };
            let shares: Vec<_> = (0..count.div_ceil(32)).into_par_iter().map(share).collect::<Result<_>>()?;
            self.moves += shares.iter().map(|share| share.1).sum::<u64>();
            let all: Vec<Trial> = shares.into_iter().flat_map(|share| share.0).collect();
            let mut climbs: Vec<&Trial> = all.iter().filter(|own| own.peak > reached + 1e-9 * reached.abs()).collect();
            let is_last = count >= MOST_TRIALS || self.moves - start > MOST_TRIAL_MOVES;
            if climbs.len() >= 8 || is_last && climbs.len() >= 3 {
                climbs.sort_by(|a, b| b.peak.total_cmp(&a.peak));
                let level = climbs[climbs.len().min((CHANCE * count as f64) as usize) - 1].peak;
                climbs.retain(|own| own.peak >= level);
                // Cycles come home by themselves, and the time of the low ones counts.
                if ladder.stages.is_empty() && course.home.is_none() {
                    // No path that climbed had been lower, so few that matter will be.
                    let floor = climbs.iter().fold(pool.lowest(), |floor, own| floor.min(own.dip));
                    let spacing = level.min(0.0) - floor;
                    ladder.basement = (spacing > 0.0).then_some((floor - 0.5 * spacing, spacing));
                }
                return Ok(Some((level, climbs.len() as f64 / count as f64)));
            }
            if is_last {
                return Ok(None);
            }
            // Paths that were cut short need more time, and the others more company.
            match 2 * all.iter().filter(|own| own.is_cut).count() > count {
                true => length *= 4,
                false => count *= 4,
            }
        }
    }
}

struct Trial {
    /// The greatest height, which is infinite in the target, and the least height before that.
    peak: f64,
    dip: f64,
    is_cut: bool,
}

fn trial(walker: &mut Walker, floor: f64, length: u64, stream: &mut Stream) -> Result<Trial> {
    let mut lowest = walker.position.height;
    let mut found = Trial { peak: lowest, dip: lowest, is_cut: false };
    for _ in 0..length {
        match (walker.step(stream)?, walker.position.height) {
            (Fate::Arrived, _) => return Ok(Trial { peak: f64::INFINITY, dip: lowest, ..found }),
            (Fate::Running, height) if height > found.peak => (found.peak, found.dip) = (height, lowest),
            (Fate::Running, height) if height >= floor => lowest = lowest.min(height),
            _ => return Ok(found),
        }
    }
    Ok(Trial { is_cut: true, ..found })
}

/// Whether the levels have come to rise so slowly that they would run out before the target, whose height is 0.
fn is_creeping(ladder: &Ladder) -> bool {
    const SPAN: usize = 10;
    ladder.stages.last_chunk::<{ SPAN + 1 }>().is_some_and(|last| {
        (last[SPAN].level - last[0].level) * ((MOST_LEVELS - ladder.stages.len()) / SPAN) as f64 <= -last[SPAN].level
    })
}

/// Fits each stage's lookahead, from the top down, to the promises with which its launches arrived.
///
/// Returns for each stage the log of the launches that one effective arrival takes. Also returns the least share of a
/// pool that would count if it were selected by the new promises: near 1, another pass would learn nothing.
fn learn(ladder: &mut Ladder, records: &[Record], control: &Control) -> Result<(Vec<f64>, f64)> {
    let (mut difficulties, mut agreement, mut above) = (vec![0.0; records.len()], 1.0f64, Vec::new());
    let mut learned = Lookahead::default();
    for (place, record) in records.iter().enumerate().rev() {
        go_on(control)?;
        let promised = record
            .arrivals
            .iter()
            .enumerate()
            .map(|(own, &(origin, log))| (origin, log + above.get(own).unwrap_or(&0.0)));
        let (origins, logs): (Vec<Origin>, Vec<f64>) = promised.chain(record.hits.iter().copied()).unzip();
        let (effective, launches) = (effective_count(&logs), record.copies.iter().sum::<f64>());
        let (log_unit, mut gains) = (log_sum_exp(&logs) - libm::log(effective), vec![0.0; record.copies.len()]);
        origins.iter().zip(&logs).for_each(|(origin, log)| gains[origin.parent as usize] += exp(log - log_unit));
        let rows = record.features.chunks_exact(record.count);
        let seen: Vec<Observation> = (rows.clone().zip(&record.copies).zip(gains))
            .map(|((features, &copies), gain)| Observation { features, copies, gain })
            .filter(|one| one.copies > 0.0)
            .collect();
        let lookahead = Lookahead::fit(&seen, log_unit, &learned);
        learned = lookahead.clone();
        above = rows.map(|own| lookahead.log_promise(own)).collect();
        let changes = (0..above.len()).flat_map(|own| {
            std::iter::repeat_n(above[own] - record.log_promises[own], record.copies[own].min(CLONES as f64) as usize)
        });
        let changes: Vec<f64> = changes.collect();
        agreement = agreement.min(effective_count(&changes) / changes.len() as f64);
        // What the parents' promises explain, the next selection removes; closer levels would not.
        let surprises: Vec<f64> =
            origins.iter().zip(&logs).map(|(origin, log)| log - above[origin.parent as usize]).collect();
        let difficulty = libm::log(launches / effective.max(effective_count(&surprises))).max(0.0);
        (difficulties[place], ladder.stages[place].lookahead) = (difficulty, lookahead);
    }
    Ok((difficulties, agreement))
}

/// The outline of the next pass: levels at equal steps of difficulty, each with the lookahead learned nearest to it.
/// Near the point where a pass stalled its levels crowd for no good reason, so those are left to new trials.
fn respaced(ladder: &Ladder, records: &[Record], difficulties: &[f64], is_complete: bool) -> Vec<Stage> {
    let (step, mut outline, mut due) = (-libm::log(CHANCE), Vec::new(), 0.0);
    let kept = if is_complete { records.len() } else { records.len() * 2 / 3 };
    let mut lookahead = ladder.stages[0].lookahead.clone();
    for (place, stage) in ladder.stages[..kept].iter().enumerate() {
        let (from, to) = (records[place].lowest, stage.level.min(0.0));
        let onward = ladder.stages[..records.len()].get(place + 1).unwrap_or(stage);
        due += difficulties[place];
        let parts = (due / step).round().min(4.0) as usize;
        for part in 1..=parts {
            let level = if part == parts { stage.level } else { from + (to - from) * part as f64 / parts as f64 };
            let next = if 2 * part > parts { onward } else { stage };
            let begun_with = std::mem::replace(&mut lookahead, next.lookahead.clone());
            outline.push(Stage { effort: stage.effort, ..Stage::to(level, begun_with) });
            due = 0.0;
        }
    }
    outline
}
