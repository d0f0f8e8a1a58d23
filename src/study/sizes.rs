//! The sizes that reach a target, from the results of a smaller run.
//!
//! All values of k share their times and replicas, so that their histories make one array. Each has its own clones,
//! since the noise and the bias at one k can be a thousand times those at another.

use crate::config::{MOST_CLONES, Open, Run};
use crate::results::{Estimate, Warning};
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

/// The clones, and the times before and after the end of the burn-in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size {
    pub clones: f64,
    pub burn_in: f64,
    pub watched: f64,
}

impl Size {
    pub fn of(run: &Run, tilt: usize) -> Self {
        Self { clones: run.clones_at(tilt) as f64, burn_in: run.burn_in, watched: run.time - run.burn_in }
    }

    /// Of one replica.
    pub fn work(&self) -> f64 {
        self.clones * (self.burn_in + self.watched)
    }
}

/// What a run has shown at one k.
#[derive(Clone, Debug)]
pub struct Lesson {
    /// The nominal nanoseconds and the measured seconds of one clone in unit time.
    price: f64,
    pub seconds: f64,
    /// σ², and N times the bias.
    variance: f64,
    bias: f64,
    replicas: f64,
    /// The size that it had, and that with what its warnings ask for.
    pub tried: Size,
    pub asked: Size,
    /// Whether a warning, here or in an earlier pilot, has asked for the time after the burn-in, so that none may be cut.
    pub needs_time: bool,
}

impl Lesson {
    pub fn of(estimate: &Estimate, (run, tilt): (&Run, usize), open: Open, [price, seconds]: [f64; 2]) -> Self {
        let asked = |codes: &[&str], key: &str| {
            let value =
                |warning: &Warning| warning.remedy.get(key)?.as_f64().filter(|_| codes.contains(&&warning.code[..]));
            estimate.warnings.iter().filter_map(value).reduce(f64::max)
        };
        let (tried, replicas) = (Size::of(run, tilt), run.replicas as f64);
        let burn_in = asked(&["not-stationary"], "run.burn_in");
        let watched = asked(&["short-lag", "no-jumps"], "run.time").map(|time| time - burn_in.unwrap_or(run.burn_in));
        let burn_in = burn_in.filter(|_| open.burn_in);
        let clones = asked(&["few-ancestors", "thin-lag", "other-phase"], "run.clones");
        let asked = Size {
            clones: clones.map_or(tried.clones, |asked| asked.clamp(4.0 * tried.clones, 8.0 * tried.clones)),
            burn_in: burn_in.unwrap_or(tried.burn_in),
            watched: watched.into_iter().chain(burn_in).fold(tried.watched, f64::max),
        };
        let variance = |stderr: Option<f64>| stderr.unwrap_or(0.0).powi(2) * tried.clones * replicas * tried.watched;
        // A few replicas agree by chance often enough.
        let least = variance(estimate.extras.least_stderr);
        let bias = (tried.clones * estimate.bias.unwrap_or(0.0).abs()).max(0.5 * least);
        let variance = variance(estimate.stderr).max(least);
        Self { price, seconds, variance, bias, replicas, tried, asked, needs_time: watched.is_some() }
    }

    pub fn asks_for_more(&self) -> bool {
        self.asked != self.tried
    }

    /// The same, as if the run had had what it asks for.
    pub fn granted(&self) -> Self {
        Self { tried: self.asked, ..self.clone() }
    }

    /// Clones times replicas times the time after the burn-in.
    fn needed(&self, replicas: f64, target: f64) -> f64 {
        let stderr = (1.0 - BIAS_SHARE) * target / student(0.05, (replicas - 1.0).max(7.0));
        // More replicas also know their own error better. No error is below the effect of one clone.
        let margin = if replicas > 8.0 { 0.85 * MARGIN } else { MARGIN };
        (margin * self.variance / (stderr * stderr)).max(if self.variance > 0.0 { 1.5 / stderr } else { 0.0 })
    }

    /// The cheapest size for `target` that is nowhere below the one that was tried, with at least so many `clones`.
    fn size(&self, given: &Run, open: Open, (clones, replicas): (f64, f64), target: f64) -> Size {
        let (needed, tried) = (self.needed(replicas, target), self.tried);
        // A smaller error shows a longer tail of the start.
        let is_sharper = open.burn_in && needed > 4.0 * self.replicas * tried.work();
        let burn_in = if is_sharper { given.rounded(1.5 * tried.burn_in) } else { tried.burn_in };
        let clones = clones.max((needed / replicas / tried.watched.max(WATCHED * burn_in)).min(AMPLE_CLONES));
        let least =
            if open.time && !self.needs_time && burn_in > 0.0 { tried.watched.min(burn_in) } else { tried.watched };
        Size { clones, burn_in, watched: (needed / replicas / clones).max(least) }
    }
}

/// `given` with these times, which are rounded where they are new, and these clones at each k.
pub fn resized(given: &Run, Size { burn_in, watched, .. }: Size, clones: Vec<usize>) -> Run {
    let is_kept = (burn_in, watched) == (given.burn_in, given.time - given.burn_in);
    let time = if is_kept { given.time } else { given.rounded(burn_in + watched) };
    let most = clones.iter().copied().max().unwrap_or(given.clones);
    // The final clones are stored as one array.
    let is_uniform = given.population || clones.iter().all(|&own| own == most);
    Run { clones: most, clones_by_k: if is_uniform { Vec::new() } else { clones }, time, burn_in, ..given.clone() }
}

/// The lessons at every k, in order.
pub struct Lessons(pub Vec<Lesson>);

impl Lessons {
    pub fn granted(&self) -> Self {
        Self(self.0.iter().map(Lesson::granted).collect())
    }

    pub fn seconds_of(&self, run: &Run) -> f64 {
        let of_tilt = |(tilt, own): (usize, &Lesson)| own.seconds * Size::of(run, tilt).work();
        run.replicas as f64 * self.0.iter().enumerate().map(of_tilt).sum::<f64>()
    }

    /// The half-width of the 95% interval plus the bias that a run should have, at the worst k.
    pub fn error_of(&self, run: &Run) -> f64 {
        let replicas = run.replicas as f64;
        let of_tilt = |(tilt, own): (usize, &Lesson)| {
            let Size { clones, watched, .. } = Size::of(run, tilt);
            let stderr = (own.variance / (clones * replicas * watched)).sqrt();
            student(0.05, (replicas - 1.0).max(7.0)) * stderr + own.bias / clones
        };
        self.0.iter().enumerate().map(of_tilt).fold(0.0, f64::max)
    }

    fn with_replicas(&self, given: &Run, open: Open, replicas: usize, target: f64) -> Run {
        let price: f64 = self.0.iter().map(|own| own.price).sum();
        let longest = self.0.iter().map(|own| own.tried.burn_in + own.tried.watched).fold(0.0, f64::max);
        let cheap = FEWEST_CLONES.min(CHEAP / (price * given.replicas as f64 * longest).max(1.0));
        let fewest = if open.clones { cheap } else { given.clones as f64 };
        let fewest = fewest.max(given.trajectories.div_ceil(replicas) as f64);
        let least = |own: &Lesson| fewest.max(own.tried.clones).max(1.3 * own.bias / (BIAS_SHARE * target));
        let shared = self.0.iter().map(|own| own.size(given, open, (least(own), replicas as f64), target));
        let shared = shared.fold(Size { clones: 0.0, burn_in: 0.0, watched: 0.0 }, |most, own| Size {
            burn_in: most.burn_in.max(own.burn_in),
            watched: most.watched.max(own.watched),
            ..most
        });
        let clones = |own: &Lesson| {
            let clones = least(own).max(own.needed(replicas as f64, target) / replicas as f64 / shared.watched - 1e-6);
            let is_raised = clones > given.clones as f64 || open.clones;
            (if is_raised { round_up(clones).min(MOST_CLONES as f64) } else { clones }) as usize
        };
        Run { replicas, ..resized(given, shared, self.0.iter().map(clones).collect()) }
    }

    /// The cheapest sizes for `target` that are nowhere below those of `given`, or those that were tried.
    pub fn sizes(&self, given: &Run, open: Open, target: f64) -> Run {
        let work = |run: &Run| run.replicas as f64 * (0..self.0.len()).map(|k| Size::of(run, k).work()).sum::<f64>();
        let usual = self.with_replicas(given, open, given.replicas, target);
        let more = open.replicas.then(|| self.with_replicas(given, open, 16, target));
        more.filter(|more| work(more) <= work(&usual)).unwrap_or(usual)
    }
}
