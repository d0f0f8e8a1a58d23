//! Puts the lagged slope, the curvature, the rate and the measures into an estimate, and finds what puts them in doubt.

use super::diagnosis::{Diagnosis, FEWEST_ANCESTORS, Finding, Unsettled};
use super::settling::{SHARE_OF_TARGET, relaxation_time};
use super::window::{FALSE_ALARM, has_spread};
use crate::config::{Run, Tilting};
use crate::engine::Selection;
use crate::measure::{Derived, Part, Settled, Smoothed, Unsteady, smooth};
use crate::record::{Header, JobRecord};
use crate::results::{Estimate, Measure};
use crate::stats::Measured;

/// The shortest lag, in correlation times of the population's mean potential.
const CORRELATION_TIMES: f64 = 3.0;

/// Independent tilted paths would give the slope an error of √(Λ″/NRT). Under a control variate, short stretches of the
/// run imply one. Replicas that agree to within this share of it do so by chance.
const LEAST_ERROR: f64 = 0.8;

/// The rounding of a conserved number.
const CONSERVED_TO: f64 = 1e-13;

const NEVER_CHANGED: &str = "it never changed in any clone, so it has no measured error";

/// The slope and the curvature of each observable, with their errors.
pub type Derivatives = [Vec<(f64, Option<f64>)>; 2];

/// `jobs` are the replicas of the largest size. The estimate's k and slope stay those of the observable that the clones
/// are tilted by.
pub fn add_lagged(finding: &mut Finding, jobs: &[&JobRecord], header: &Header, tilting: &Tilting) -> Derivatives {
    let (Finding { estimate, diagnoses }, spec, run) = (finding, &header.settings.spec, header.run());
    let measure = spec.measure.clone().unwrap_or_default();
    let clones = jobs.first().map_or(run.clones, |job| job.key.clones);
    // As for Λ, the replicas that have reached the end count if there are any.
    let is_whole = |job: &JobRecord| job.samples.len() == header.times.len();
    let has_ended = jobs.iter().any(|job| is_whole(job));
    let counts = |job: &&JobRecord| if has_ended { is_whole(job) } else { job.lagged.is_some() };
    let jobs: Vec<&JobRecord> = jobs.iter().copied().filter(counts).collect();
    // Replicas that an earlier release began have none, and the slope then comes from all in the old way.
    let sums: Vec<_> = jobs.iter().map(|job| job.lagged.as_ref()).collect::<Option<_>>().unwrap_or_default();
    let found = match sums[..] {
        [] => Smoothed::default(),
        _ => smooth(
            &sums,
            &header.quantities,
            (CORRELATION_TIMES * relaxation_time(&jobs, &header.times, run), measure.lag),
            header.lags_by_blocks,
        ),
    };
    estimate.phases = sums.iter().map(|own| own.phases).min().filter(|&count| count > 1);

    let (is_several, wants_curvature) = (spec.observables.len() > 1, measure.curvature == Some(true));
    let aims_at_slope =
        run.target_of("slope").or(run.target_of("rate").filter(|_| tilting.slopes.is_empty())).is_some();
    let of_states = found.measures.first().map(|own| own.2.settled);
    let doubts = [
        (
            if is_several { "slopes" } else { "slope" },
            is_several || aims_at_slope,
            found.slopes.as_ref().map(|own| own.settled),
        ),
        ("curvature", wants_curvature, found.curvatures.as_ref().map(|own| own.settled)),
        ("measures", !header.quantities.is_empty(), of_states),
    ];
    // Failing that, the slope stays the growth of A over the whole run. Direct sampling means that one, and a ladder
    // extrapolates it.
    let is_plain = run.scheme.selection != Selection::None && header.ladder.len() == 1;
    let slopes = found
        .slopes
        .as_ref()
        .filter(|own| is_several || is_plain && (own.settled.is_long_enough || measure.lag.is_some()));
    let curvatures =
        found.curvatures.as_ref().ok_or("the run after the burn-in is too short for any lag").and_then(|own| match own
            .settled
        {
            _ if wants_curvature => Ok(own),
            Settled { is_long_enough: false, .. } => Err("the run is too short for a lag that suits it"),
            settled if is_thin(&settled, clones) => Err("too few clones have descendants after the lag"),
            _ if unsteady("curvature", own, run).is_some() => Err("it still drifts after the burn-in"),
            _ => Ok(own),
        });
    if has_ended {
        let asked: Vec<_> = doubts.iter().filter(|own| own.1).map(|own| (own.0, own.2)).collect();
        diagnoses.extend(short_lag(&asked, measure.lag.is_some()).into_iter().chain(thin_lag(&asked, clones)));
        let derivatives =
            [("slope", slopes.filter(|_| is_several)), ("curvature", curvatures.ok().filter(|_| wants_curvature))];
        let each = derivatives.into_iter().filter_map(|(name, own)| Some((name, own?)));
        let each = each.chain(found.measures.iter().map(|own| (own.0.as_str(), &own.2)));
        diagnoses.extend(each.filter_map(|(name, own)| unsteady(name, own, run)));
    }
    estimate.extras.lag = of_states.or(slopes.map(|own| own.settled)).map(|own| own.lag);

    let watched = has_ended.then_some((clones * jobs.len()) as f64 * (run.time - run.burn_in));
    let slopes = match slopes {
        Some(own) => {
            let slopes = with_least_errors(own, &found, estimate, watched, header.lags_by_blocks);
            if !is_several {
                estimate.set_slope(slopes[0]);
            }
            (estimate.slope_ci95, estimate.slope_bias) = (slopes[0].ci95(), Some(own.parts[0].bias));
            let covered =
                found.growths.iter().map(|own| own.0).sum::<f64>() / jobs.len() as f64 / (run.time - run.burn_in);
            add_rate_errors(estimate, &tilting.tilts_at(estimate.k), (&slopes, &own.parts), &found, covered.min(1.0));
            slopes.iter().map(|own| (own.value, own.stderr)).collect()
        }
        None => Vec::from_iter(estimate.slope.filter(|_| !is_several).map(|slope| (slope, estimate.slope_stderr))),
    };
    match curvatures.map(|own| own.parts[0]) {
        Ok(Part { measured, bias }) => {
            (estimate.curvature, estimate.curvature_stderr) = (Some(measured.value), measured.stderr);
            (estimate.curvature_ci95, estimate.curvature_bias) = (measured.ci95(), Some(bias));
            estimate.reasons.extend(measured.stderr.is_none().then(|| ("curvature".into(), NEVER_CHANGED.into())));
        }
        Err(reason) if has_ended && !sums.is_empty() => _ = estimate.reasons.insert("curvature".into(), reason.into()),
        Err(_) => {}
    }
    let curvatures = curvatures.iter().flat_map(|own| &own.parts).map(|own| (own.measured.value, own.measured.stderr));
    let derivatives = [slopes, curvatures.collect()];
    add_measures(estimate, found.measures);
    derivatives
}

/// `watched` is the time after the burn-in, over all clones of a run that has ended.
fn with_least_errors(
    slopes: &Derived,
    found: &Smoothed,
    whole: &Estimate,
    watched: Option<f64>,
    by_stretches: bool,
) -> Vec<Measured> {
    let is_noisy =
        has_spread(&Measured { value: whole.slope.unwrap_or(0.0), stderr: whole.slope_stderr, freedom: 1.0 });
    let raised = |(observable, Part { measured, .. }): (usize, &Part)| {
        let stderr = match watched.zip(found.curvatures.as_ref().map(|own| own.parts[observable].measured)) {
            // The control may leave no noise at all, where one more jump would still be seen.
            Some((watched, _)) if observable == 0 && found.has_control => {
                let least = slopes.stderr_by_stretches(observable).filter(|_| by_stretches).unwrap_or(0.0);
                measured.stderr.map(|own| own.max(LEAST_ERROR * least)).or(is_noisy.then_some(1.0 / watched))
            }
            Some((watched, curvature)) => {
                let surely = curvature.value - 2.0 * curvature.stderr.unwrap_or(f64::INFINITY);
                measured.stderr.map(|own| own.max(LEAST_ERROR * (surely.max(0.0) / watched).sqrt()))
            }
            None => measured.stderr,
        };
        Measured { stderr, ..*measured }
    };
    slopes.parts.iter().enumerate().map(raised).collect()
}

/// The rate is k·slope − Λ, and the two fluctuate together in the `covered` share of the run that the slopes come from.
/// `slopes` are the `measured` ones with their final errors.
fn add_rate_errors(
    estimate: &mut Estimate,
    tilts: &[f64],
    (slopes, measured): (&[Measured], &[Part]),
    found: &Smoothed,
    covered: f64,
) {
    let tilted = |values: &mut dyn Iterator<Item = f64>| values.zip(tilts).map(|(own, k)| k * own).sum::<f64>();
    let rates = found.growths.iter().map(|(_, growth, slopes)| tilted(&mut slopes.iter().copied()) - covered * growth);
    let (shared, square) = (Measured::of(&Vec::from_iter(rates)), |stderr: Option<f64>| stderr.unwrap_or(0.0).powi(2));
    let each = tilts.iter().zip(slopes).zip(measured);
    let raised: f64 = each.map(|((k, own), part)| k * k * (square(own.stderr) - square(part.measured.stderr))).sum();
    let variance = square(shared.stderr) + raised + (1.0 - covered) * square(estimate.stderr);
    estimate.rate = estimate.scgf.map(|scgf| tilted(&mut slopes.iter().map(|own| own.value)) - scgf + 0.0);
    estimate.set_rate_errors(Measured { stderr: estimate.stderr.map(|_| variance.sqrt()), ..shared });
    estimate.rate_bias = estimate.bias.map(|bias| tilted(&mut measured.iter().map(|own| own.bias)) - bias);
}

fn add_measures(estimate: &mut Estimate, found: Vec<(String, Measure, Derived)>) {
    let filled = |(name, measure, Derived { mut parts, .. }): (String, Measure, Derived)| {
        // What stands still among parts that move: a site may be stuck, a sum over all sites is conserved, and a bin or
        // a channel is rarer than the run resolves.
        let finest = parts.iter().filter_map(|own| own.measured.stderr).reduce(f64::min);
        let of_still = finest.and_then(|finest| match name.as_str() {
            "profile" => None,
            "correlation" | "structure_factor" => Some(finest.min(CONSERVED_TO)),
            _ => Some(finest),
        });
        for own in parts.iter_mut().filter(|own| own.measured.value.is_finite()) {
            own.measured.stderr = own.measured.stderr.or(of_still);
        }

        let numbers = |read: &dyn Fn(&Part) -> Option<f64>| {
            measure.mean.alike(parts.iter().map(|own| read(own).unwrap_or(f64::NAN)))
        };
        let width = Measured { value: 0.0, stderr: Some(1.0), ..parts[0].measured }.ci95().unwrap_or_default();
        let end = |width: f64| numbers(&|own| Some(own.measured.value + width * own.measured.stderr?));
        let reason = match parts.iter().filter(|own| own.measured.stderr.is_none()).count() {
            0 => None,
            _ if parts.len() == 1 => Some(NEVER_CHANGED.into()),
            still => Some(format!(
                "{still} of its {} parts never changed in any clone, so they have no measured error",
                parts.len()
            )),
        };
        estimate.reasons.extend(reason.map(|reason| (name.clone(), reason)));
        let (mean, stderr) =
            (numbers(&|own| Some(own.measured.value + 0.0)), Some(numbers(&|own| own.measured.stderr)));
        let (ci95, bias) = (Some(width.map(end)), Some(numbers(&|own| Some(own.bias))));
        (name, Measure { mean, stderr, ci95, bias, ..measure })
    };
    let measures = found.into_iter().map(filled).collect();
    estimate.set_measures(measures);
}

fn unsteady(name: &str, derived: &Derived, run: &Run) -> Option<Diagnosis> {
    let what =
        if ["slope", "curvature", "profile"].contains(&name) { name.into() } else { format!("measure `{name}`") };
    // With no burn-in, the user has asked for the mean from time 0.
    let sign = derived.unsteady(SHARE_OF_TARGET * run.target_of(name).unwrap_or(0.0), FALSE_ALARM);
    Some(match sign.filter(|_| run.burn_in > 0.0)? {
        Unsteady::Split => Diagnosis::Coexistence { what },
        Unsteady::Drift { by, settles_after } => {
            let burn_in = run.burn_in + settles_after * (run.time - run.burn_in);
            Diagnosis::NotStationary { what, sign: Unsettled::Drift(by), burn_in }
        }
    })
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
