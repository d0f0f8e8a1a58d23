//! From the histories of a record to estimates, their errors and their warnings.

use super::converge::extrapolated;
use super::lagged::add_lagged;
use super::lower_bounds::{behind_a_scout, below_a_tangent};
use super::record::{JobRecord, Record};
use super::remedy::{Remedies, reconcile};
use super::settling::not_stationary;
use super::window::{FALSE_ALARM, Window, estimate, resolution, set_errors};
use crate::config::{GuideChoice, Run, Spec};
use crate::error::Result;
use crate::guide::{Function, Guide};
use crate::results::{Estimate, GuideReport, Results, RunSettings, Settings, Warning};
use crate::stats::{Measured, along_k};
use crate::text::format::short;

const FEWEST_JUMPS: u64 = 200;

/// A fitted guide's floor on the error, and its warning. `watched` is the time after the burn-in, over all clones.
fn allow_for_guide(estimate: &mut Estimate, scgf: &mut Measured, guides: &[&Guide], watched: f64) {
    let fitted = || guides.iter().filter(|guide| guide.used && matches!(guide.function, Function::Fitted(_)));
    if fitted().next().is_none() {
        return;
    }
    // V may be flat on every state that was met, and not on a rarer one. One clone lost there moves Λ by this much.
    scgf.stderr = scgf.stderr.map(|stderr| stderr.max(1.0 / watched));
    set_errors(estimate, scgf);
    if let Some(least) = fitted().filter_map(|guide| guide.least_scgf).find(|&least| scgf.value < least) {
        let message = format!(
            "a pilot run without the guide showed Λ to exceed {}, so the guide has trapped the clones; do without it",
            short(least, 3)
        );
        estimate.warnings.push(Warning::new("guide-failed", message).with_remedy([("run.guide", "none".into())]));
    }
}

/// Λ from the slopes, and the test of convexity, which may use Λ(0) = 0.
fn check_scan(estimates: &mut [Estimate], measured: &[Option<Measured>], remedies: &[Remedies]) {
    let mut points: Vec<(f64, Measured, Option<usize>)> =
        (0..estimates.len()).filter_map(|tilt| Some((estimates[tilt].k, measured[tilt]?, Some(tilt)))).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (ks, slopes): (Vec<f64>, Vec<f64>) =
        points.iter().filter_map(|point| Some((point.0, estimates[point.2?].slope?))).unzip();
    for (tilt, integral) in
        points.iter().filter_map(|point| point.2).zip(along_k::integrate_slopes(&ks, &slopes).unwrap_or_default())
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
    for (bulge, around) in along_k::bulges(&ks, &values).iter().zip(points.windows(3)) {
        let scale = around.iter().map(|point| point.1.value.abs()).sum();
        if let Some(tilt) =
            around[1].2.or(around[0].2).filter(|_| bulge.value > resolution(scale) && bulge.stands_out(FALSE_ALARM))
        {
            let message = format!(
                "Λ({}) lies {} above the chord from k = {} to {}, which no true Λ does; use more clones and a longer burn-in",
                around[1].0,
                short(bulge.value, 2),
                around[0].0,
                around[2].0
            );
            let (own, run) = (remedies[tilt], remedies[tilt].run);
            let changes =
                [own.clones(4.0 * run.clones as f64), own.burn_in(2.0 * run.burn_in.max(0.1 * run.time))].concat();
            estimates[tilt].warnings.push(Warning::new("non-convex", message).with_remedy(changes));
        }
    }
}

/// A few rare excursions may all be missed, and then the replicas agree on a slope that is wrong.
fn no_jumps(jumps: u64, remedies: Remedies) -> Option<Warning> {
    let message = match jumps {
        0 => "no clone ever jumped, so this is only the potential of the start; unless that is absorbing, use a far longer time".into(),
        1..FEWEST_JUMPS if !remedies.run.discrete => format!("all the clones together made only {jumps} jumps, too few for sound errors; use a far longer time"),
        _ => return None,
    };
    let changes = [remedies.time(100.0 * remedies.run.time), remedies.guide(false)].concat();
    Some(Warning::new("no-jumps", message).with_remedy(changes))
}

fn missed_target(estimate: &Estimate, remedies: Remedies) -> Option<Warning> {
    let (run, reached) = (remedies.run, estimate.ci95?[1] - estimate.scgf? + estimate.bias?.abs());
    let factor = reached / run.target_error?;
    (factor > 1.0).then(|| {
        let time = run.rounded(run.burn_in + (run.time - run.burn_in) * 1.5 * factor * factor);
        let message = format!("the 95% half-width and the bias come to {}, above the target; resume with --time {}, or allow more --max-wall and a longer time", short(reached, 2), short(time, 3));
        Warning::new("target-missed", message).with_remedy(remedies.time(time))
    })
}

/// The warnings that need the final slopes, or the estimates at other k.
fn cross_check(estimates: &mut [Estimate], record: &Record, remedies: &[Remedies]) {
    let header = &record.header;
    for (tilt, jobs) in record.by_tilt(header.clones(), estimates.len()).iter().enumerate() {
        let (own, run) = (remedies[tilt], remedies[tilt].run);
        let guides = || header.sources.iter().filter_map(|source| source.guides[tilt].as_ref());
        let starts_settled = guides().all(|guide| guide.law.is_some());
        // A ladder is fitted from a fifth of the time on, if there is no burn-in.
        let start = if run.burn_in == 0.0 && header.ladder.len() > 1 { run.time / 5.0 } else { run.burn_in };
        let window = Window::new(jobs, &header.times, run, start);
        let unsettled = window
            .and_then(|window| not_stationary(&estimates[tilt], (jobs, &header.times, &window), starts_settled, own));
        let outgrown = guides().find_map(|guide| behind_a_scout(&estimates[tilt], guide.rival.as_ref()?, own));
        estimates[tilt].warnings.extend(outgrown.into_iter().chain(unsettled));
    }
    let is_open = |tilt: usize| {
        remedies[tilt].run.burn_in > 0.0 && estimates[tilt].warnings.iter().all(|own| own.code != "other-phase")
    };
    let of_tilt = |tilt: usize| is_open(tilt).then(|| below_a_tangent(&estimates[tilt], estimates, remedies[tilt]))?;
    let found: Vec<_> = (0..estimates.len()).map(of_tilt).collect();
    estimates.iter_mut().zip(found).for_each(|(estimate, warning)| estimate.warnings.extend(warning));
}

pub fn summarise(record: &Record) -> Result<Results> {
    let spec = Spec::stored(&record.header.config)?;
    let (header, run) = (&record.header, Run::check(&spec)?);
    let by_size: Vec<_> = header.ladder.iter().map(|&clones| record.by_tilt(clones, run.ks.len())).collect();
    let (mut estimates, mut measured) = (Vec::new(), Vec::new());
    let prospects = |guide: &Option<Guide>| guide.as_ref().map(|guide| guide.prospects).unwrap_or_default();
    let own_runs: Vec<Run> =
        header.clones_by_k.iter().map(|&clones| Run { clones, ks: Vec::new(), ..run.clone() }).collect();
    let remedies_at = |(tilt, guide)| Remedies { run: own_runs.get(tilt).unwrap_or(&run), prospects: prospects(guide) };
    let remedies: Vec<_> = header.sources[0].guides.iter().enumerate().map(remedies_at).collect();
    for (tilt, &k) in run.ks.iter().enumerate() {
        let exact = header.exact.as_ref().map(|values| values[tilt]);
        let found = match &by_size[..] {
            [only] => Window::new(&only[tilt], &header.times, &run, run.burn_in)
                .map(|window| estimate(k, &window, remedies[tilt].run.clones, remedies[tilt])),
            _ => extrapolated(
                k,
                &by_size.iter().map(|jobs| &jobs[tilt][..]).collect::<Vec<_>>(),
                header,
                remedies[tilt],
                exact,
            ),
        };
        let (mut estimate, mut scgf) =
            found.map_or((Estimate { k, ..Estimate::default() }, None), |(estimate, scgf)| (estimate, Some(scgf)));
        if header.ladder.len() > 1 {
            estimate.extras.convergence.get_or_insert_default();
        }
        let jumps =
            by_size.iter().flat_map(|jobs| &jobs[tilt]).filter_map(|job| Some(job.progress.as_ref()?.jumps)).sum();
        estimate.warnings.extend(no_jumps(jumps, remedies[tilt]).filter(|_| k != 0.0 && estimate.scgf.is_some()));
        let guide = header.sources[0].guides[tilt]
            .as_ref()
            .filter(|guide| run.guide != GuideChoice::None || guide.start.is_some());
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
            .extend(missed_target(&estimate, remedies[tilt]).filter(|_| record.complete() && header.shard.is_none()));
        let own = header.warnings_at.iter().filter(|own| own.0 == estimate.k).map(|own| &own.1);
        estimate.warnings.extend(header.warnings.iter().chain(own).cloned());
        estimate.extras.guide = guide.map(|guide| GuideReport {
            used: guide.used,
            acts: Some(guide.acts).filter(|_| guide.used),
            variance_before: guide.variance_before,
            variance_after: guide.variance_after,
            reason: guide.reason.clone(),
            ordered_start: guide.start.is_some(),
        });
        estimate.extras.clones = header.clones_by_k.get(tilt).copied();
        estimates.push(estimate);
        measured.push(scgf);
    }
    add_lagged(&mut estimates, record, (&spec, &run), |estimates| {
        cross_check(estimates, record, &remedies);
        check_scan(estimates, &measured, &remedies);
    })?;
    estimates.iter_mut().for_each(|estimate| reconcile(&mut estimate.warnings, &run));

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
