//! `[run]`, `[output]` and `[converge]`, checked and with their defaults.

use super::spec::{ConvergeSpec, GuideName, GuideSpec, OutputSpec, RunSpec, Spec, StartAt, Tilts};
use super::targets::targets;
use super::tilts::Tilting;
use super::values::{self, Count, Reals, finite, positive, rate, whole_steps};
use crate::engine::{Scheme, Selection};
use crate::error::{Error, Result};
use crate::text::format::round_up;

/// Slots are counted in 32 bits.
pub const MOST_CLONES: usize = 4_000_000_000;
/// A time that the config leaves out holds so many periods, so that its burn-in has at least one.
pub const LEAST_PERIODS: f64 = 5.0;
/// Past this, a time no longer tells where in its period it lies.
const MOST_PERIODS: f64 = 1e11;

#[derive(Clone, PartialEq)]
pub enum GuideChoice {
    None,
    Auto,
    Exact,
    Mps,
    From(String),
    /// The formula in the config.
    Given,
}

#[derive(Clone)]
pub struct Run {
    pub ks: Vec<f64>,
    /// The value of `run.a` that each is for, or none.
    pub slopes: Vec<f64>,
    /// The most at any k.
    pub clones: usize,
    pub time: f64,
    pub burn_in: f64,
    pub replicas: usize,
    pub seed: u64,
    pub scheme: Scheme,
    pub guide: GuideChoice,
    /// `None` leaves it to the study.
    pub start: Option<StartAt>,
    /// The error in Λ that guides and pilots aim at: its own target, or else the least of the others.
    pub target_error: Option<f64>,
    /// By the name of the result; that of Λ is "scgf".
    pub targets: Vec<(String, f64)>,
    pub samples: usize,
    pub trajectories: usize,
    pub population: bool,
    pub extendable: bool,
    /// `None` leaves the interval to the study.
    pub checkpoint_seconds: Option<f64>,
    /// See [`Spec::tick`].
    pub tick: Option<f64>,
    pub period: Option<f64>,
}

/// The keys of `[run]` that a config leaves to the run. All but `start` need a target.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub struct Open {
    pub start: bool,
    pub guide: bool,
    pub clones: bool,
    pub replicas: bool,
    pub time: bool,
    pub burn_in: bool,
    /// Whether a finished run that falls short may be extended or begun again.
    pub is_revisable: bool,
}

impl RunSpec {
    fn has_target(&self) -> bool {
        self.target_error.is_some() || self.targets.as_ref().is_some_and(|targets| !targets.is_empty())
    }

    /// The key to blame for a target.
    pub fn target_key(&self) -> &'static str {
        if self.target_error.is_some() { "run.target_error" } else { "run.targets" }
    }
}

impl Open {
    pub fn of(spec: &Spec) -> Self {
        let start = spec.run.as_ref().is_none_or(|run| run.start.is_none());
        spec.run.as_ref().filter(|run| run.has_target()).map_or(Self { start, ..Self::default() }, |run| Self {
            start,
            guide: run.guide.is_none(),
            clones: run.clones.is_none(),
            replicas: run.replicas.is_none(),
            time: run.time.is_none(),
            burn_in: run.burn_in.is_none(),
            is_revisable: true,
        })
    }
}

/// `time`, rounded up to whole periods if there is a period.
pub fn whole_periods(time: f64, period: Option<f64>) -> f64 {
    period.map_or(time, |period| (time / period * (1.0 - 1e-13)).ceil() * period)
}

/// Refuses every guide but "auto" where the model has a period.
pub fn check_guide(spec: &Spec) -> Result<()> {
    match (spec.period()?, spec.run.as_ref().and_then(|run| run.guide.as_ref())) {
        (None, _) | (_, None | Some(GuideSpec::Named(GuideName::None | GuideName::Auto))) => Ok(()),
        _ => Err(Error::at("run.guide", "a guide does not depend on time, and this model has a period; remove it")),
    }
}

/// The time and the burn-in.
fn times(spec: &Spec, run: &RunSpec, direct: bool, period: Option<f64>) -> Result<(f64, f64)> {
    let usual = run
        .burn_in
        .filter(|burn_in| run.has_target() && burn_in.is_finite())
        .map_or(100.0, |burn_in| (2.0 * burn_in).max(100.0));
    let usual = usual.max(LEAST_PERIODS * period.or(spec.tick()).unwrap_or(0.0));
    let time = spec.in_steps("run.time", positive("run.time", run.time.unwrap_or(usual))?)?;
    if period.is_some_and(|period| time / period > MOST_PERIODS) {
        return Err(Error::at(
            "run.time",
            format!("holds over {MOST_PERIODS:e} periods; give less, or a longer period"),
        ));
    }
    let time = whole_periods(time, period);
    let fifth = match period {
        Some(period) if time < 1.5 * period => 0.0,
        _ => spec.tick().map_or(time / 5.0, |tick| whole_steps(time / 5.0, tick, f64::floor)),
    };
    let burn_in = rate("run.burn_in", run.burn_in.unwrap_or(if direct { 0.0 } else { fifth }))?;
    let burn_in = whole_periods(spec.in_steps("run.burn_in", burn_in)?, period);
    if burn_in >= time * (1.0 - 1e-9) {
        let rounded = if period.is_some() { " in whole periods" } else { "" };
        return Err(Error::at(
            "run.burn_in",
            format!("is {burn_in}{rounded}, but `time` is {time} and includes it; give less, or a longer time"),
        ));
    }
    Ok((time, burn_in))
}

/// The tilts of the model's observable, or none while those for `run.a` have yet to be found. With several observables that is a sum of them; see [`Tilting::line`].
pub fn ks(spec: &Spec) -> Result<Vec<f64>> {
    Ok(Tilting::of(spec)?.line().1)
}

fn scheme(run: &RunSpec, moves_in_steps: bool) -> Result<Scheme> {
    let wants_speed = run.has_target();
    let selection =
        run.selection.unwrap_or(if moves_in_steps || wants_speed { Selection::Resample } else { Selection::MeanField });
    if moves_in_steps && selection.is_event_driven() {
        return Err(Error::at(
            "run.selection",
            "needs jumps in continuous time, and this model moves in steps; use \"resample\"",
        ));
    }
    let resample_below = positive("run.resample_below", run.resample_below.unwrap_or(Scheme::RESAMPLE.resample_below))?;
    if resample_below > 1.0 {
        return Err(Error::at("run.resample_below", "is a share of the clones; give at most 1"));
    }
    Ok(Scheme {
        selection,
        interval: run.interval.map(|interval| positive("run.interval", interval)).transpose()?,
        resample_below,
        reference: run
            .reference
            .filter(|_| selection == Selection::Cloning)
            .map(|c| finite("run.reference", c))
            .transpose()?,
    })
}

impl Run {
    pub fn check(spec: &Spec) -> Result<Self> {
        let (ks, run, output) =
            (ks(spec)?, spec.run.clone().unwrap_or_default(), spec.output.clone().unwrap_or_default());

        let scheme = scheme(&run, run.dt.is_some() || spec.model.as_ref().is_some_and(|model| model.moves_in_steps()))?;
        let direct = scheme.selection == Selection::None;
        let period = spec.period()?;
        let (time, burn_in) = times(spec, &run, direct, period)?;
        if period.is_some() && scheme.reference.is_some() {
            return Err(Error::at("run.reference", "with a period, the reference is the mean potential; remove it"));
        }
        if scheme.interval.is_some_and(|interval| interval < 1e-12 * time) {
            return Err(Error::at("run.interval", "is too short for this time; remove it to have it chosen"));
        }
        check_guide(spec)?;
        let guide = match run.guide.clone() {
            None if run.has_target() && !direct => GuideChoice::Auto,
            None | Some(GuideSpec::Named(GuideName::None)) => GuideChoice::None,
            _ if direct && period.is_some() => GuideChoice::None,
            _ if direct => {
                return Err(Error::at(
                    "run.guide",
                    "direct sampling takes no guide; remove it or choose another selection",
                ));
            }
            Some(GuideSpec::Named(GuideName::Auto)) => GuideChoice::Auto,
            Some(GuideSpec::Named(GuideName::Exact)) => GuideChoice::Exact,
            Some(GuideSpec::Named(GuideName::Mps)) => GuideChoice::Mps,
            Some(GuideSpec::Stored { from }) => GuideChoice::From(from),
            Some(GuideSpec::Given { .. }) => GuideChoice::Given,
        };
        if direct && run.has_target() {
            return Err(Error::at(
                run.target_key(),
                "direct sampling gets worse with time, so it cannot aim at an error; choose another selection",
            ));
        }
        if run.start == Some(StartAt::Search) && burn_in == 0.0 {
            return Err(Error::at(
                "run.start",
                "\"search\" changes the start, which only a burn-in forgets; give one, or remove this key",
            ));
        }
        let clones = run.clones.unwrap_or(Count(1024)).within("run.clones", 2..=MOST_CLONES)?;
        let replicas = run.replicas.unwrap_or(Count(8)).within("run.replicas", 1..=10_000_000)?;

        let targets = targets(spec)?;
        let mut checked = Self {
            ks,
            slopes: Tilting::of(spec)?.slopes,
            clones,

            time,
            burn_in,
            replicas,
            seed: values::seed(run.seed),
            scheme,
            guide,
            start: run.start,
            target_error: run.target_error.or(targets.iter().map(|own| own.1).reduce(f64::min)),
            targets,
            samples: output.samples.map_or(Ok(200), |samples| samples.within("output.samples", 1..=1_000_000))?,
            trajectories: output
                .trajectories
                .unwrap_or(Count(1))
                .within("output.trajectories", 0..=clones * replicas)?,
            population: output.population.unwrap_or(false),
            extendable: output.extendable.unwrap_or(true),
            checkpoint_seconds: output
                .checkpoint_seconds
                .map(|seconds| rate("output.checkpoint_seconds", seconds))
                .transpose()?,
            tick: spec.tick(),
            period,
        };
        checked.fit_samples();
        Ok(checked)
    }

    pub fn target_of(&self, name: &str) -> Option<f64> {
        self.targets.iter().find(|own| own.0 == name).map(|own| own.1)
    }

    /// With a period, samples lie whole periods apart, or equally many fall in each period.
    /// In discrete time there is at most one for each step.
    pub fn fit_samples(&mut self) {
        if let Some(tick) = self.tick {
            self.samples = self.samples.min((self.time / tick).round() as usize);
        }
        let periods = self.period.map_or(usize::MAX, |period| (self.time / period).round() as usize);
        if self.samples > periods {
            self.samples -= self.samples % periods;
        }
    }

    /// The time for a sample near `at`, in a history that has so many `samples` in a `length` of time.
    pub fn on_grid(&self, at: f64, (length, samples): (f64, usize)) -> f64 {
        match self.period {
            Some(period) => {
                let in_period = (samples as f64 * period / length).round().max(1.0);
                (at / period * in_period).round() / in_period * period
            }
            None => self.tick.map_or(at, |tick| whole_steps(at, tick, f64::round)),
        }
    }

    /// The sizes for `converge`, rising.
    pub fn ladder(&self, spec: &Spec) -> Result<Vec<usize>> {
        let given = spec.converge.as_ref().and_then(|converge| converge.clones.as_ref());
        let mut sizes: Vec<usize> = match given {
            Some(sizes) => {
                sizes.iter().map(|size| size.within("converge.clones", 2..=MOST_CLONES)).collect::<Result<_>>()?
            }
            None => (0..5).map(|halvings| self.clones >> halvings).filter(|&size| size >= 2).collect(),
        };
        sizes.sort_unstable();
        sizes.dedup();
        if !(2..=64).contains(&sizes.len()) {
            let key = if given.is_some() { "converge.clones" } else { "run.clones" };
            return Err(Error::at(key, "a ladder needs from 2 to 64 different sizes, each of 2 clones or more"));
        }
        if self.target_error.is_some() {
            return Err(Error::at(
                spec.run.clone().unwrap_or_default().target_key(),
                "`converge` runs the sizes of its ladder; remove this key or use `run`",
            ));
        }
        if self.replicas < 2 {
            return Err(Error::at("run.replicas", "`converge` takes its interval from the replicas; give 2 or more"));
        }
        Ok(sizes)
    }

    /// The times of the history: time·i/samples, rounded to whole steps or to equal parts of a period.
    pub fn sample_times(&self) -> Vec<f64> {
        let at = |sample: usize| {
            if sample == self.samples { self.time } else { self.time * sample as f64 / self.samples as f64 }
        };
        (1..=self.samples).map(|sample| self.on_grid(at(sample), (self.time, self.samples))).collect()
    }

    /// A tidy time at or above `time`, in whole steps or periods where the model has any.
    pub fn rounded(&self, time: f64) -> f64 {
        whole_periods(
            self.tick.map_or(round_up(time), |tick| whole_steps(round_up(time), tick, f64::ceil)),
            self.period,
        )
    }

    /// `spec` with every default of these settings written out, and the `ladder` if it has several sizes.
    pub fn resolve(&self, spec: &Spec, ladder: &[usize]) -> Spec {
        // Defaults may differ from one point of a scan to the next.
        if spec.scan.is_some() {
            return spec.clone();
        }
        let (count, listed) =
            (|value: usize| Count(value as u64), |all: &[f64]| Tilts::Given(Reals::List(all.to_vec())));
        let (run, output) = (spec.run.clone().unwrap_or_default(), spec.output.clone().unwrap_or_default());
        let resamples = self.scheme.selection == Selection::Resample;
        let run = RunSpec {
            clones: Some(count(self.clones)),
            time: Some(self.time),
            burn_in: Some(self.burn_in),
            replicas: Some(count(self.replicas)),
            seed: Some(Count(self.seed)),
            selection: Some(self.scheme.selection),
            guide: run.guide.clone().or(Some(GuideSpec::Named(if self.guide == GuideChoice::Auto {
                GuideName::Auto
            } else {
                GuideName::None
            }))),
            start: self.start,
            k: if run.a.is_some() { self.slopes.is_empty().then(|| listed(&self.ks)) } else { run.k.clone() },
            a: (!self.slopes.is_empty()).then(|| listed(&self.slopes)),
            k_at_a: (!self.slopes.is_empty() && !self.ks.is_empty()).then(|| self.ks.clone()),
            resample_below: resamples.then_some(self.scheme.resample_below),
            ..run
        };
        let output = OutputSpec {
            samples: Some(count(self.samples)),
            trajectories: Some(count(self.trajectories)),
            population: Some(self.population),
            extendable: Some(self.extendable),
            ..output
        };
        let converge =
            (ladder.len() > 1).then(|| ConvergeSpec { clones: Some(ladder.iter().copied().map(count).collect()) });
        Spec { run: Some(run), output: Some(output), converge: converge.or(spec.converge.clone()), ..spec.clone() }
    }
}
