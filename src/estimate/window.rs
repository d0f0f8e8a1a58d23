//! The estimate at one k and one size of population, with its diagnoses.

use super::diagnosis::{Diagnosis, FEWEST_ANCESTORS, Finding};
use crate::config::Run;
use crate::engine::{Sample, Selection};
use crate::model::phase_of;
use crate::record::JobRecord;
use crate::results::Estimate;
use crate::stats::growth::{Curves, ancestors};
use crate::stats::{Measured, mean};

/// The chance that a test raises its warning on a good run.
pub const FALSE_ALARM: f64 = 1e-3;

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

    pub fn column(&self, field: impl Fn(&Sample) -> f64) -> Vec<Vec<f64>> {
        self.samples.iter().map(|samples| samples.iter().map(&field).collect()).collect()
    }

    pub fn growth(&self, field: impl Fn(&Sample) -> f64) -> Measured {
        Curves { times: &self.times, values: &self.column(field) }.growth()
    }
}

/// Differences below this are rounding.
pub fn resolution(scgf: f64) -> f64 {
    1e-10 * scgf.abs() + 1e-14
}

pub fn has_spread(number: &Measured) -> bool {
    number.stderr.is_some_and(|stderr| stderr > 1e-13 * number.value.abs())
}

/// A few replicas may agree by chance, so the interval is never much narrower than parts of their histories imply.
pub fn set_errors(estimate: &mut Estimate, scgf: &Measured) {
    let least = NARROWEST * estimate.extras.least_stderr.unwrap_or(0.0);
    estimate.stderr = scgf.stderr;
    estimate.ci95 = scgf.ci95().map(|[low, high]| [low.min(scgf.value - least), high.max(scgf.value + least)]);
}

/// The estimate at one size, and Λ with its degrees of freedom.
pub fn estimate(k: f64, window: &Window, clones: usize, run: &Run) -> (Finding, Measured) {
    let log_z = window.column(|sample| sample.log_z);
    let curves = Curves { times: &window.times, values: &log_z };
    let observables = Curves { values: &window.column(|sample| sample.observable), ..curves };
    let (scgf, slope) = (curves.growth(), observables.growth());
    // The mixed estimator is also correlated with the rest of the weights' growth. Only what stands out of the noise of
    // that covariance is counted.
    let rest = curves.covariance(&window.column(|sample| sample.surplus));
    let rest = rest.value.signum() * (rest.value.abs() - rest.stderr.unwrap_or(f64::INFINITY)).max(0.0);
    let plain_bias = curves.population_bias(&scgf);
    let bias = plain_bias.map(|bias| bias - rest);
    let mut estimate = Estimate { k, scgf: Some(scgf.value), bias, ..Estimate::default() };
    estimate.extras.least_stderr = curves.stderr_of_parts(PARTS);
    set_errors(&mut estimate, &scgf);
    let Some((stderr, bias)) = scgf.stderr.zip(bias) else {
        return (
            Finding { estimate: estimate.with_slope(slope.value, None), diagnoses: vec![Diagnosis::NoErrorBar] },
            scgf,
        );
    };
    // A target covers the bias, as far as the estimate of that can be trusted.
    let (noisy, allowed) = (stderr > resolution(scgf.value), stderr.max(run.target_error.unwrap_or(0.0) / 3.0));
    let shortfalls = [curves.shortfall().filter(|_| noisy), observables.shortfall().filter(|_| has_spread(&slope))];
    let time =
        shortfalls.into_iter().flatten().reduce(f64::max).map(|factor| window.times[0] + factor * curves.duration());
    let diagnoses = [
        (noisy && bias.abs() > allowed).then_some(Diagnosis::PopulationBias { bias, stderr }),
        few_ancestors(window, plain_bias.unwrap_or(0.0), clones, run.scheme.selection),
        time.map(|time| Diagnosis::ShortHistory { time }),
    ];
    estimate.set_slope(slope);
    estimate.set_rate_errors(window.growth(|sample| k * sample.observable - sample.log_z));
    (Finding { estimate, diagnoses: diagnoses.into_iter().flatten().collect() }, scgf)
}

/// `bias` is −σ²/2N alone, without the covariance of a mixed estimator, since it stands for σ² here.
fn few_ancestors(window: &Window, bias: f64, clones: usize, selection: Selection) -> Option<Diagnosis> {
    let later = |field: fn(&Sample) -> f64| -> Vec<f64> {
        window.column(field).iter().flat_map(|values| &values[1..]).copied().collect()
    };
    let count = if selection == Selection::None {
        mean(&window.samples.iter().map(|samples| samples[samples.len() - 1].effective).collect::<Vec<_>>())
    } else {
        let merging = window.growth(|sample| sample.coalescence).value;
        let count = |potentials: &[f64]| ancestors(merging, mean(&later(|sample| sample.effective)), bias, potentials);
        let sampled = count(&later(|sample| sample.potential));
        // The samples all fall at the start of a period, where V may vary far less than at other times.
        if window.is_periodic { sampled.max(count(&window.mean_potentials())) } else { sampled }
    };
    (count < FEWEST_ANCESTORS.min(0.5 * clones as f64)).then_some(Diagnosis::FewAncestors { count })
}
