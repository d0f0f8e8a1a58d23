//! Several values of N (the *ladder*), each read at several times t, extrapolated to N, t → ∞.

use super::diagnosis::{Diagnosis, Finding};
use super::window::{FALSE_ALARM, Window, estimate, resolution};
use crate::record::{Header, JobRecord};
use crate::results::{Convergence, Estimate, Exponents, Rung};
use crate::stats::extrapolate::{self, Extrapolation, exponent, l2_error};
use crate::stats::{Measured, mean};

/// The times at which each size is read, each about twice the last.
const READINGS: usize = 6;

fn fit(
    windows: &[(usize, Window)],
    field: impl Fn(&crate::engine::Sample) -> f64,
) -> (Extrapolation, Vec<extrapolate::Rung>) {
    let rung = |(clones, window): &(usize, Window)| {
        let (curves, last) = (window.column(&field), window.times.len() - 1);
        let rates: Vec<f64> =
            curves.iter().map(|curve| (curve[last] - curve[0]) / (window.times[last] - window.times[0])).collect();
        let offset = mean(&curves.iter().map(|curve| curve[0]).collect::<Vec<_>>()) - mean(&rates) * window.times[0];
        extrapolate::Rung { clones: *clones as f64, rates, offset }
    };
    let rungs: Vec<_> = windows.iter().map(rung).collect();
    (extrapolate::extrapolate(&rungs), rungs)
}

/// `by_size` holds the jobs of one k for each size. `None` until two sizes have passed the burn-in.
pub fn extrapolated(
    k: f64,
    by_size: &[&[&JobRecord]],
    header: &Header,

    exact: Option<f64>,
) -> Option<(Finding, Measured)> {
    let run = header.run();
    // The form Λ + a/N + b/t holds only once the start is forgotten.
    let start = if run.burn_in > 0.0 { run.burn_in } else { run.time / 5.0 };
    let window =
        |(&clones, jobs): (&usize, &&[&JobRecord])| Some((clones, Window::new(jobs, &header.times, run, start)?));
    let windows: Vec<(usize, Window)> = header.ladder.iter().zip(by_size).filter_map(window).collect();
    let (largest, top) = windows.last().filter(|_| windows.len() > 1)?;
    let ((found, rungs), slope) =
        (fit(&windows, |sample| sample.log_z), fit(&windows, |sample| sample.observable).0.scgf);
    let scgf = found.scgf;

    let mut readings: Vec<usize> =
        (0..READINGS).rev().filter_map(|halvings| (header.times.len() >> halvings).checked_sub(1)).collect();
    readings.dedup();
    let running = |jobs: &[&JobRecord], sample: usize| -> Vec<f64> {
        jobs.iter()
            .filter_map(|job| job.samples.get(sample))
            .map(|reached| reached.log_z / header.times[sample])
            .collect()
    };
    let (truth, mut ladder) = (exact.unwrap_or(scgf.value), Vec::new());
    let pooled = |clones: usize, time: f64, values: &[f64]| {
        let (Measured { value, stderr, .. }, error) = (Measured::of(values), l2_error(values, truth));
        Rung { clones, time, scgf: value, stderr, l2_error: error.value, l2_stderr: error.stderr }
    };
    let after_burn_in =
        rungs.iter().map(|own| pooled(own.clones as usize, top.times[top.times.len() - 1], &own.rates)).collect();
    for (&clones, jobs) in header.ladder.iter().zip(by_size) {
        for (sample, values) in
            readings.iter().map(|&sample| (sample, running(jobs, sample))).filter(|(_, values)| !values.is_empty())
        {
            ladder.push(pooled(clones, header.times[sample], &values));
        }
    }

    // Against N after the burn-in, and against t at the largest N, so that each source of error stands alone.
    let top_rate = mean(&rungs[rungs.len() - 1].rates);
    let off = |values: &[f64], from: f64| Measured { value: mean(values) - from, ..Measured::of(values) };
    let against_clones = |error: &dyn Fn(&[f64]) -> Measured| {
        exponent(&rungs.iter().map(|rung| (rung.clones, error(&rung.rates))).collect::<Vec<_>>())
    };
    let against_time = |error: &dyn Fn(&[f64]) -> Measured| {
        let reached =
            readings.iter().map(|&sample| (header.times[sample], running(by_size[by_size.len() - 1], sample)));
        exponent(
            &reached
                .filter(|(_, values)| values.len() > 1)
                .map(|(time, values)| (time, error(&values)))
                .collect::<Vec<_>>(),
        )
    };
    let exponents = Exponents {
        bias_clones: against_clones(&|rates| off(rates, truth)),
        bias_time: against_time(&|values| off(values, top_rate)),
        error_clones: against_clones(&|rates| l2_error(rates, truth)),
        error_time: against_time(&|values| l2_error(values, truth)),
    };

    // The fit is what removes the population's bias, so that warning does not apply.
    let mut diagnoses = estimate(k, top, *largest, run).0.diagnoses;
    diagnoses.retain(|own| !matches!(own, Diagnosis::PopulationBias { .. }));
    let shift = (scgf.value - top_rate).abs();
    if found.curvature.is_some_and(|bend| bend.stands_out(5.0 * FALSE_ALARM)) && shift > resolution(scgf.value) {
        diagnoses.push(Diagnosis::NotAsymptotic { shift, ladder: header.ladder.clone() });
    }
    let mut estimate =
        Estimate { k, scgf: Some(scgf.value), stderr: scgf.stderr, ci95: scgf.ci95(), ..Estimate::default() };
    estimate.extras.convergence = Some(Convergence {
        per_clones: Some(found.per_clones),
        per_time: Some(found.per_time),
        exponents,
        ladder,
        after_burn_in,
    });
    estimate.set_slope(slope);
    estimate.set_rate_errors(fit(&windows, |sample| k * sample.observable - sample.log_z).0.scgf);
    Some((Finding { estimate, diagnoses }, scgf))
}
