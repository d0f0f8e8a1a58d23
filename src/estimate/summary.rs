//! The results of a whole record.

use super::advice::Advisor;
use super::converge::extrapolated;
use super::diagnosis::{BoundFrom, Diagnosis, FEWEST_JUMPS, Finding};
use super::given_slope::{carry_rate, place_on_axis};
use super::lagged::add_lagged;
use super::lower_bounds::{below_a_tangent, outgrown};
use super::settling::not_stationary;
use super::window::{FALSE_ALARM, Window, estimate, has_spread, resolution, set_errors};
use crate::config::{GuideChoice, ModelSpec, Tilting};
use crate::error::Result;
use crate::guide::Function;
use crate::phases::Prepared;
use crate::record::{Header, JobRecord, Record, Rough};
use crate::results::{Effort, Estimate, GuideReport, Results, RunSettings, Settings};
use crate::stats::{Measured, along_k};

/// A guide's floor on the error, and its diagnosis. `watched` is the time after the burn-in, over all clones.
fn allow_for_guide(finding: &mut Finding, scgf: &mut Measured, guides: &[&Prepared], watched: f64) {
    let fitted = || guides.iter().filter(|own| own.guide.used && own.guide.fitted().is_some());
    let is_learned =
        |own: &&&Prepared| own.guide.used && own.guide.is_approximate() && own.guide.function != Function::Given;
    // V may be flat on every state that was met, and not on a rarer one. One clone lost there moves Λ by 1/watched. The
    // error of a solution by matrix product states counts such states.
    let unseen = guides.iter().filter(is_learned).map(|own| own.evidence.least_noise).fold(0.0, f64::max);
    let lost = if fitted().next().is_some() { 1.0 / watched } else { 0.0 };
    scgf.stderr = scgf.stderr.map(|stderr| stderr.max(lost).max((unseen / watched).sqrt()));
    set_errors(&mut finding.estimate, scgf);
    let least = fitted().filter_map(|own| own.evidence.least_scgf).find(|&least| scgf.value < least);
    finding.diagnoses.extend(least.map(|least| Diagnosis::GuideFailed { least }));
}

/// Λ from the slopes, and the test of convexity, which may use Λ(0) = 0.
fn check_scan(findings: &mut [Finding], measured: &[Option<Measured>]) {
    let mut points: Vec<(f64, Measured, Option<usize>)> =
        (0..findings.len()).filter_map(|tilt| Some((findings[tilt].estimate.k, measured[tilt]?, Some(tilt)))).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (ks, slopes): (Vec<f64>, Vec<f64>) =
        points.iter().filter_map(|point| Some((point.0, findings[point.2?].estimate.slope?))).unzip();
    for (tilt, integral) in
        points.iter().filter_map(|point| point.2).zip(along_k::integrate_slopes(&ks, &slopes).unwrap_or_default())
    {
        findings[tilt].estimate.extras.scgf_integrated = Some(integral);
    }
    if !ks.contains(&0.0) {
        points.insert(
            ks.partition_point(|&k| k < 0.0),
            (0.0, Measured { value: 0.0, stderr: Some(0.0), freedom: 1e9 }, None),
        );
    }
    let (ks, values): (Vec<f64>, Vec<Measured>) = points.iter().map(|point| (point.0, point.1)).unzip();
    for (bulge, around) in along_k::bulges(&ks, &values).iter().zip(points.windows(3)) {
        let scale = around.iter().map(|point| point.1.value.abs()).sum();
        if let Some(tilt) =
            around[1].2.or(around[0].2).filter(|_| bulge.value > resolution(scale) && bulge.stands_out(FALSE_ALARM))
        {
            let ks = std::array::from_fn(|place| around[place].0);
            findings[tilt].diagnoses.push(Diagnosis::NonConvex { ks, excess: bulge.value });
        }
    }
}

/// The diagnoses that need the final slopes, or the estimates at other k.
fn cross_check(findings: &mut [Finding], record: &Record) {
    let (header, run) = (&record.header, record.header.run());
    for (tilt, jobs) in record.by_tilt(header.clones(), findings.len()).iter().enumerate() {
        let (Finding { estimate, diagnoses }, guides) = (&mut findings[tilt], header.guides_at(tilt));
        let below = |Prepared { evidence, .. }: &&Prepared| {
            let measured =
                || outgrown(estimate, evidence.measured.map(|own| (own.scgf, own.stderr))?, BoundFrom::Pilot, run);
            evidence.proven.and_then(|bound| outgrown(estimate, (bound, 0.0), BoundFrom::States, run)).or_else(measured)
        };
        diagnoses.extend(guides.iter().find_map(below));
        // A ladder is fitted from a fifth of the time on, if there is no burn-in.
        let start = if run.burn_in == 0.0 && header.ladder.len() > 1 { run.time / 5.0 } else { run.burn_in };
        let (window, starts_settled) =
            (Window::new(jobs, &header.times, run, start), guides.iter().all(|own| own.starts_settled()));
        diagnoses.extend(
            window.and_then(|window| not_stationary(estimate, (jobs, &header.times, &window), starts_settled, run)),
        );
    }
    let of_tilt = |own: &Finding| {
        let is_open = run.burn_in > 0.0 && !own.diagnoses.iter().any(|own| matches!(own, Diagnosis::OtherPhase { .. }));
        is_open.then(|| below_a_tangent(&own.estimate, findings, run))?
    };
    let found: Vec<_> = findings.iter().map(of_tilt).collect();
    findings.iter_mut().zip(found).for_each(|(finding, diagnosis)| finding.diagnoses.extend(diagnosis));
}

/// Whether the clones have stayed where the search put them. Their jumps are then rarer than the errors can show.
fn is_frozen(record: &Record, tilt: usize, jumps: u64) -> bool {
    jumps == 0 && record.header.guides_at(tilt).iter().all(|own| own.has_moved() && own.evidence.proven.is_some())
}

/// `by_size` holds the jobs of this k for each size of the ladder.
fn at_tilt(record: &Record, tilt: usize, by_size: &[&[&JobRecord]]) -> (Finding, Option<Measured>) {
    let (header, run, guides) = (&record.header, record.header.run(), record.header.guides_at(tilt));
    let (k, exact) = (run.ks[tilt], header.exact.as_ref().map(|values| values[tilt]));
    let found = match by_size {
        [only] => Window::new(only, &header.times, run, run.burn_in)
            .map(|window| estimate(k, &window, header.clones_at(tilt), run)),
        _ => extrapolated(k, by_size, header, exact),
    };
    let (finding, mut scgf) = found.unzip();
    let mut finding =
        finding.unwrap_or(Finding { estimate: Estimate { k, ..Estimate::default() }, diagnoses: Vec::new() });
    if let Some(scgf) = &mut scgf {
        let jobs = || by_size.iter().copied().flatten();
        let jumps = jobs().filter_map(|job| Some(job.progress.as_ref()?.jumps)).sum();
        let is_still =
            k != 0.0 && jumps < if run.tick.is_some() { 1 } else { FEWEST_JUMPS } && !is_frozen(record, tilt, jumps);
        finding.diagnoses.extend(is_still.then_some(Diagnosis::NoJumps { jumps }));
        let watched = jobs().map(|job| job.key.clones as f64 * (job.time() - run.burn_in).max(0.0)).sum();
        allow_for_guide(&mut finding, scgf, &guides, watched);
        let selections = jobs().filter_map(|job| Some(job.progress.as_ref()?.selections)).sum();
        let (clones, seconds) = (header.clones_at(tilt), jobs().map(|job| job.seconds).sum());
        finding.estimate.extras.effort = Effort { clones, watched, jumps, selections, seconds };
    }
    let estimate = &mut finding.estimate;
    exact.into_iter().for_each(|exact| estimate.compare(exact));
    let own = header.warnings_at.iter().filter(|own| own.0 == estimate.k).map(|own| &own.1);
    estimate.warnings.extend(header.warnings.iter().chain(own).cloned());
    let guide = header.sources[0].guides[tilt].as_ref().filter(|own| run.guide != GuideChoice::None || own.has_moved());
    estimate.lower_bound = guides.iter().filter_map(|own| own.evidence.lower_bound()).reduce(f64::max);
    estimate.extras.guide = guide.map(|Prepared { guide, start, .. }| GuideReport {
        used: guide.used,
        acts: Some(guide.acts).filter(|_| guide.used),
        variance_before: guide.variance_before,
        variance_after: guide.variance_after,
        reason: guide.reason.clone(),
        ordered_start: start.states.is_some(),
    });
    estimate.extras.clones = header.clones_by_k.get(tilt).copied();
    if header.ladder.len() > 1 {
        estimate.extras.convergence.get_or_insert_default();
    }
    (finding, scgf)
}

/// Takes the place of a slope's error that is 0 only because nothing happened.
fn allow_for_the_unseen(Finding { estimate, diagnoses }: &mut Finding, record: &Record, tilt: usize) {
    let (Effort { jumps, watched, .. }, run) = (estimate.extras.effort, record.header.run());
    let Some(value) = estimate.slope.filter(|_| estimate.stderr.is_some()) else { return };
    let slope = Measured { value, stderr: estimate.slope_stderr, freedom: 7.0 };
    if is_frozen(record, tilt, jumps) {
        // An excursion that no clone made may add to A at every site.
        let missed = record.header.width as f64 * (1.0 - run.burn_in / run.time) / watched;
        let stderr = slope.stderr.unwrap_or(0.0).max(missed);
        estimate.set_slope(Measured { stderr: Some(stderr), ..slope });
        estimate
            .set_rate_errors(Measured { stderr: estimate.stderr.map(|own| own.hypot(estimate.k * stderr)), ..slope });
    } else if !has_spread(&slope) && record.header.settings.spec.observables.len() <= 1 {
        estimate.set_slope(Measured { stderr: None, ..slope });
        estimate.set_rate_errors(Measured { stderr: None, ..slope });
        estimate.reasons.insert("slope".into(), "A grew at the same rate along every line".into());
        let is_explained = diagnoses.iter().any(|own| matches!(own, Diagnosis::NoJumps { .. }));
        diagnoses.extend((!is_explained).then_some(Diagnosis::NeverSeen));
    }
}

/// Counts the error from the step of a diffusion in the bias.
fn allow_for_step(Finding { estimate, diagnoses }: &mut Finding, header: &Header, tilt: usize) -> Option<()> {
    let (Some(ModelSpec::Diffusion(model)), run) = (&header.settings.spec.model, header.run()) else { return None };
    let prepared = header.sources[0].guides[tilt].as_ref()?;
    let [of_scgf, of_slope] = prepared.evidence.step_errors?;
    estimate.bias = Some(estimate.bias.unwrap_or(0.0) + of_scgf);
    estimate.slope_bias = Some(estimate.slope_bias.unwrap_or(0.0) + of_slope);
    estimate.rate_bias = estimate.rate_bias.map(|bias| bias + estimate.k * of_slope - of_scgf);
    let allowed = estimate.stderr?.max(resolution(estimate.scgf?)).max(run.target_error.unwrap_or(0.0) / 3.0);
    // A run that aims at Λ alone has the slope's error from the step in `slope_bias`.
    let of_target =
        run.target_of("slope").map_or(if run.targets.is_empty() { 0.0 } else { f64::INFINITY }, |target| target / 3.0);
    let each = [("Λ", of_scgf, allowed), ("the slope", of_slope, estimate.slope_stderr?.max(of_target))];
    let (what, error, allowed) = each.into_iter().max_by(|a, b| (a.1.abs() / a.2).total_cmp(&(b.1.abs() / b.2)))?;
    let step = prepared.guide.step.unwrap_or(model.step) * (0.5 * allowed / error.abs()).sqrt().max(0.05);
    diagnoses.extend((error.abs() > allowed).then_some(Diagnosis::CoarseStep { what, error, step }));
    Some(())
}

/// One warning of a start that is not forgotten is enough, and it asks for the longest burn-in.
fn keep_slowest(diagnoses: &mut Vec<Diagnosis>) {
    let rank = |own: &Diagnosis| match *own {
        Diagnosis::NotStationary { burn_in, .. } => Some(burn_in),
        Diagnosis::Coexistence { .. } => Some(0.0),
        _ => None,
    };
    let (slowest, mut is_first) = (diagnoses.iter().filter_map(rank).fold(0.0, f64::max), true);
    diagnoses.retain(|own| rank(own).is_none_or(|rank| rank == slowest && std::mem::take(&mut is_first)));
}

/// One for each k.
pub fn findings(record: &Record) -> Result<Vec<Finding>> {
    let (header, tilts) = (&record.header, record.header.run().ks.len());
    let by_size: Vec<_> = header.ladder.iter().map(|&clones| record.by_tilt(clones, tilts)).collect();
    let of_tilt = |tilt: usize| at_tilt(record, tilt, &by_size.iter().map(|jobs| &jobs[tilt][..]).collect::<Vec<_>>());
    let (mut findings, measured): (Vec<_>, Vec<_>) = (0..tilts).map(of_tilt).unzip();
    let (tilting, mut derivatives) = (Tilting::of(&header.settings.spec)?, Vec::new());
    for (tilt, (finding, jobs)) in findings.iter_mut().zip(&by_size[by_size.len() - 1]).enumerate() {
        derivatives.push(add_lagged(finding, jobs, header, &tilting));
        allow_for_the_unseen(finding, record, tilt);
    }
    cross_check(&mut findings, record);
    check_scan(&mut findings, &measured);
    for (tilt, (finding, [mut slopes, curvatures])) in findings.iter_mut().zip(derivatives).enumerate() {
        let estimate = &mut finding.estimate;
        if let [only] = &mut slopes[..] {
            only.1 = estimate.slope_stderr;
        }
        if !tilting.names.is_empty() {
            estimate.name_observables(&tilting.names, &tilting.tilts_at(estimate.k), &slopes, &curvatures);
        }
        estimate.scan = header.point.as_ref().map(|point| point.scanned.clone()).unwrap_or_default();
        place_on_axis(estimate, &tilting, tilt);
        allow_for_step(finding, header, tilt);
        carry_rate(finding);
        keep_slowest(&mut finding.diagnoses);
        let missed = |(name, target): &(String, f64)| {
            let reached = finding.estimate.accuracy(name)?.total();
            (reached > *target).then(|| Diagnosis::TargetMissed { name: name.clone(), target: *target, reached })
        };
        let targets = header.run().targets.iter().filter(|_| header.shard.is_none() && record.complete());
        finding.diagnoses.extend(targets.filter_map(missed));
    }
    for (Finding { estimate, diagnoses }, rough) in findings.iter_mut().zip(&header.rough) {
        if let Some(Rough { scgf, stderr }) = rough.filter(|_| estimate.stderr.is_none() && !record.complete()) {
            estimate.scgf = Some(scgf);
            set_errors(estimate, &Measured { value: scgf, stderr: Some(stderr), freedom: 7.0 });
            *diagnoses = vec![Diagnosis::Rough];
        }
    }
    Ok(findings)
}

pub fn summarise(record: &Record) -> Result<Results> {
    let (header, run) = (&record.header, record.header.run());
    let worded = |(tilt, Finding { mut estimate, diagnoses }): (usize, Finding)| {
        let prospects = header.sources[0].guides[tilt].as_ref().map(|own| own.evidence.prospects).unwrap_or_default();
        estimate.warnings.splice(..0, Advisor { run, clones: header.clones_at(tilt), prospects }.warnings(&diagnoses));
        estimate
    };
    let estimates = findings(record)?.into_iter().enumerate().map(worded).collect();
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
    use crate::guide::{Fitted, Guide};
    use crate::phases::Evidence;

    #[test]
    fn an_estimate_below_what_a_pilot_reached_blames_the_guide() {
        for (value, used, is_blamed) in [(-3.0, true, true), (-0.5, true, false), (-3.0, false, false)] {
            let function = Function::Fitted(Fitted::default());
            let evidence = Evidence { least_scgf: Some(-1.0), ..Evidence::default() };
            let guide =
                Prepared { guide: Guide { function, used, ..Guide::default() }, evidence, ..Prepared::default() };
            let mut finding = Finding::default();
            allow_for_guide(
                &mut finding,
                &mut Measured::of(&[value, value + 0.1]),
                &[&Prepared::default(), &guide],
                1e4,
            );
            assert_eq!(matches!(finding.diagnoses[..], [Diagnosis::GuideFailed { .. }]), is_blamed);
        }
    }
}
