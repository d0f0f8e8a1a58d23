//! Whether a run has forgotten its start by the end of the burn-in.

use super::diagnosis::{Diagnosis, Unsettled};
use super::window::{FALSE_ALARM, Window, resolution};
use crate::config::Run;
use crate::engine::Sample;
use crate::model::phase_of;
use crate::record::JobRecord;
use crate::results::Estimate;
use crate::stats::correlation_time;
use crate::stats::growth::Curves;
use crate::stats::relaxation::Histories;

/// A burn-in of fewer correlation times of m(V) than these is suspect, since the slowest time is often several of them.
const AMPLE_BURN_IN: f64 = 12.0;
/// The chance that noise alone gives one fit of a relaxation such an amplitude: after an ample burn-in, after a suspect
/// one, and after a suspect one that the pilots of a target have already tried.
const CHANCES_OF_A_FIT: [f64; 3] = [1e-3, 0.03, 3e-3];
/// See [`Histories::persistence`]. Independent parts exceed this about once in 10,000 times, with 8 replicas.
const PERSISTENT: f64 = 5.5;
/// The share of a target that may be left of the start.
pub const SHARE_OF_TARGET: f64 = 0.25;

/// A quantity whose growth is estimated.
struct Watched {
    name: &'static str,
    field: fn(&Sample) -> f64,
    value: f64,
    /// A smaller remainder of the start does no harm.
    tolerance: f64,
}

/// Why the burn-in is too short, and how long it should be.
type Doubt = (Unsettled, f64);

/// The time in which a fluctuation of m(V) fades, as far as the samples resolve it.
pub fn relaxation_time(jobs: &[&JobRecord], times: &[f64], run: &Run) -> f64 {
    let first = times.partition_point(|&time| time <= run.burn_in);
    let series: Vec<Vec<f64>> =
        jobs.iter().map(|job| job.samples.iter().skip(first).map(|sample| sample.potential).collect()).collect();
    let (low, high) =
        series.iter().flatten().fold((f64::MAX, f64::MIN), |(low, high), &own| (low.min(own), high.max(own)));
    // Samples within a period differ by their phase, and a flat potential only by rounding.
    if run.period.is_some_and(|period| times[0] < period) || high - low <= 1e-9 * high.abs() {
        return 0.0;
    }
    let steps = 2.0 * correlation_time(&series);
    // Less than this is mostly the noise of independent samples.
    if steps < 2.0 { 0.0 } else { times[0] / libm::log((steps + 1.0) / (steps - 1.0)) }
}

/// The first quarter after the burn-in against the last half. It needs only one replica.
fn drift(watched: &Watched, window: &Window) -> Option<Doubt> {
    let curves = Curves { times: &window.times, values: &window.column(watched.field) };
    let trend =
        curves.trend().filter(|trend| trend.stands_out(FALSE_ALARM) && trend.value.abs() > watched.tolerance)?;
    let settled = curves.settled_by(4.0 * curves.growth().stderr?.min(trend.stderr?));
    Some((Unsettled::Drift(-trend.value), 2.0 * settled.max(curves.times[0] + curves.duration() / 8.0)))
}

fn remainder(watched: &Watched, histories: &Histories, chance: f64) -> Option<Doubt> {
    let tolerance = watched.tolerance;
    let large = histories.relaxations().into_iter().filter(|own| own.remainder.value.abs() > tolerance);
    let slowest = large.filter(|own| own.remainder.stands_out(chance)).max_by(|a, b| a.time.total_cmp(&b.time))?;
    let reason = Unsettled::Relaxation { time: slowest.time, shift: slowest.remainder.value };
    // A fit sees less than the slowest time, and a longer run has a smaller error.
    let decays = libm::log(4.0 * slowest.remainder.value.abs() / watched.tolerance).min(6.0);
    Some((reason, histories.burn_in + 1.5 * slowest.time * decays))
}

fn memory(histories: &Histories) -> Option<Doubt> {
    let is_persistent = histories.values.len() >= 8 && histories.persistence() > PERSISTENT;
    is_persistent.then(|| (Unsettled::Memory, 2.0 * histories.times[histories.times.len() - 1]))
}

/// `starts_settled` says that the clones were drawn from their final law, so that a long memory does no harm.
pub fn not_stationary(
    estimate: &Estimate,
    (jobs, times, window): (&[&JobRecord], &[f64], &Window),
    starts_settled: bool,
    run: &Run,
) -> Option<Diagnosis> {
    let scgf = estimate.scgf?;
    let of_scgf = run.target_error.map_or(estimate.stderr?, |target| SHARE_OF_TARGET * target);
    let [ample, suspect, tried] = CHANCES_OF_A_FIT;
    let chance = match run.burn_in < AMPLE_BURN_IN * relaxation_time(jobs, times, run) {
        false => ample,
        true => run.target_error.map_or(suspect, |_| tried),
    };
    // A good guide makes Λ right at once, while the slope has yet to settle.
    let all = [
        Watched { name: "estimate", field: |sample| sample.log_z, value: scgf, tolerance: of_scgf },
        Watched {
            name: "slope",
            field: |sample| sample.observable,
            value: estimate.slope?,
            tolerance: estimate
                .slope_stderr
                .unwrap_or(0.0)
                .max(SHARE_OF_TARGET * run.target_of("slope").unwrap_or(0.0)),
        },
    ];
    // Within a period the growth waxes and wanes.
    let is_whole = |time: f64| run.period.is_none_or(|period| phase_of(time, period) <= 1e-13 * time);
    let kept: Vec<usize> = (0..times.len()).filter(|&sample| is_whole(times[sample])).collect();
    let from_start =
        |value: &dyn Fn(usize) -> f64| [0.0].into_iter().chain(kept.iter().map(|&own| value(own))).collect();
    let whole: Vec<_> = jobs.iter().filter(|job| job.samples.len() == times.len()).collect();
    let times: Vec<f64> = from_start(&|sample| times[sample]);
    let doubt = |watched: Watched| {
        let values: Vec<Vec<f64>> =
            whole.iter().map(|job| from_start(&|sample| (watched.field)(&job.samples[sample]))).collect();
        let histories = Histories { times: &times, values: &values, burn_in: run.burn_in };
        let is_noisy =
            window.growth(watched.field).stderr > Some(resolution(watched.value).max(0.02 * watched.tolerance));
        let watched = Watched { tolerance: watched.tolerance.max(resolution(watched.value)), ..watched };
        // With no burn-in, the user has asked for the growth from time 0.
        let fitted = || remainder(&watched, &histories, chance).or_else(|| memory(&histories).filter(|_| is_noisy));
        let fitted = (run.burn_in > 0.0 && !starts_settled).then(fitted).flatten();
        Some((
            watched.name,
            [drift(&watched, window), fitted].into_iter().flatten().max_by(|a, b| a.1.total_cmp(&b.1))?,
        ))
    };
    let doubts: Vec<_> = all.into_iter().filter_map(doubt).collect();
    let burn_in = doubts.iter().map(|(_, own)| own.1).fold(0.0, f64::max);
    doubts.into_iter().next().map(|(what, (sign, _))| Diagnosis::NotStationary { what: what.into(), sign, burn_in })
}
