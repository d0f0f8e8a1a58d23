//! Puts the lagged slope, the curvature and the measures into an estimate, and warns of a lag that is in doubt.

use super::record::{Header, JobRecord, Record};
use super::settling::relaxation_time;
use crate::config::{Run, Spec, Tilting};
use crate::engine::Selection;
use crate::error::Result;
use crate::measure::{Settled, Smoothed, smooth};
use crate::results::{Estimate, Warning};
use crate::text::format::{round_up, short};

/// The shortest lag, in correlation times of the population's mean potential.
const CORRELATION_TIMES: f64 = 3.0;
const FEWEST_ANCESTORS: f64 = 10.0;
/// Independent tilted paths would give the slope an error of √(Λ″/NRT). Replicas that agree to within this share of it
/// do so by chance.
const LEAST_ERROR: f64 = 0.8;
/// The time after the burn-in holds so many lags where a remedy sets it.
const LAGS_IN_A_RUN: f64 = 16.0;

/// `check` sees the estimates while their k and slope are those of the observable that the clones are tilted by.
pub fn add_lagged(
    estimates: &mut [Estimate],
    record: &Record,
    (spec, run): (&Spec, &Run),
    check: impl FnOnce(&mut [Estimate]),
) -> Result<()> {
    let (tilting, header) = (Tilting::of(spec)?, &record.header);
    let each = estimates.iter_mut().zip(record.by_tilt(header.clones(), run.ks.len()));
    let found: Vec<_> = each.map(|(estimate, jobs)| add_to_one(estimate, &jobs, header, (spec, run))).collect();
    check(estimates);
    for (estimate, [slopes, curvatures]) in estimates.iter_mut().zip(found) {
        if !tilting.names.is_empty() {
            estimate.name_observables(&tilting.names, &tilting.tilts_at(estimate.k), &slopes, &curvatures);
        }
        estimate.scan = header.point.as_ref().map(|point| point.scanned.clone()).unwrap_or_default();
    }
    Ok(())
}

/// `jobs` are the replicas of the largest size. Returns the slope and the curvature of each observable, with errors.
fn add_to_one(
    estimate: &mut Estimate,
    jobs: &[&JobRecord],
    header: &Header,
    (spec, run): (&Spec, &Run),
) -> [Vec<(f64, Option<f64>)>; 2] {
    let measure = spec.measure.clone().unwrap_or_default();
    let clones = jobs.first().map_or(run.clones, |job| job.key.clones);
    // As for Λ, the replicas that have reached the end count if there are any.
    let is_whole = |job: &JobRecord| job.samples.len() == header.times.len();
    let has_ended = jobs.iter().any(|job| is_whole(job));
    let counts = |job: &&JobRecord| if has_ended { is_whole(job) } else { job.lagged.is_some() };
    let jobs: Vec<&JobRecord> = jobs.iter().copied().filter(counts).collect();
    // Replicas that an earlier release began have none, and the slope then comes from all in the old way.
    let sums: Vec<_> = jobs.iter().map(|job| job.lagged.as_ref()).collect::<Option<_>>().unwrap_or_default();
    let Smoothed { mut slopes, has_control, curvatures, measures } = match sums[..] {
        [] => Smoothed::default(),
        _ => smooth(
            &sums,
            &header.quantities,
            CORRELATION_TIMES * relaxation_time(&jobs, &header.times, run),
            measure.lag,
        ),
    };

    if let Some(((slopes, _), (curvatures, _))) = slopes.as_mut().zip(curvatures.as_ref()).filter(|_| has_ended) {
        let watched = (clones * jobs.len()) as f64 * (run.time - run.burn_in);
        for ((slope, _), curvature) in slopes.iter_mut().zip(curvatures).skip(has_control.into()) {
            let surely = curvature.value - 2.0 * curvature.stderr.unwrap_or(f64::INFINITY);
            slope.stderr = slope.stderr.map(|own| own.max(LEAST_ERROR * (surely.max(0.0) / watched).sqrt()));
        }
    }

    let (is_several, wants_curvature) = (spec.observables.len() > 1, measure.curvature == Some(true));
    let doubts = [
        ("slopes", is_several, slopes.as_ref().map(|own| own.1)),
        ("curvature", wants_curvature, curvatures.as_ref().map(|own| own.1)),
        ("measures", !header.quantities.is_empty(), measures.as_ref().map(|own| own.1)),
    ];
    if has_ended {
        let asked: Vec<_> = doubts.iter().filter(|own| own.1).map(|own| (own.0, own.2)).collect();
        estimate
            .warnings
            .extend(short_lag(&asked, run, measure.lag.is_some()).into_iter().chain(thin_lag(&asked, run, clones)));
    }

    // Failing that, the slope stays the growth of A over the whole run. Direct sampling means that one, and a ladder
    // extrapolates it.
    let is_plain = run.scheme.selection != Selection::None && header.ladder.len() == 1;
    let slopes =
        slopes.filter(|(_, settled)| is_several || is_plain && (settled.is_long_enough || measure.lag.is_some()));
    estimate.extras.lag = measures.as_ref().map(|own| own.1).or(slopes.as_ref().map(|own| own.1)).map(|own| own.lag);
    if let Some((slopes, _)) = &slopes {
        estimate.slope_bias = Some(slopes[0].1);
        if !is_several {
            *estimate = std::mem::take(estimate).with_slope(slopes[0].0.value, slopes[0].0.stderr);
        }
    }
    let is_sound = |settled: &Settled| settled.is_long_enough && !is_thin(settled, clones);
    let curvatures =
        curvatures.filter(|(_, settled)| wants_curvature || is_sound(settled)).map_or(Vec::new(), |own| own.0);
    (estimate.curvature, estimate.curvature_stderr) =
        curvatures.first().map_or((None, None), |own| (Some(own.value), own.stderr));
    estimate.set_measures(measures.map(|own| own.0).unwrap_or_default());
    let slopes = match slopes {
        Some((slopes, _)) => slopes.iter().map(|own| (own.0.value, own.0.stderr)).collect(),
        None => {
            estimate.slope.filter(|_| !is_several).map(|slope| (slope, estimate.slope_stderr)).into_iter().collect()
        }
    };
    [slopes, curvatures.iter().map(|own| (own.value, own.stderr)).collect()]
}

/// What was asked for, with its lag if it has one.
type Asked<'a> = [(&'a str, Option<Settled>)];

fn short_lag(asked: &Asked, run: &Run, is_fixed: bool) -> Option<Warning> {
    let failed: Vec<_> = asked.iter().filter(|own| !own.1.is_some_and(|settled| settled.is_long_enough)).collect();
    let what = failed.iter().map(|own| own.0.to_string()).reduce(|first, second| format!("{first} and {second}"))?;
    let lag = failed.iter().filter_map(|own| own.1).map(|settled| settled.lag).reduce(f64::max);
    let measured = (LAGS_IN_A_RUN * lag.unwrap_or(0.0)).max(3.0 * (run.time - run.burn_in));
    let time = round_up(run.burn_in + measured.max(run.period.map_or(0.0, |period| 4.0 * LAGS_IN_A_RUN * period)));
    let time = if run.discrete { time.ceil() } else { time };
    let mut remedy = vec![("run.time", time.into())];
    let message = match lag {
        None => {
            remedy.extend((run.samples < 200).then(|| ("output.samples", 200.into())));
            format!("the run after the burn-in is too short to give the {what}; run for longer")
        }
        Some(lag) => {
            remedy.extend(is_fixed.then(|| ("measure.lag", round_up(2.0 * lag).into())));
            format!(
                "a lag of {} is too short for the {what} to be those of the middle of a path; run for longer",
                short(lag, 3)
            )
        }
    };
    Some(Warning::new("short-lag", message).with_remedy(remedy))
}

fn is_thin(settled: &Settled, clones: usize) -> bool {
    settled.ancestors < FEWEST_ANCESTORS.min(0.5 * clones as f64)
}

fn thin_lag(asked: &Asked, run: &Run, clones: usize) -> Option<Warning> {
    let thin = asked.iter().filter_map(|own| own.1).filter(|settled| is_thin(settled, clones));
    let count = thin.map(|settled| settled.ancestors).reduce(f64::min)?;
    let message = format!(
        "only about {} of the {clones} clones have descendants after the lag, so averages in the middle of a path are biased",
        short(count, 2)
    );
    let warning = |advice: &str| Warning::new("thin-lag", format!("{message}; {advice}"));
    Some(if run.scheme.selection == Selection::None {
        warning("use selection").with_remedy([("run.selection", "resample".into())])
    } else {
        let clones = round_up(clones as f64 * 3.0 * FEWEST_ANCESTORS / count) as u64;
        warning("use a guide, or more clones").with_remedy([("run.clones", clones.into())])
    })
}
