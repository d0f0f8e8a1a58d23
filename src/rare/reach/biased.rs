//! Failure biasing, for rates that lie decades apart. Splitting cannot climb a single rare jump, so those jumps are
//! made likely, and a path is weighted by its true chance over the one that it was drawn with.
//!
//! A cycle runs from the initial state back to it. Every answer is a ratio of two means over cycles.

use super::answer::Answer;
use crate::config::event::{Limit, Reach};
use crate::control::Control;
use crate::error::Result;
use crate::model::{Clock, JumpModel};
use crate::numeric::math::{log_sum_exp, minus_log};
use crate::numeric::random::{Stream, stream, unit};
use crate::rare::probability::{FEWEST_HITS, LONGEST_ROUND, few_weights};
use crate::rare::rounds::{ended_early, go_on, sample_in_rounds};
use crate::rare::tally::{Batch, Tally};
use rand::Rng;
use smallvec::SmallVec;

/// A jump is rare if the fastest one is this much faster.
const RARE: f64 = 100.0;
/// Splitting does well unless all rare jumps out of some state together have less than this chance.
const TOO_RARE: f64 = 1e-3;
/// The chances that are tried for a rare jump.
const SHARES: [f64; 3] = [0.5, 0.75, 0.9];
/// The part of that for rare jumps that come no nearer to the set, where others do.
const SIDEWAYS: f64 = 0.15;
const CYCLES: usize = 256;
/// In transitions that are looked at: for a batch of cycles, and for the whole answer.
const LONGEST_BATCH: f64 = 3e7;
const MOST_WORK: f64 = 3e9;

struct Move {
    rate: f64,
    changes: SmallVec<[(usize, f64); 2]>,
    /// With which it is drawn.
    chance: f64,
}

struct Cycles<'a> {
    reach: &'a Reach,
    limit: &'a Limit,
    jumps: &'a dyn JumpModel,
    home: Vec<f64>,
    control: &'a Control<'a>,
}

/// One thread's path, and what all its cycles have cost and met.
struct Walk {
    values: Vec<f64>,
    moves: Vec<Move>,
    stream: Stream,
    work: f64,
    least_chance: f64,
}

impl Cycles<'_> {
    /// Lists the moves with their true chances, and returns their total rate.
    fn look(&self, walk: &mut Walk) -> Result<f64> {
        go_on(self.control)?;
        walk.moves.clear();
        let keep = &mut |own: crate::model::Transition| {
            walk.moves.push(Move { rate: own.rate, changes: own.changes.into(), chance: 0.0 })
        };
        self.jumps.all_transitions(&walk.values, 0.0, keep)?;
        let total: f64 = walk.moves.iter().map(|own| own.rate).sum();
        walk.moves.iter_mut().for_each(|own| own.chance = own.rate / total);
        walk.work += (walk.moves.len() + self.jumps.units()) as f64;
        Ok(total)
    }

    /// Gives the rare moves that do not lead away from the set this `share`: half evenly, and half by their rates.
    fn bias(&self, Walk { values, moves, least_chance, .. }: &mut Walk, share: f64) -> Result<()> {
        let (target, fastest) = (&self.reach.target, moves.iter().fold(0.0, |top, own| own.rate.max(top)));
        let sides = target.sides_at(values);
        let (margin, mut rare) = (target.margin_of(sides)?, [Vec::new(), Vec::new()]);
        for (index, own) in moves.iter().enumerate().filter(|own| RARE * own.1.rate < fastest) {
            let (mut after, before) =
                (sides, SmallVec::<[f64; 2]>::from_iter(own.changes.iter().map(|own| values[own.0])));
            for (&(place, new), &old) in own.changes.iter().zip(&before) {
                for (sign, value) in [(-1.0, old), (1.0, new)] {
                    values[place] = value;
                    target.sides_near(place, values).iter().zip(&mut after).for_each(|(side, sum)| *sum += sign * side);
                }
            }
            own.changes.iter().zip(before).for_each(|(own, old)| values[own.0] = old);
            let rise = (target.margin_of(after)? - margin) / (1.0 + margin.abs());
            if rise > -1e-9 {
                rare[usize::from(rise > 1e-9)].push(index);
            }
        }
        let chances = rare.each_ref().map(|all| all.iter().map(|&own| moves[own].chance).sum::<f64>());
        if chances == [0.0; 2] {
            return Ok(());
        }
        *least_chance = least_chance.min(if rare[1].is_empty() { chances[0] } else { chances[1] });
        // Jumps that are all but frequent need little help, and each turn back would cost a large weight.
        let share = share * (1.0 - chances[0] - chances[1]);
        moves.iter_mut().for_each(|own| own.chance *= 1.0 - share);
        for (kind, all) in rare.iter().enumerate() {
            let part = share * if rare[1 - kind].is_empty() { 1.0 } else { [SIDEWAYS, 1.0 - SIDEWAYS][kind] };
            for &own in all {
                let by_rate = moves[own].chance / (1.0 - share) / chances[kind];
                moves[own].chance += 0.5 * part * (by_rate + 1.0 / all.len() as f64);
            }
        }
        Ok(())
    }

    /// Makes a move, and returns the log of its true chance over the one that it was drawn with.
    fn jump(Walk { values, moves, stream, .. }: &mut Walk, total: f64) -> f64 {
        let mut left = unit(stream.random());
        let passes = |own: &&Move| {
            left -= own.chance;
            left < 0.0
        };
        let chosen = moves.iter().find(passes).unwrap_or(&moves[moves.len() - 1]);
        chosen.changes.iter().for_each(|&(place, value)| values[place] = value);
        libm::log(chosen.rate / total / chosen.chance)
    }

    fn is_barred(&self, values: &[f64]) -> Result<bool> {
        if let Limit::Before(before, _) = self.limit { before.holds(values) } else { Ok(false) }
    }

    /// Whether the true process is in its initial state at this `time`, without having ended before.
    fn is_home_at(&self, walk: &mut Walk, mut time: f64) -> Result<bool> {
        while walk.work < LONGEST_BATCH {
            let total = self.look(walk)?;
            time -= minus_log(unit(walk.stream.random())) / total;
            if time <= 0.0 {
                return Ok(walk.values == self.home);
            }
            Self::jump(walk, total);
            if self.reach.target.holds(&walk.values)? || self.is_barred(&walk.values)? {
                break;
            }
        }
        Ok(false)
    }

    /// The logs of what one cycle adds to the upper and the lower mean of the ratio. `None` if it does not end.
    fn cycle(&self, walk: &mut Walk, share: f64) -> Result<Option<[f64; 2]>> {
        const NOTHING: f64 = f64::NEG_INFINITY;
        walk.values.copy_from_slice(&self.home);
        // By a time, it is the last cycle that counts, and that may begin at any moment.
        let (mut log_weight, mut left) = (0.0, self.limit.time());
        if let Some(time) = left {
            let begun = time * unit(walk.stream.random());
            if !self.is_home_at(walk, begun)? {
                return Ok((walk.work < LONGEST_BATCH).then_some([NOTHING, 0.0]));
            }
            (log_weight, left) = (libm::log(time), Some(time - begun));
        }
        let (mut logs, mut has_arrived) = ([NOTHING; 2], false);
        for made in 0.. {
            let total = self.look(walk)?;
            if total == 0.0 || walk.work >= LONGEST_BATCH {
                break;
            }
            let is_inside = has_arrived && self.reach.target.holds(&walk.values)?;
            for log in &mut logs[usize::from(!is_inside)..] {
                *log = log_sum_exp(&[*log, log_weight - libm::log(total)]);
            }
            if let Some(left) = &mut left {
                // Each wait is drawn among those that end in time.
                let chance = -libm::expm1(-total * *left);
                log_weight += libm::log(if made == 0 { total } else { chance });
                *left += if made == 0 { 0.0 } else { libm::log1p(-chance * unit(walk.stream.random())) / total };
            }
            if !has_arrived {
                self.bias(walk, share)?;
            }
            log_weight += Self::jump(walk, total);
            has_arrived |= self.reach.target.holds(&walk.values)?;
            let (is_barred, hit) = (self.is_barred(&walk.values)?, if has_arrived { log_weight } else { NOTHING });
            match self.limit {
                Limit::Stationary if walk.values == self.home => return Ok(Some(logs)),
                Limit::Stationary => {}
                _ if !(has_arrived || is_barred || walk.values == self.home) => {}
                _ if left.is_some() => return Ok(Some([hit, 0.0])),
                Limit::None => return Ok(Some([hit, logs[1]])),
                _ => return Ok(Some([hit, if has_arrived || is_barred { log_weight } else { NOTHING }])),
            }
        }
        Ok(None)
    }

    /// The two means, and the least chance of a rare step. `most` bounds the work.
    fn batch(&self, (count, most): (usize, f64), share: f64, stream: Stream) -> Result<Option<([Tally; 2], f64)>> {
        let mut walk = Walk {
            values: self.home.clone(),
            moves: Vec::new(),
            stream,
            work: LONGEST_BATCH - most,
            least_chance: 1.0,
        };
        let cycles = (0..count).map(|_| self.cycle(&mut walk, share)).collect::<Result<Option<Vec<_>>>>()?;
        let tally = |cycles: &[[f64; 2]], side: usize| {
            let (logs, jumps) = (cycles.iter().map(|own| own[side]).collect(), walk.work - (LONGEST_BATCH - most));
            Tally::of(&Batch { logs, log_moment: 0.0, log_unresolved: f64::NEG_INFINITY, jumps }, true)
        };
        Ok(cycles.map(|cycles| ([tally(&cycles, 0), tally(&cycles, 1)], walk.least_chance)))
    }
}

fn relative_error(means: &[Tally; 2]) -> f64 {
    means[0].relative_error().hypot(means[1].relative_error())
}

/// `None` for a model that has no such rare jumps, or whose paths to the set this bias does not find.
pub fn estimate(reach: &Reach, limit: &Limit, seed: u64, control: &Control) -> Result<Option<Answer>> {
    let is_plain =
        reach.model.clock() == Clock::Jumps || reach.model.clock() == Clock::Discrete && limit.time().is_none();
    let jumps = reach.model.jumps().filter(|_| is_plain && reach.model.period().is_none());
    let Some(jumps) = jumps.filter(|_| !reach.model.starts_at_random()) else { return Ok(None) };
    let cycles = Cycles { reach, limit, jumps, home: reach.model.some_start(), control };
    let probe = cycles.batch((CYCLES / 8, LONGEST_BATCH / 32.0), SHARES[0], stream(&[seed, 5]))?;
    if reach.target.holds(&cycles.home)? || probe.is_none_or(|own| own.1 > TOO_RARE) {
        return Ok(None);
    }
    let mut best = (MOST_WORK, None);
    for share in SHARES {
        let Some((means, _)) = cycles.batch((4 * CYCLES, LONGEST_BATCH), share, stream(&[seed, 6]))? else { continue };
        let work = means[0].jumps * (relative_error(&means) / 0.05).powi(2);
        if work < best.0 && means[0].hits >= 16 {
            best = (work, Some(share));
        }
    }
    let (Some(share), mut means, mut has_ended) = (best.1, [Tally::EMPTY; 2], true) else { return Ok(None) };
    let draw = |index: u64| cycles.batch((CYCLES, LONGEST_BATCH), share, stream(&[seed, 7, index]));
    sample_in_rounds(control, (16, LONGEST_ROUND), draw, |round| {
        has_ended &= round.iter().all(Option::is_some);
        round.iter().flatten().for_each(|own| (0..2).for_each(|side| means[side].add(&own.0[side])));
        let shortfall = (relative_error(&means) / reach.relative_error).powi(2);
        has_ended.then_some(shortfall.max(FEWEST_HITS as f64 / means[0].hits as f64))
    })?;
    let (error, log) = (relative_error(&means), means[0].log_mean() - means[1].log_mean());
    if !has_ended || !error.is_finite() {
        return Ok(None);
    }
    let answer = Answer::open(limit, "biased-jumps");
    let mut answer = answer.clone().with_log(if answer.is_mean_time { -log } else { log }, Some(error));
    (answer.found.samples, answer.found.complete) = (means[0].paths, error <= reach.relative_error);
    answer.found.warnings.extend((!answer.found.complete).then(|| ended_early(error)));
    answer.found.warnings.extend(few_weights(&means[0], reach.relative_error));
    Ok(Some(answer))
}
