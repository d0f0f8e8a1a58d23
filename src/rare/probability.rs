//! The probability of an event, by sampling a tilted process and weighting with the likelihood ratio.
//!
//! A two-sided event is a mixture of two tilts, each of which answers for its own side. The sides are disjoint, so
//! the estimates add.

use super::bounds::{self, Ceiling};
use super::heavy::HeavySum;
use super::level;
use super::rounds::{ended_early, sample_in_rounds};
use super::tally::{Batch, Tally};
use super::tilt::{GOOD_ENOUGH, Point, Route, Sampler};
use crate::config::Bound;
use crate::engine::{Dynamics, Population};
use crate::error::Result;
use crate::kernels::kernel_for;
use crate::model::Clock;
use crate::numeric::math::log_sum_exp;
use crate::numeric::random::{Stream, stream};
use crate::results::Warning;
use crate::text::format::{grouped, power_of_ten, short};
use serde::Serialize;
use std::f64::consts::LN_10;

/// Independent paths in one batch.
const PATHS: usize = 512;
/// Sampling never stops on fewer hits or batches: the error bar of fewer is itself too noisy to go by.
pub const FEWEST_HITS: u64 = 200;
const FEWEST_BATCHES: u64 = 8;
pub const FEWEST_POPULATIONS: u64 = 32;
pub const LONGEST_ROUND: u64 = 20_000;
/// With no hit at all, sampling is given up after this many paths or nominal nanoseconds.
const HOPELESS: (u64, f64) = (4_000_000, 1e10);
/// Sums of whole numbers or of decimals may miss a bound by this share through rounding alone.
const ROUNDING: f64 = 1e-11;

/// The answer at one time. The field names are those of the JSON output.
#[derive(Clone, Default, Serialize)]
pub struct Probability {
    pub log10_probability: Option<f64>,
    pub probability: Option<f64>,
    pub relative_error: Option<f64>,
    pub samples: u64,
    pub hit_rate: Option<f64>,
    pub tilt: Option<f64>,
    pub rate: Option<f64>,
    pub warnings: Vec<Warning>,
    pub time: Option<f64>,
    /// −log(probability)/time, which approaches `rate`.
    pub decay: Option<f64>,
    /// One for each side that was sampled.
    pub tilts: Vec<f64>,
    pub log10_chernoff: Option<f64>,
    /// The samples that the original process would need for the same error.
    pub log10_direct_samples: Option<f64>,
    /// Given in place of a probability when nothing hit.
    pub upper_bound: Option<f64>,
    pub route: &'static str,
    /// False if sampling ended before the error was reached.
    pub complete: bool,
    /// The error of `rate`: from the search for the tilt, and for a cloned population from its noise and its finite time.
    pub rate_stderr: Option<f64>,
    /// On a tail curve.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bound: Option<f64>,
    /// That of a diffusion, which may have been shortened.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<f64>,
}

/// One side, sampled.
struct Side {
    point: Point,
    /// The same at long times.
    lasting: Point,
    route: Route,
    tally: Tally,
    /// The bound or level, in A.
    threshold: f64,
    reached: bool,
    /// The time that the search for its tilt looked at.
    horizon: f64,
}

impl Probability {
    /// From the `log` of the probability, and its relative error.
    pub fn set_estimate(&mut self, log: f64, error: f64) {
        (self.log10_probability, self.probability) = (Some(log / LN_10), Some(log.exp()));
        (self.relative_error, self.decay) =
            (error.is_finite().then_some(error), self.time.map(|time| 0.0 - log / time));
        self.log10_direct_samples = Some((2.0 * (1.96 / error).ln() + libm::log(-libm::expm1(log)) - log) / LN_10)
            .filter(|samples| samples.is_finite());
    }
}

pub fn few_weights(tally: &Tally, relative_error: f64) -> Option<Warning> {
    let share = Some(tally.largest_share()).filter(|&share| share > (8.0 / tally.units).clamp(0.01, 0.5))?;
    let message = format!(
        "one weight makes up {}% of the sum, so the error bar is too low; use 4 times run.clones, a guide, or a smaller relative_error",
        short(100.0 * share, 2)
    );
    Some(Warning::new("few-weights", message).with_remedy([("event.relative_error", (0.5 * relative_error).into())]))
}

/// Whether `value` passes `threshold`, when differences below `slack` are rounding.
fn passes(value: f64, threshold: f64, strict: bool, slack: f64) -> bool {
    if strict { value > threshold + slack } else { value >= threshold - slack }
}

impl Sampler<'_> {
    fn ceiling(&self, sense: f64, time: f64) -> Option<Ceiling> {
        match self.subject.model.recursion() {
            Some(model) => bounds::of_iid(&model, sense, time),
            None => bounds::of_listed(self.space.as_ref()?, sense, time, self.control),
        }
    }

    fn settled(&self, probability: f64, time: Option<f64>, code: &str, reason: String) -> Probability {
        Probability {
            log10_probability: (probability > 0.0).then_some(0.0),
            probability: Some(probability),
            relative_error: Some(0.0),
            warnings: vec![Warning::new(code, reason)],
            time,
            route: self.route.name(),
            complete: true,
            ..Probability::default()
        }
    }

    pub fn at_time(&self, time: f64, bounds: &[Bound]) -> Result<Probability> {
        if let [upper, lower] = bounds
            && (upper.value < lower.value || upper.value == lower.value && !(upper.strict && lower.strict))
        {
            return Ok(self.settled(
                1.0,
                Some(time),
                "certain",
                "the two sides overlap, and the event is their union; for a window, subtract two one-sided events"
                    .into(),
            ));
        }
        let (mut sides, mut reasons) = (Vec::new(), Vec::new());
        for &Bound { value, sense, strict } in bounds {
            let threshold = value * time;
            let slack = ROUNDING * threshold.abs().max(self.rounding_scale());
            let out_of_reach =
                |ceiling: &Ceiling| !passes(ceiling.value, sense * threshold, strict || !ceiling.reachable, slack);
            if let Some(ceiling) = self.ceiling(sense, time).filter(out_of_reach) {
                reasons.push(format!(
                    "A_t/t cannot be {} {}",
                    if sense > 0.0 { "above" } else { "below" },
                    short(sense * ceiling.value / time, 10)
                ));
                continue;
            }
            let draws = self.subject.model.recursion().filter(|_| !matches!(self.route, Route::Direct));
            let heavy = draws
                .map(|model| HeavySum::new(&model, sense, (time, sense * threshold), self.event.seed, self.control));
            if let Some(sum) = heavy.filter(|_| !self.control.stopped()).transpose()?.flatten() {
                let batch = |_: &Dynamics, _, stream| {
                    sum.batch(stream, &|own| passes(own, sense * threshold, strict, slack), self.control)
                };
                let side = self.sample(Point::default(), time, threshold, [time.to_bits(), sense.to_bits()], &batch)?;
                sides.push(Side { route: Route::LargestTerm, ..side });
                continue;
            }
            let typical =
                |settling: f64| self.search(sense, [settling, time], |point| sense * point.slope >= sense * value);
            let point = typical(0.0)?;
            let hit = |observable: f64| passes(sense * observable, sense * threshold, strict, slack);
            let labels = [time.to_bits(), sense.to_bits()];
            let batch = |dynamics: &Dynamics, count, stream| self.batch(dynamics, count, time, stream, &hit);
            let side = self.sample(point, time, threshold, labels, &batch)?;
            // The rate belongs to long times, and a population's growth from time 0 still holds the start.
            let lasting = matches!(self.route, Route::Cloned).then(|| typical(time).ok()).flatten();
            sides.push(Side { lasting: lasting.filter(|_| !self.control.stopped()).unwrap_or(point), ..side });
        }
        Ok(if sides.is_empty() {
            self.settled(0.0, Some(time), "impossible", reasons.join(", and "))
        } else {
            let terms: Vec<f64> =
                sides.iter().map(|side| side.tally.log_moment() - side.point.k * side.threshold).collect();
            self.conclude(&sides, Some(time), Some(log_sum_exp(&terms).min(0.0)))
        })
    }

    /// The size of one increment, which sets the rounding of a sum that ends near 0.
    fn rounding_scale(&self) -> f64 {
        let listed =
            self.space.as_ref().map(|space| space.graph.increments.iter().fold(0.0, |top: f64, g| top.max(g.abs())));
        let ranged = self
            .subject
            .model
            .recursion()
            .and_then(|model| model.range())
            .map(|range| range.0.abs().min(range.1.abs()));
        listed.or(ranged).filter(|scale| scale.is_finite()).unwrap_or(1e-2)
    }

    fn batch(
        &self,
        dynamics: &Dynamics,
        count: usize,
        time: f64,
        stream: Stream,
        hit: &dyn Fn(f64) -> bool,
    ) -> Result<Batch> {
        let mut population = Population::start(dynamics, count, stream)?;
        let end = self.run_until(&mut population, dynamics, time, f64::INFINITY)?;
        let ratio = |clone: usize| {
            population.progress.settled_log_z + population.clones.full_log_weight(dynamics.kernel, clone)
        };
        let observables = population.clones.observables.iter().enumerate();
        let logs = observables
            .map(|(clone, &value)| if hit(value) { ratio(clone) - dynamics.k * value } else { f64::NEG_INFINITY });
        Ok(Batch {
            logs: logs.collect(),
            log_moment: end.log_moment,
            log_unresolved: f64::NEG_INFINITY,
            jumps: population.progress.jumps as f64,
        })
    }

    pub fn crossing(&self, level: f64) -> Result<Probability> {
        let slack = ROUNDING * level.max(self.rounding_scale());
        if let Some(ceiling) = self.ceiling(1.0, f64::INFINITY).filter(|ceiling| ceiling.value <= level + slack) {
            return Ok(self.settled(
                0.0,
                None,
                "impossible",
                format!("A_t never exceeds {}", short(ceiling.value, 10)),
            ));
        }
        // Probes run for some thousand jumps or steps, whatever the model's unit of time.
        let (plain, mut values) = (kernel_for(&self.subject.model, 0.0)?, vec![0.0; self.subject.model.width()]);
        let mut state = vec![0; plain.words()];
        self.subject.model.start(&mut stream(&[]), &mut values);
        plain.load(&values, &mut state)?;
        let steps = if matches!(self.subject.model.clock(), Clock::Stepped(_)) {
            2e4
        } else {
            1e3 + 30.0 * values.len() as f64
        };
        let horizon = Some(steps / plain.local_at(&state, 0.0).rate).filter(|time| time.is_finite()).unwrap_or(1.0);
        // An error in the root is multiplied by the time to cross, so exact routes search far more finely.
        let precision = if matches!(self.route, Route::Cloned) { horizon } else { 1e9 * horizon };
        let point = self.search(1.0, [0.0, precision], |point| point.slope > 0.0 && point.scgf >= 0.0)?;
        let spread = self.subject.model.diffusion().map(|own| own.spread_along(|slot| own.axes[slot].current.clone()));
        let batch = |dynamics: &Dynamics, count: usize, stream: Stream| {
            level::batch(dynamics, count, (level + slack, spread.as_ref()), stream, self.control)
        };
        Ok(self.conclude(
            &[self.sample(point, horizon, level, [0, 0], &batch)?],
            None,
            level::log_bound(self, point, level),
        ))
    }

    /// Adds batches until the error is reached.
    fn sample(
        &self,
        point: Point,
        time: f64,
        threshold: f64,
        labels: [u64; 2],
        batch: &(dyn Fn(&Dynamics, usize, Stream) -> Result<Batch> + Sync),
    ) -> Result<Side> {
        let (mut tally, mut reached) = (Tally::EMPTY, false);
        let (kernel, route) = match self.kernel(point.k, time) {
            Err(_) if self.control.stopped() => {
                return Ok(Side {
                    point,
                    lasting: point,
                    route: self.route.clone(),
                    tally,
                    threshold,
                    reached,
                    horizon: time,
                });
            }
            found => found?,
        };
        let (dynamics, cloned) =
            (self.dynamics(&*kernel, point.k, &route), matches!(route, Route::Cloned) && point.k != 0.0);
        let (count, fewest) = if cloned { (self.event.clones, FEWEST_POPULATIONS) } else { (PATHS, FEWEST_BATCHES) };
        let draw = |index: u64| {
            let stream = stream(&[self.event.seed, labels[0], labels[1], index]);
            Ok(Tally::of(&batch(&dynamics, count, stream)?, !cloned))
        };
        sample_in_rounds(self.control, (fewest, LONGEST_ROUND), draw, |round| {
            round.iter().for_each(|one| tally.add(one));
            let shortfall = tally.shortfall(self.event.relative_error, FEWEST_HITS);
            reached = shortfall <= 1.0 && tally.batches >= fewest;
            let hopeless = tally.hits == 0 && (tally.paths >= HOPELESS.0 || tally.jumps * kernel.cost() >= HOPELESS.1);
            // More samples do not mend paths that had to be given up.
            let unresolved =
                tally.log_unresolved() > tally.log_mean() + self.event.relative_error.ln() && tally.hits > 0;
            (!hopeless && !unresolved).then_some(shortfall)
        })?;
        Ok(Side { point, lasting: point, route, tally, threshold, reached, horizon: time })
    }

    fn rate_error(&self, main: &Side, time: Option<f64>) -> f64 {
        // In the log of the probability, which for a level is k times that.
        let of_log = match main.route {
            Route::Cloned if matches!(self.route, Route::Cloned) => main.lasting.noise.hypot(1.0),
            Route::LargestTerm => 0.0,
            _ => GOOD_ENOUGH,
        };
        time.map_or(
            main.point.k * of_log.min(1.0) / (main.point.k * main.point.slope * main.horizon).abs().max(1.0),
            |time| of_log / time,
        )
    }

    /// `chernoff` is the log of a bound on the probability, where one is known.
    fn conclude(&self, sides: &[Side], time: Option<f64>, chernoff: Option<f64>) -> Probability {
        let sum = |term: &dyn Fn(&Side) -> f64| log_sum_exp(&sides.iter().map(term).collect::<Vec<_>>());
        let log = sum(&|side| side.tally.log_mean()).min(0.0);
        let main = sides
            .iter()
            .fold(&sides[0], |main, side| if side.tally.log_mean() > main.tally.log_mean() { side } else { main });
        let (paths, hits) =
            sides.iter().fold((0, 0), |(paths, hits), side| (paths + side.tally.paths, hits + side.tally.hits));
        let direct = matches!(self.route, Route::Direct);
        let mut found = Probability {
            samples: paths,
            hit_rate: (paths > 0).then(|| hits as f64 / paths as f64),
            tilt: Some(main.point.k),
            rate: (!direct).then(|| {
                time.map_or(main.point.k, |time| (main.lasting.k * main.threshold / time - main.lasting.scgf).max(0.0))
            }),
            rate_stderr: (!direct).then(|| self.rate_error(main, time)),
            time,
            tilts: sides.iter().map(|side| side.point.k).collect(),
            log10_chernoff: chernoff.filter(|_| !direct && paths > 0).map(|log| log / LN_10),
            route: main.route.name(),
            complete: sides.iter().all(|side| side.reached),
            ..Probability::default()
        };
        if hits == 0 {
            // The one-sided 95% bound for no hit in n trials. A path that was given up is no miss.
            let missed = sum(&|side| libm::log(-libm::expm1(0.05f64.ln() / side.tally.paths as f64)));
            let (chernoff, unresolved) = (chernoff.unwrap_or(0.0), sum(&|side| side.tally.log_unresolved()));
            // Under a tilted law a hit weighs at most Chernoff's bound. Under a guide it may weigh more, and the clones
            // of a population are not independent trials, so only Chernoff's bound itself is left.
            let bound = match sides.iter().all(|side| side.point.k == 0.0 || matches!(side.route, Route::TiltedLaw)) {
                true => log_sum_exp(&[missed + chernoff, unresolved]).min(chernoff),
                false => chernoff,
            };
            let bound = if paths > 0 { bound } else { 0.0 };
            let remedy = if self.control.stopped() {
                "allow more --max-wall"
            } else if direct {
                "use method = \"tilted\""
            } else {
                "the event may be impossible"
            };
            let message = format!(
                "none of {} samples hit, so the probability is below {} with 95% confidence; {remedy}",
                grouped(paths as f64),
                power_of_ten(bound / LN_10)
            );
            return Probability {
                upper_bound: Some(bound.exp().max(f64::MIN_POSITIVE)),
                warnings: vec![
                    Warning::new("no-hits", message).with_remedy(direct.then(|| ("event.method", "tilted".into()))),
                ],
                ..found
            };
        }
        let part = |side: &Side| ((side.tally.log_mean() - log).exp() * side.tally.relative_error()).powi(2);
        let error = sides.iter().filter(|side| side.tally.hits > 0).map(part).sum::<f64>().sqrt();
        found.set_estimate(log, error);
        let unresolved = (sum(&|side| side.tally.log_unresolved()) - log).exp();
        if unresolved > 0.1 * self.event.relative_error {
            let message = format!(
                "some paths were given up before they crossed; the probability may be up to {}% higher",
                short(100.0 * unresolved, 2)
            );
            found.warnings.push(Warning::new("unresolved", message));
        }
        found.warnings.extend((!found.complete).then(|| ended_early(error)));
        found.warnings.extend(few_weights(&main.tally, self.event.relative_error));
        found
    }
}
