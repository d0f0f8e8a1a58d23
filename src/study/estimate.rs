//! From the histories of a record to estimates, their errors and their warnings.

use super::record::{JobRecord, Record};
use crate::config::{GuideChoice, Run, Spec};
use crate::engine::{Sample, Selection};
use crate::error::Result;
use crate::guide::{Function, Guide};
use crate::results::{Estimate, GuideReport, Results, RunSettings, Settings, Warning};
use crate::stats::growth::{Curves, ancestors};
use crate::stats::{Measured, mean, scan};
use crate::text::format::{grouped, round_up, short};

/// The chance that a test raises its warning on a good run.
pub const FALSE_ALARM: f64 = 1e-3;
const FEWEST_ANCESTORS: f64 = 10.0;

/// The samples of one k and size from the burn-in on: of the replicas that reached the end if any did, and otherwise
/// as far as all that passed the burn-in have come.
pub struct Window {
    pub times: Vec<f64>,
    samples: Vec<Vec<Sample>>,
}

impl Window {
    /// With `start` at the burn-in or later; `None` if nothing lies beyond it.
    pub fn new(jobs: &[&JobRecord], times: &[f64], burn_in: f64, start: f64) -> Option<Self> {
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
        Some(Self {
            times: [&[if at_burn_in { burn_in } else { times[first - 1] }], &times[first..reached]].concat(),
            samples: past().filter(|job| job.samples.len() >= reached).filter_map(from_start).collect(),
        })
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

/// The estimate at one size, and Λ with its degrees of freedom.
pub fn estimate(k: f64, window: &Window, clones: usize, selection: Selection) -> (Estimate, Measured) {
    let log_z = window.column(|sample| sample.log_z);
    let curves = Curves { times: &window.times, values: &log_z };
    let observables = Curves { values: &window.column(|sample| sample.observable), ..curves };
    let (scgf, slope) = (curves.growth(), observables.growth());
    let bias = curves.population_bias(&scgf);
    let mut estimate =
        Estimate { k, scgf: Some(scgf.value), stderr: scgf.stderr, ci95: scgf.ci95(), bias, ..Estimate::default() };
    let Some((stderr, bias)) = scgf.stderr.zip(bias) else {
        estimate.warnings.push(Warning::new(
            "short-history",
            "one replica with one sample after the burn-in has no error bar; use 8 replicas",
        ));
        return (estimate.with_slope(slope.value, None), scgf);
    };
    let noisy = stderr > resolution(scgf.value);
    let warnings = [
        population_bias(bias, stderr, clones).filter(|_| noisy),
        // A good guide makes Λ right at once, while the slope has yet to settle.
        not_stationary("estimate", &curves, &scgf).or_else(|| not_stationary("slope", &observables, &slope)),
        few_ancestors(window, bias, clones, selection),
        curves.shortfall().filter(|_| noisy).map(|factor| {
            let time = short(round_up(window.times[0] + factor * curves.duration()), 2);
            Warning::new("short-history", format!("the history is too short for blocks to give a sound error; use 8 replicas, or a time of at least {time} with 200 samples"))
        }),
    ];
    estimate.warnings.extend(warnings.into_iter().flatten());
    (estimate.with_slope(slope.value, slope.stderr), scgf)
}

fn population_bias(bias: f64, stderr: f64, clones: usize) -> Option<Warning> {
    // The bias falls as 1/N and the error as 1/√N; this N brings the one to half the other.
    let needed = grouped(round_up(clones as f64 * (2.0 * bias / stderr).powi(2)));
    (bias.abs() > stderr).then(|| {
        let message = format!(
            "the bias from {clones} clones, about {}, exceeds the standard error; use at least {needed} clones",
            short(bias, 2)
        );
        Warning::new("population-bias", message)
    })
}

fn not_stationary(what: &str, curves: &Curves, growth: &Measured) -> Option<Warning> {
    let drift =
        curves.drift().filter(|drift| drift.stands_out(FALSE_ALARM) && drift.value.abs() > resolution(growth.value))?;
    let (start, settled) = (curves.times[0], curves.settled_by(4.0 * growth.stderr?.min(drift.stderr?)));
    let burn_in = round_up(2.0 * settled.max(start + curves.duration() / 8.0));
    let message = format!(
        "the {what} still drifts after the burn-in, by {} from the first quarter to the last half; use a burn_in of at least {} and a time of at least {}",
        short(-drift.value, 2),
        short(burn_in, 2),
        short(round_up(burn_in + curves.duration().max(burn_in)), 2)
    );
    Some(Warning::new("not-stationary", message))
}

fn few_ancestors(window: &Window, bias: f64, clones: usize, selection: Selection) -> Option<Warning> {
    let later = |field| -> Vec<f64> { window.column(field).iter().flat_map(|values| &values[1..]).copied().collect() };
    let count = if selection == Selection::None {
        mean(&window.samples.iter().map(|samples| samples[samples.len() - 1].effective).collect::<Vec<_>>())
    } else {
        let merging = window.growth(|sample| sample.coalescence).value;
        ancestors(merging, mean(&later(|sample| sample.effective)), bias, &later(|sample| sample.potential))
    };
    let remedy = match selection {
        Selection::None => {
            "direct sampling fails here, and more clones help only as their log; use selection = \"resample\"".into()
        }
        _ => format!(
            "use at least {} clones, or a guide",
            grouped(round_up(clones as f64 * 3.0 * FEWEST_ANCESTORS / count.max(1.0)))
        ),
    };
    (count < FEWEST_ANCESTORS.min(0.5 * clones as f64)).then(|| {
        let message = format!("the estimate rests on about {} of the {clones} clones at a time, so its error and bias are too low; {remedy}", short(count.max(1.0), 2));
        Warning::new("few-ancestors", message)
    })
}

/// What a fitted guide adds to the doubts. `watched` is the time after the burn-in, summed over all clones.
fn allow_for_guide(estimate: &mut Estimate, scgf: &mut Measured, guides: &[&Guide], watched: f64) {
    let fitted = || guides.iter().filter(|guide| guide.used && matches!(guide.function, Function::Fitted(_)));
    if fitted().next().is_none() {
        return;
    }
    // V may be flat on every state that was met, and not on a rarer one. One clone lost there moves Λ by this much.
    scgf.stderr = scgf.stderr.map(|stderr| stderr.max(1.0 / watched));
    (estimate.stderr, estimate.ci95) = (scgf.stderr, scgf.ci95());
    if let Some(least) = fitted().filter_map(|guide| guide.least_scgf).find(|&least| scgf.value < least) {
        let message = format!(
            "a pilot run without the guide showed Λ to exceed {}, so the guide has trapped the clones; use another seed, or guide = \"none\"",
            short(least, 3)
        );
        estimate.warnings.push(Warning::new("guide-failed", message));
    }
}

/// Λ from the slopes, and the test of convexity, which may use Λ(0) = 0.
fn check_scan(estimates: &mut [Estimate], measured: &[Option<Measured>], clones: usize) {
    let mut points: Vec<(f64, Measured, Option<usize>)> =
        (0..estimates.len()).filter_map(|tilt| Some((estimates[tilt].k, measured[tilt]?, Some(tilt)))).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (ks, slopes): (Vec<f64>, Vec<f64>) =
        points.iter().filter_map(|point| Some((point.0, estimates[point.2?].slope?))).unzip();
    for (tilt, integral) in
        points.iter().filter_map(|point| point.2).zip(scan::integrate_slopes(&ks, &slopes).unwrap_or_default())
    {
        estimates[tilt].extras.scgf_integrated = Some(integral);
    }

    if !ks.contains(&0.0) {
        points.insert(
            ks.partition_point(|&k| k < 0.0),
            (0.0, Measured { value: 0.0, stderr: Some(0.0), freedom: 1e9 }, None),
        );
    }
    let (ks, values): (Vec<f64>, Vec<Measured>) = points.iter().map(|point| (point.0, point.1)).unzip();
    for (bulge, around) in scan::bulges(&ks, &values).iter().zip(points.windows(3)) {
        let scale = around.iter().map(|point| point.1.value.abs()).sum();
        if let Some(tilt) =
            around[1].2.or(around[0].2).filter(|_| bulge.value > resolution(scale) && bulge.stands_out(FALSE_ALARM))
        {
            let message = format!(
                "Λ({}) lies {} above the chord from k = {} to {}, which no true Λ does; use at least {} clones and twice the burn-in",
                around[1].0,
                short(bulge.value, 2),
                around[0].0,
                around[2].0,
                grouped(4.0 * clones as f64)
            );
            estimates[tilt].warnings.push(Warning::new("non-convex", message));
        }
    }
}

fn missed_target(estimate: &Estimate, run: &Run) -> Option<Warning> {
    let reached = estimate.ci95?[1] - estimate.scgf? + estimate.bias?.abs();
    let factor = reached / run.target_error?;
    (factor > 1.0).then(|| {
        let time = short(round_up(run.burn_in + (run.time - run.burn_in) * 1.5 * factor * factor), 2);
        let message = format!("the 95% half-width and the bias come to {}, above the target; allow more --max-wall, or resume with --time {time}", short(reached, 2));
        Warning::new("target-missed", message)
    })
}

pub fn summarise(record: &Record) -> Result<Results> {
    let (header, run) = (&record.header, Run::check(&Spec::stored(&record.header.config)?)?);
    let by_size: Vec<_> = header.ladder.iter().map(|&clones| record.by_tilt(clones, run.ks.len())).collect();
    let (mut estimates, mut measured) = (Vec::new(), Vec::new());
    for (tilt, &k) in run.ks.iter().enumerate() {
        let exact = header.exact.as_ref().map(|values| values[tilt]);
        let found = match &by_size[..] {
            [only] => Window::new(&only[tilt], &header.times, run.burn_in, run.burn_in)
                .map(|window| estimate(k, &window, run.clones, run.scheme.selection)),
            _ => super::converge::extrapolated(
                k,
                &by_size.iter().map(|jobs| &jobs[tilt][..]).collect::<Vec<_>>(),
                header,
                &run,
                exact,
            ),
        };
        let (mut estimate, mut scgf) =
            found.map_or((Estimate { k, ..Estimate::default() }, None), |(estimate, scgf)| (estimate, Some(scgf)));
        if header.ladder.len() > 1 {
            estimate.extras.convergence.get_or_insert_default();
        }
        let mut progresses = by_size.iter().flat_map(|jobs| &jobs[tilt]).filter_map(|job| job.progress.as_ref());
        if k != 0.0 && estimate.scgf.is_some() && progresses.all(|progress| progress.jumps == 0) {
            let message = "no clone ever jumped, so this is only the potential of the start; unless that is absorbing, use guide = \"exact\" or a far longer time";
            estimate.warnings.push(Warning::new("no-jumps", message));
        }
        let guide = header.sources[0].guides[tilt].as_ref().filter(|_| run.guide != GuideChoice::None);
        if let Some(scgf) = scgf.as_mut() {
            // Merged seeds each have a guide of their own.
            let guides: Vec<&Guide> = header.sources.iter().filter_map(|source| source.guides[tilt].as_ref()).collect();
            let jobs = by_size.iter().flat_map(|jobs| &jobs[tilt]);
            let watched = jobs.map(|job| job.key.clones as f64 * (job.time() - run.burn_in).max(0.0)).sum();
            allow_for_guide(&mut estimate, scgf, &guides, watched);
        }
        exact.into_iter().for_each(|exact| estimate.compare(exact));
        estimate
            .warnings
            .extend(missed_target(&estimate, &run).filter(|_| record.complete() && header.shard.is_none()));
        estimate.extras.guide = guide.map(|guide| GuideReport {
            used: guide.used,
            variance_before: guide.variance_before,
            variance_after: guide.variance_after,
            reason: guide.reason.clone(),
            ordered_start: guide.start.is_some(),
        });
        estimates.push(estimate);
        measured.push(scgf);
    }
    check_scan(&mut estimates, &measured, run.clones);

    let progresses = || record.jobs.iter().filter_map(|job| job.progress.as_ref());
    let work =
        |time: &dyn Fn(&JobRecord) -> f64| record.jobs.iter().map(|job| job.key.clones as f64 * time(job)).sum::<f64>();
    let settings = RunSettings {
        selection: run.scheme.selection,
        clones: run.clones,
        time: run.time,
        burn_in: run.burn_in,
        replicas: header.replicas(),
        seed: run.seed,
        progress: if record.complete() {
            1.0
        } else {
            work(&JobRecord::time) / work(&|_| run.time).max(f64::MIN_POSITIVE)
        },
        shard: header.shard.map(|shard| shard.to_string()),
    };
    Ok(Results {
        complete: record.complete(),
        output: None,
        jumps: Some(progresses().map(|progress| progress.jumps).sum()),
        selections: Some(progresses().map(|progress| progress.selections).sum()),
        cpu_seconds: header.cpu_seconds,
        wall_seconds: header.wall_seconds,
        settings: Settings { run: Some(settings), ..Settings::default() },
        results: estimates,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guide::Fitted;

    #[test]
    fn an_estimate_below_what_a_pilot_reached_blames_the_guide() {
        for (value, used, expected) in [(-3.0, true, &["guide-failed"][..]), (-0.5, true, &[]), (-3.0, false, &[])] {
            let function = Function::Fitted(Fitted::default());
            let guide = Guide { function, used, least_scgf: Some(-1.0), ..Guide::default() };
            let mut estimate = Estimate::default();
            allow_for_guide(&mut estimate, &mut Measured::of(&[value, value + 0.1]), &[&Guide::default(), &guide], 1e4);
            assert_eq!(estimate.warnings.iter().map(|warning| &warning.code).collect::<Vec<_>>(), expected);
        }
    }
}
