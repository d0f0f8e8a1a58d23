//! A question about a set from beginning to end: the score, the pilot runs, and populations until the error is met.

use super::answer::Answer;
use super::biased;
use super::committor::{Committor, lists};
use super::course::{Course, Home};
use super::cycles::{Habit, habit};
use super::exact::solve_at_once;
use super::ladder::Ladder;
use super::pilot::{Pilot, Plan};
use super::replay;
use super::sampling::{Climb, Pooled, Sample};
use super::settled::{at_sight, from_list};
use super::share::plain_share;
use crate::config::Method;
use crate::config::event::{Limit, Reach};
use crate::control::Control;
use crate::error::Result;
use crate::model::Clock;
use crate::numeric::random::key;
use crate::rare::rounds::{ended_early, go_on, sample_in_rounds};
use crate::rare::steps::with_fitting_step;
use crate::results::Warning;
use crate::text::format::{grouped, power_of_ten, short};
use rayon::prelude::*;
use std::f64::consts::LN_10;
use std::sync::atomic::Ordering;

/// The error bar of fewer populations is itself too noisy to go by.
const FEWEST_POPULATIONS: u64 = 32;
const LONGEST_ROUND: u64 = 100_000;
/// A population's variance grows with the number of levels, and these many clones for each keep it small.
const CLONES_PER_LEVEL: usize = 12;
const FEWEST_CLONES: usize = 1024;
/// Direct paths need no company, and may be long.
const DIRECT_CLONES: usize = 64;
/// With more [`Pooled::scatter`] than this, rare populations carry the mean and the error bar is too low.
const MOST_SCATTER: f64 = 1.0;
/// Populations are made larger while their scatter is above this, and a first round would stay within these moves.
const WANTED_SCATTER: f64 = 0.5;
const MOST_GROWN_MOVES: f64 = 1e9;
const MOST_GROWN_WORDS: usize = 20_000_000;
/// See [`Climb::share_of_starts`].
const FEWEST_STARTS: f64 = 0.05;
/// Direct sampling gives up after these many paths or moves without a hit.
const HOPELESS: (u64, u64) = (4_000_000, 200_000_000);

/// Where a list of the states gives the answer, splitting gets these moves to find it too, along with its paths.
const MOVES_BEFORE_THE_LIST: i64 = 30_000_000;

/// One answer for each limit. The last keeps `paths` of the paths that got there.
pub fn estimate(reach: &Reach, paths: usize, control: &Control) -> Result<Vec<Answer>> {
    with_fitting_step(&reach.model, control, |model, looser| {
        let reach = Reach { model, relative_error: looser * reach.relative_error, ..reach.clone() };
        with_one_step(&reach, if looser > 1.0 { 0 } else { paths }, control)
    })
}

fn with_one_step(reach: &Reach, paths: usize, control: &Control) -> Result<Vec<Answer>> {
    let one = |(place, limit): (usize, &Limit)| {
        let answer = Answer::open(limit, if reach.method == Method::Direct { "direct" } else { "splitting" });
        if let Some(settled) = at_sight(reach, limit, &answer, control) {
            return Ok(settled);
        }
        let seed = key(&[reach.seed, answer.found.time.unwrap_or(0.0).to_bits()]);
        let paths = if place + 1 == reach.limits.len() { paths } else { 0 };
        // Splitting cannot climb a single rare jump, nor wait out a second basin. A short list of states can.
        let solved = (reach.method == Method::Tilted).then(|| solve_at_once(reach, limit, control)).flatten();
        if let Some(solved) = solved.clone().filter(|own| own.is_stationary) {
            return Ok(solved);
        }
        if reach.method == Method::Tilted && solved.is_none() {
            match biased::estimate(reach, limit, seed, control) {
                Ok(Some(found)) => return Ok(found),
                Err(error) if !control.stopped() => return Err(error),
                _ => {}
            }
        }
        let allowance = if solved.is_some() { MOVES_BEFORE_THE_LIST } else { i64::MAX };
        let outcome =
            Splitting { reach, seed, answer: answer.clone(), moves: 0 }.run(limit, (paths, allowance), control);
        match (outcome, solved) {
            (Ok(answer), _) if !answer.is_starved && answer.found.complete => Ok(answer),
            (outcome, Some(solved)) => {
                let Answer { paths, score, levels, clones, populations, jumps, .. } = outcome.unwrap_or_default();
                Ok(Answer { paths, score, levels, clones, populations, jumps, ..solved })
            }
            (Err(_), _) if control.stopped() => Ok(answer.warning(cut_short())),
            (outcome, _) => outcome,
        }
    };
    reach.limits.iter().enumerate().map(one).collect()
}

fn cut_short() -> Warning {
    Warning::new("not-converged", "the run was stopped before a population got there; allow more --max-wall")
}

struct Splitting<'a> {
    reach: &'a Reach,
    seed: u64,
    answer: Answer,
    moves: u64,
}

impl Splitting<'_> {
    fn run(mut self, limit: &Limit, (paths, allowance): (usize, i64), control: &Control) -> Result<Answer> {
        go_on(control)?;
        let (reach, mut course) = (self.reach, Course::new(self.reach, limit, control)?);
        course.allowance = allowance.into();
        control.observer.begin("listing states", 0, 0);
        let mut listings: Vec<_> = lists(reach, limit, control).take_while(|_| !self.answer.is_stationary).collect();
        if let Some(settled) = listings.last().and_then(|listing| from_list(reach, listing, &self.answer)) {
            return Ok(settled);
        }
        let (mut is_direct, mut settling) = (reach.method == Method::Direct, 0);
        if (self.answer.is_mean_time || self.answer.is_stationary) && !is_direct {
            control.observer.begin("looking for cycles", 0, 0);
            let (habit, moves) = habit(&course, key(&[self.seed, 0]))?;
            self.moves += moves;
            match habit {
                Habit::Arrives => is_direct = true,
                Habit::Sticks if self.answer.is_stationary => is_direct = true,
                Habit::Sticks => return Ok(self.stuck()),
                Habit::Returns(home, moves) => (course.home, settling) = (Some(home), moves),
            }
        }
        if self.answer.is_stationary && is_direct {
            return plain_share(&course, self.answer, self.seed, reach.relative_error);
        }
        if reach.method == Method::Tilted && !is_direct && !matches!(course.home, Some(Home::Band { .. })) {
            let home = course.home_values();
            let solve = |listing| Committor::new(listing, course.deadline, home.as_deref(), control);
            // Paths move several times faster on a whole list, so that is tried first.
            if listings.last().is_some_and(|last| last.is_whole()) {
                listings.rotate_right(1);
            }
            match listings.into_iter().find_map(solve) {
                Some(committor) if committor.log_chance == f64::NEG_INFINITY => {
                    return Ok(self.answer.impossible("no path gets there in so few steps".into()));
                }
                Some(committor) => course.score_by(committor)?,
                None => {}
            }
        }

        control.observer.begin("placing levels", 0, 0);
        let mut pilot = Pilot { course: &course, settling, seed: key(&[self.seed, 1]), moves: 0, has_stuck: false };
        let plan = if is_direct { Plan::Ready(Ladder::direct()) } else { pilot.plan()? };
        self.moves += pilot.moves;
        let score = if course.committor.is_some() { "listed" } else { "learned" };
        self.answer.score = Some(if is_direct { "none" } else { score });
        let ladder = match plan {
            _ if pilot.has_stuck && self.answer.is_mean_time => return Ok(self.stuck()),
            Plan::Ready(ladder) => ladder,
            Plan::Stalled(height) => return Ok(self.stalled(&course, height)),
        };
        course.lingers = self.answer.is_stationary;
        let levels = ladder.stages.len() - 1;
        self.answer.levels = Some(levels);
        self.answer.found.route = if is_direct { "direct" } else { "splitting" };
        let usual = if is_direct { DIRECT_CLONES } else { FEWEST_CLONES.max(CLONES_PER_LEVEL * levels) };
        let mut climb = Climb { course: &course, ladder: &ladder, settling, clones: reach.clones.unwrap_or(usual) };
        if climb.share_of_starts(key(&[self.seed, 4]))? < FEWEST_STARTS {
            let message = "a few rare initial states carry the estimate, and rarer ones are missed, so it may be too low by \
                           more than its error; start from one state, or ask about a longer time";
            self.answer.found.warnings.push(Warning::new("few-weights", message));
        }
        let left = course.allowance.swap(allowance, Ordering::Relaxed);
        self.keep_paths(&climb, if course.lingers { 0 } else { paths })?;
        course.allowance.store(left, Ordering::Relaxed);
        match self.sample(&mut climb, is_direct) {
            // The list has the answer, and the paths are kept.
            Err(_) if course.allowance.load(Ordering::Relaxed) < 0 => {
                let (clones, jumps) = (Some(climb.clones), Some(allowance as u64));
                Ok(Answer { clones, jumps, populations: Some(0), ..self.answer })
            }
            samples => Ok(self.conclude(&climb, &samples?, is_direct)),
        }
    }

    /// Each from a small population of its own, so that they are independent. They come first, so that a run that
    /// is stopped has them, and their moves do not count, so that asking for them changes nothing else.
    fn keep_paths(&mut self, climb: &Climb, paths: usize) -> Result<()> {
        let (small, observer) =
            (Climb { clones: climb.clones.min(FEWEST_CLONES), ..*climb }, climb.course.control.observer);
        observer.begin("keeping paths", 0, paths as u64);
        let one = |index: usize| {
            let found = replay::path(&small, key(&[self.seed, 2, index as u64]));
            observer.advance(1);
            found
        };
        let found: Vec<_> = (0..paths).into_par_iter().map(one).collect::<Result<_>>()?;
        self.answer.paths = found.into_iter().flatten().collect();
        Ok(())
    }

    /// Adds populations until the error is met, and begins again with larger ones while they scatter too much.
    fn sample(&mut self, climb: &mut Climb, is_direct: bool) -> Result<Vec<Sample>> {
        // What smaller populations gave, in case the run is stopped before the larger ones give anything.
        let (control, mut earlier) = (climb.course.control, (climb.clones, Vec::new()));
        loop {
            let (mut samples, mut should_grow) = (Vec::<Sample>::new(), false);
            let draw = |index: u64| climb.run(key(&[self.seed, 3, climb.clones as u64, index]), |_, _| {});
            sample_in_rounds(control, (FEWEST_POPULATIONS, LONGEST_ROUND), draw, |round| {
                samples.extend(round);
                if self.never_ends(&samples) {
                    return None;
                }
                let pooled = Pooled::of(&samples, climb.clones, &self.answer);
                let (launches, moves) =
                    samples.iter().fold((0, 0), |sums, own| (sums.0 + own.launches, sums.1 + own.moves));
                let scatter = pooled.as_ref().map_or(f64::INFINITY, |pooled| pooled.scatter);
                let can_grow = self.reach.clones.is_none()
                    && 4.0 * moves as f64 * FEWEST_POPULATIONS as f64 / samples.len() as f64 <= MOST_GROWN_MOVES
                    && 4 * climb.clones * (climb.course.words() + 8) <= MOST_GROWN_WORDS;
                should_grow = !is_direct && scatter > WANTED_SCATTER && can_grow;
                match pooled {
                    // More of such populations would only hide that the rarest are missing.
                    _ if should_grow || !is_direct && scatter > 8.0 * MOST_SCATTER => None,
                    None if launches >= HOPELESS.0 || moves >= HOPELESS.1 || launches == 0 => None,
                    None => Some(f64::INFINITY),
                    Some(pooled) => Some((pooled.relative_error / self.reach.relative_error).powi(2)),
                }
            })?;
            self.moves += samples.iter().map(|sample| sample.moves).sum::<u64>();
            if control.stopped() && samples.len() < 2 && !earlier.1.is_empty() {
                (climb.clones, samples) = earlier;
                return Ok(samples);
            }
            if control.stopped() || !should_grow {
                return Ok(samples);
            }
            (earlier, climb.clones) = ((climb.clones, samples), 4 * climb.clones);
        }
    }

    /// Whether the samples show that a mean time is infinite.
    fn never_ends(&self, samples: &[Sample]) -> bool {
        self.answer.is_mean_time && samples.iter().any(|sample| sample.has_stuck)
    }

    fn conclude(mut self, climb: &Climb, samples: &[Sample], is_direct: bool) -> Answer {
        if self.never_ends(samples) {
            return self.stuck();
        }
        let (course, launches) = (climb.course, samples.iter().map(|sample| sample.launches).sum::<u64>());
        (self.answer.clones, self.answer.populations) = (Some(climb.clones), Some(samples.len()));
        (self.answer.jumps, self.answer.found.samples) = (Some(self.moves), launches);
        let starved = |answer: Answer, what: &str| {
            let message = format!("{what}; {}, or use more clones", better_score(course));
            answer.starved(message, Some((8 * climb.clones).min(10_000_000)))
        };
        let Some(pooled) = Pooled::of(samples, climb.clones, &self.answer) else {
            return match is_direct {
                _ if course.control.stopped() => self.answer.warning(cut_short()),
                true => self.missed(samples.len() * climb.clones),
                false => starved(self.answer, "every population died out on the way"),
            };
        };
        let error = pooled.relative_error;
        let mut answer = self.answer.with_log(pooled.log_value, error.is_finite().then_some(error));
        answer.found.complete = error <= self.reach.relative_error && samples.len() as u64 >= FEWEST_POPULATIONS;
        if !answer.is_mean_time && !answer.is_stationary {
            let log = pooled.log_value.min(0.0);
            let direct_samples = (2.0 * libm::log(1.96 / error) + libm::log(-libm::expm1(log)) - log) / LN_10;
            answer.found.log10_direct_samples = direct_samples.is_finite().then_some(direct_samples);
            answer.found.hit_rate = answer.found.probability.filter(|_| is_direct);
        }
        // A whole list knows the chance, unless its times were rounded to whole steps.
        let is_rounded = course.deadline.is_finite() && course.model.clock() == Clock::Discrete;
        let known = course.whole_list().filter(|_| !is_rounded).map(|list| list.log_chance);
        let noise = (pooled.scatter / samples.len() as f64).sqrt();
        if !is_direct && pooled.scatter > MOST_SCATTER {
            answer = starved(answer, "a few populations carry the estimate, so its error bar is too low");
        } else if let Some(log) = known.filter(|log| (log - pooled.log_chance).abs() > 6.0 * noise + 1e-3) {
            let (found, known) = (power_of_ten(pooled.log_chance / LN_10), power_of_ten(log / LN_10));
            answer = starved(answer, &format!("the clones miss rare jumps: they give a chance of {found} for {known}"));
        }
        if !answer.found.complete && course.control.stopped() {
            answer = answer.warning(ended_early(error));
        }
        answer
    }

    fn stuck(self) -> Answer {
        let text = &self.reach.target.text;
        self.answer.impossible(format!("some paths come to a state that they cannot leave, outside `{text}`"))
    }

    /// The one-sided 95% bound for no hit among so many paths.
    fn missed(mut self, paths: usize) -> Answer {
        let bound = -libm::expm1(libm::log(0.05) / paths as f64);
        self.answer.found.upper_bound = Some(bound);
        let message = format!(
            "none of {} paths got there, so the probability is below {} with 95% confidence; use splitting",
            grouped(paths as f64),
            short(bound, 2)
        );
        self.answer.warning(Warning::new("no-hits", message).with_remedy([("event.method", "tilted".into())]))
    }

    fn stalled(mut self, course: &Course, height: f64) -> Answer {
        let text = &self.reach.target.text;
        let cause = match &course.committor {
            Some(_) => format!("`{text}` can be reached, but only by jumps that are too rare for splitting"),
            None if height.is_finite() => {
                format!(
                    "no path came closer to `{text}` than {}, so the set may be out of reach",
                    short(height.abs(), 3)
                )
            }
            None => format!("no path set out towards `{text}`"),
        };
        self.answer.jumps = Some(self.moves);
        self.answer.starved(format!("{cause}; {}", better_score(course)), None)
    }
}

fn better_score(course: &Course) -> &'static str {
    match course.committor {
        Some(_) => "solve it with `fkclone exact`",
        None => "write `reach` so that its two sides draw together in small steps as a path nears the set",
    }
}
