//! The sizes that reach a target, from the results of a smaller run.

use super::remedy::Remedies;
use crate::config::{MOST_CLONES, Open, Run};
use crate::results::{Results, Warning};
use crate::stats::student;
use crate::text::format::round_up;

/// σ² is taken to be this many times what was measured, for the noise in that and in the run's own error bar.
const MARGIN: f64 = 2.0;
/// The share of the target that the bias may take.
const BIAS_SHARE: f64 = 0.22;
/// Where the config leaves them out: the fewest clones, and the most before time is added in their place.
const FEWEST_CLONES: f64 = 256.0;
const AMPLE_CLONES: f64 = 16_384.0;
/// Nominal nanoseconds that a run may take beyond its needs.
pub const CHEAP: f64 = 1e9;
/// The time after the burn-in over the burn-in, before clones are added in its place.
const WATCHED: f64 = 3.0;

/// Clones times replicas times time.
pub fn work(run: &Run) -> f64 {
    run.clones as f64 * run.replicas as f64 * run.time
}

/// What a run has shown, at the worst of its values of k.
pub struct Lessons {
    /// The nominal nanoseconds of a unit of work.
    price: f64,
    /// σ², and N times the bias.
    variance: f64,
    bias: f64,
    /// What its warnings ask for.
    pub clones: Option<f64>,
    pub burn_in: Option<f64>,
    pub watched: Option<f64>,
}

impl Lessons {
    pub fn of(results: &Results, run: &Run, open: Open, price: f64) -> Self {
        let most = |values: &mut dyn Iterator<Item = f64>| values.reduce(f64::max);
        let asked = |codes: &[&str], key: &str| {
            let warnings = results.results.iter().flat_map(|estimate| &estimate.warnings);
            let value =
                |warning: &Warning| warning.remedy.get(key)?.as_f64().filter(|_| codes.contains(&&warning.code[..]));
            most(&mut warnings.filter_map(value))
        };
        let (clones, watched) = (run.clones as f64, run.time - run.burn_in);
        let stderr = most(&mut results.results.iter().filter_map(|estimate| estimate.stderr)).unwrap_or(0.0);
        let burn_in = asked(&["not-stationary"], "run.burn_in");
        Self {
            price,
            variance: stderr * stderr * clones * run.replicas as f64 * watched,
            bias: clones
                * most(&mut results.results.iter().filter_map(|estimate| Some(estimate.bias?.abs()))).unwrap_or(0.0),
            clones: asked(&["few-ancestors", "thin-lag", "other-phase"], "run.clones")
                .map(|asked| asked.clamp(4.0 * clones, 8.0 * clones)),
            watched: asked(&["short-lag", "no-jumps"], "run.time").map(|time| time - burn_in.unwrap_or(run.burn_in)),
            burn_in: burn_in.filter(|_| open.burn_in),
        }
    }

    pub fn asks_for_more(&self) -> bool {
        self.clones.or(self.burn_in).or(self.watched).is_some()
    }

    /// `run` with what its warnings ask for.
    pub fn applied_to(&self, run: &Run) -> Run {
        let burn_in = self.burn_in.unwrap_or(run.burn_in);
        let watched = self.watched.unwrap_or(0.0).max(run.time - run.burn_in).max(self.burn_in.unwrap_or(0.0));
        let time = Remedies { run, prospects: Default::default() }.rounded(burn_in + watched);
        let time = if self.burn_in.or(self.watched).is_some() { time } else { run.time };
        Run { clones: self.clones.map_or(run.clones, |clones| clones as usize), time, burn_in, ..run.clone() }
    }

    /// The half-width of the 95% interval plus the bias that a run should have.
    pub fn error_of(&self, run: &Run) -> f64 {
        let (clones, replicas) = (run.clones as f64, run.replicas as f64);
        let stderr = (self.variance / (clones * replicas * (run.time - run.burn_in))).sqrt();
        student(0.05, (replicas - 1.0).max(7.0)) * stderr + self.bias / clones
    }

    /// The cheapest sizes for `target` that are nowhere below those of `given` or of `trial`, the run that was measured.
    pub fn sizes(&self, given: &Run, open: Open, trial: &Run, target: f64) -> Run {
        let rounded = |time: f64| Remedies { run: given, prospects: Default::default() }.rounded(time);
        let fewest = FEWEST_CLONES.min(CHEAP / (self.price * given.replicas as f64 * trial.time));
        let least_clones = (trial.clones as f64).max(if open.clones { fewest } else { given.clones as f64 });
        let least_clones = least_clones.max(1.3 * self.bias / (BIAS_SHARE * target));
        let with_replicas = |replicas: usize| {
            let stderr = (1.0 - BIAS_SHARE) * target / student(0.05, (replicas as f64 - 1.0).max(7.0));
            // More replicas also know their own error better. No error is below the effect of one clone.
            let margin = if replicas > 8 { 0.85 * MARGIN } else { MARGIN };
            let needed =
                (margin * self.variance / (stderr * stderr)).max(if self.variance > 0.0 { 1.5 / stderr } else { 0.0 });
            let (needed, before) = (needed / replicas as f64, trial.time - trial.burn_in);
            // A smaller error shows a longer tail of the start.
            let is_sharper = open.burn_in && needed * replicas as f64 > 4.0 * work(trial);
            let burn_in = if is_sharper { rounded(1.5 * trial.burn_in) } else { trial.burn_in };
            let clones = least_clones.max((needed / before.max(WATCHED * burn_in)).min(AMPLE_CLONES));
            let clones = if clones > given.clones as f64 || open.clones {
                round_up(clones).min(MOST_CLONES as f64)
            } else {
                clones
            };
            let watched = (needed / clones).max(if open.time { before.min(burn_in) } else { before });
            let time =
                if (burn_in, watched) == (trial.burn_in, before) { trial.time } else { rounded(burn_in + watched) };
            Run { clones: clones as usize, replicas, time, burn_in, ..given.clone() }
        };
        let choices = if open.replicas { vec![16, given.replicas] } else { vec![given.replicas] };
        choices
            .into_iter()
            .map(with_replicas)
            .min_by(|a, b| work(a).total_cmp(&work(b)))
            .unwrap_or_else(|| given.clone())
    }
}
