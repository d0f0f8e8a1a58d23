//! The estimate at one k and one size of population, with its warnings.

use super::record::JobRecord;
use super::remedy::Remedies;
use crate::config::Run;
use crate::engine::{Sample, Selection};
use crate::model::phase_of;
use crate::results::{Estimate, Warning};
use crate::stats::growth::{Curves, ancestors};
use crate::stats::{Measured, mean};
use crate::text::format::{round_up, short};

/// The chance that a test raises its warning on a good run.
pub const FALSE_ALARM: f64 = 1e-3;
const FEWEST_ANCESTORS: f64 = 10.0;
/// The parts of each history that give a second estimate of the error, and the least half-width in units of that.
const PARTS: usize = 6;
const NARROWEST: f64 = 1.6;

/// The samples of one k and size from the burn-in on: of the replicas that reached the end if any did, and otherwise
/// as far as all that passed the burn-in have come.
pub struct Window {
    pub times: Vec<f64>,
    samples: Vec<Vec<Sample>>,
    is_periodic: bool,
}

impl Window {
    /// With `start` at the burn-in or later; `None` if nothing lies beyond it.
    pub fn new(jobs: &[&JobRecord], times: &[f64], run: &Run, start: f64) -> Option<Self> {
        let burn_in = run.burn_in;
        let first = times.partition_point(|&time| time <= start * (1.0 + 1e-12));
        let past = || jobs.iter().filter(|job| job.samples.len() > first);
        let reached = if past().any(|job| job.samples.len() == times.len()) {
            times.len()
        } else {
            past().map(|job| job.samples.len()).min()?
        };
        let at_burn_in = start <= burn_in || first == 0 || times[first - 1] < burn_in;
        let from_start = |job: &&JobRecord| {
            let origin = if at_burn_in { job.at_burn_in? } else { job.samples[first - 1] };
            Some([&[origin], &job.samples[first..reached]].concat())
        };
        let window = Self {
            times: [&[if at_burn_in { burn_in } else { times[first - 1] }], &times[first..reached]].concat(),
            samples: past().filter(|job| job.samples.len() >= reached).filter_map(from_start).collect(),
            is_periodic: run.period.is_some(),
        };
        let Some(period) = run.period else { return Some(window) };
        // Within a period the growth waxes and wanes, which would pass for a trend or for noise.
        let is_whole = |&place: &usize| phase_of(window.times[place], period) <= 1e-13 * window.times[place];
        let kept: Vec<usize> = (0..window.times.len()).filter(is_whole).collect();
        (kept.len() > 1).then(|| Self {
            times: kept.iter().map(|&place| window.times[place]).collect(),
            samples: window.samples.iter().map(|samples| kept.iter().map(|&place| samples[place]).collect()).collect(),
            ..window
        })
    }

    /// The mean of m(V) from each sample to the next.
    fn mean_potentials(&self) -> Vec<f64> {
        let spans = self.samples.iter().flat_map(|samples| samples.windows(2).zip(self.times.windows(2)));
        spans.map(|(samples, times)| (samples[1].log_z - samples[0].log_z) / (times[1] - times[0])).collect()
    }

    pub fn column(&self, field: fn(&Sample) -> f64) -> Vec<Vec<f64>> {
        self.samples.iter().map(|samples| samples.iter().map(field).collect()).collect()
    }

    pub fn growth(&self, field: fn(&Sample) -> f64) -> Measured {
        Curves { times: &self.times, values: &self.column(field) }.growth()
    }
}

/// Differences below this are rounding.
pub fn resolution(scgf: f64) -> f64 {
    1e-10 * scgf.abs() + 1e-14
}

/// A few replicas may agree by chance, so the interval is never much narrower than parts of their histories imply.
pub fn set_errors(estimate: &mut Estimate, scgf: &Measured) {
    let least = NARROWEST * estimate.extras.least_stderr.unwrap_or(0.0);
    estimate.stderr = scgf.stderr;
    estimate.ci95 = scgf.ci95().map(|[low, high]| [low.min(scgf.value - least), high.max(scgf.value + least)]);
}

/// The estimate at one size, and Λ with its degrees of freedom.
pub fn estimate(k: f64, window: &Window, clones: usize, remedies: Remedies) -> (Estimate, Measured) {
    let log_z = window.column(|sample| sample.log_z);
    let curves = Curves { times: &window.times, values: &log_z };
    let observables = Curves { values: &window.column(|sample| sample.observable), ..curves };
    let (scgf, slope) = (curves.growth(), observables.growth());
    // The mixed estimator is also correlated with the rest of the weights' growth. Only what stands out of the noise of
    // that covariance is counted.
    let rest = curves.covariance(&window.column(|sample| sample.surplus));
    let rest = rest.value.signum() * (rest.value.abs() - rest.stderr.unwrap_or(f64::INFINITY)).max(0.0);
    let bias = curves.population_bias(&scgf).map(|bias| bias - rest);
    let mut estimate = Estimate { k, scgf: Some(scgf.value), bias, ..Estimate::default() };
    estimate.extras.least_stderr = curves.stderr_of_parts(PARTS);
    set_errors(&mut estimate, &scgf);
    let Some((stderr, bias)) = scgf.stderr.zip(bias) else {
        let message = "one replica with one sample after the burn-in has no error bar; use more replicas";
        estimate.warnings.push(Warning::new("short-history", message).with_remedy([("run.replicas", 8.into())]));
        return (estimate.with_slope(slope.value, None), scgf);
    };
    let noisy = stderr > resolution(scgf.value);
    let warnings = [
        population_bias(bias, stderr, clones, remedies).filter(|_| noisy),
        few_ancestors(window, curves.population_bias(&scgf).unwrap_or(0.0), clones, remedies),
        curves.shortfall().filter(|_| noisy).map(|factor| {
            let time = short(round_up(window.times[0] + factor * curves.duration()), 2);
            let message = format!("the history is too short for blocks to give a sound error; use a time of at least {time} with 200 samples, or more replicas");
            Warning::new("short-history", message).with_remedy([("run.replicas", 8.into())])
        }),
    ];
    estimate.warnings.extend(warnings.into_iter().flatten());
    (estimate.with_slope(slope.value, slope.stderr), scgf)
}

/// A target covers the bias, as far as the estimate of that can be trusted.
fn population_bias(bias: f64, stderr: f64, clones: usize, remedies: Remedies) -> Option<Warning> {
    (bias.abs() > stderr.max(remedies.run.target_error.unwrap_or(0.0) / 3.0)).then(|| {
        let message = format!(
            "the bias from {clones} clones, about {}, exceeds the standard error; use more clones",
            short(bias, 2)
        );
        // The bias falls as 1/N and the error as 1/√N; this N brings the one to half the other.
        Warning::new("population-bias", message)
            .with_remedy(remedies.clones(clones as f64 * (2.0 * bias / stderr).powi(2)))
    })
}

/// `bias` is −σ²/2N alone, without the covariance of a mixed estimator, since it stands for σ² here.
fn few_ancestors(window: &Window, bias: f64, clones: usize, remedies: Remedies) -> Option<Warning> {
    let selection = remedies.run.scheme.selection;
    let later = |field| -> Vec<f64> { window.column(field).iter().flat_map(|values| &values[1..]).copied().collect() };
    let count = if selection == Selection::None {
        mean(&window.samples.iter().map(|samples| samples[samples.len() - 1].effective).collect::<Vec<_>>())
    } else {
        let merging = window.growth(|sample| sample.coalescence).value;
        let count = |potentials: &[f64]| ancestors(merging, mean(&later(|sample| sample.effective)), bias, potentials);
        let sampled = count(&later(|sample| sample.potential));
        // The samples all fall at the start of a period, where V may vary far less than at other times.
        if window.is_periodic { sampled.max(count(&window.mean_potentials())) } else { sampled }
    };
    let (advice, changes) = match selection {
        Selection::None => ("direct sampling fails here, so use selection", vec![("run.selection", "resample".into())]),
        _ => ("use more clones", remedies.clones(clones as f64 * 3.0 * FEWEST_ANCESTORS / count.max(1.0))),
    };
    (count < FEWEST_ANCESTORS.min(0.5 * clones as f64)).then(|| {
        let message = format!("the estimate rests on about {} of the {clones} clones at a time, so its error and bias are too low; {advice}", short(count.max(1.0), 2));
        Warning::new("few-ancestors", message).with_remedy(changes)
    })
}
