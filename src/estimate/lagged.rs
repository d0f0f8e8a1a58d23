//! Puts the lagged slope, the curvature and the measures into an estimate, and warns of a lag that is in doubt.

use super::diagnosis::{Diagnosis, FEWEST_ANCESTORS, Finding};
use super::settling::relaxation_time;
use crate::config::Tilting;
use crate::engine::Selection;
use crate::error::Result;
use crate::measure::{Settled, Smoothed, smooth};
use crate::record::{Header, JobRecord, Record};

/// The shortest lag, in correlation times of the population's mean potential.
const CORRELATION_TIMES: f64 = 3.0;

/// Independent tilted paths would give the slope an error of √(Λ″/NRT). Replicas that agree to within this share of it
/// do so by chance.
const LEAST_ERROR: f64 = 0.8;

/// `check` sees the estimates while their k and slope are those of the observable that the clones are tilted by.
pub fn add_lagged(findings: &mut [Finding], record: &Record, check: impl FnOnce(&mut [Finding])) -> Result<()> {
    let (tilting, header) = (Tilting::of(&record.header.settings.spec)?, &record.header);
    let each = findings.iter_mut().zip(record.by_tilt(header.clones(), header.run().ks.len()));
    let found: Vec<_> = each.map(|(finding, jobs)| add_to_one(finding, &jobs, header)).collect();
    check(findings);
    for (Finding { estimate, .. }, [slopes, curvatures]) in findings.iter_mut().zip(found) {
        if !tilting.names.is_empty() {
            estimate.name_observables(&tilting.names, &tilting.tilts_at(estimate.k), &slopes, &curvatures);
        }
        estimate.scan = header.point.as_ref().map(|point| point.scanned.clone()).unwrap_or_default();
    }
    Ok(())
}

/// `jobs` are the replicas of the largest size. Returns the slope and the curvature of each observable, with errors.
fn add_to_one(
    Finding { estimate, diagnoses }: &mut Finding,
    jobs: &[&JobRecord],
    header: &Header,
) -> [Vec<(f64, Option<f64>)>; 2] {
    let (spec, run) = (&header.settings.spec, header.run());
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
        diagnoses.extend(short_lag(&asked, measure.lag.is_some()).into_iter().chain(thin_lag(&asked, clones)));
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
type Asked = [(&'static str, Option<Settled>)];

fn short_lag(asked: &Asked, is_fixed: bool) -> Option<Diagnosis> {
    let failed = || asked.iter().filter(|own| !own.1.is_some_and(|settled| settled.is_long_enough));
    let lag = failed().filter_map(|own| own.1).map(|settled| settled.lag).reduce(f64::max);
    failed().next().map(|_| Diagnosis::ShortLag { what: failed().map(|own| own.0).collect(), lag, is_fixed })
}

fn is_thin(settled: &Settled, clones: usize) -> bool {
    settled.ancestors < FEWEST_ANCESTORS.min(0.5 * clones as f64)
}

fn thin_lag(asked: &Asked, clones: usize) -> Option<Diagnosis> {
    let thin = asked.iter().filter_map(|own| own.1).filter(|settled| is_thin(settled, clones));
    thin.map(|settled| settled.ancestors).reduce(f64::min).map(|count| Diagnosis::ThinLag { count })
}
