//! The time that some studies will take, from short trials.

use super::guides::find_guides;
use super::study::Study;
use super::workers::Workers;
use crate::config::Run;
use crate::control::Control;
use crate::error::Result;
use crate::guide::{Function, Guide};
use crate::kernels::{PLAIN, why_plain};
use crate::stop::{self, Limits};
use std::time::{Duration, Instant};

/// A few points of a scan, and a few values of k, stand for all.
const MOST_TIMED: usize = 3;
const TRIAL: Duration = Duration::from_millis(300);
const TRIAL_VALUES: usize = 1 << 18;
const LONGEST_FORECAST: Duration = Duration::from_secs(20);

/// Wall seconds, with the search for guides and the pilot runs of a target. `None` if those take too long to try.
pub fn forecast(studies: &[Study], control: &Control) -> Result<Option<f64>> {
    let (threads, deadline) = (rayon::current_num_threads(), Some(Instant::now() + LONGEST_FORECAST));
    let timed: Vec<_> = studies.iter().step_by(studies.len().div_ceil(MOST_TIMED)).collect();
    let each =
        Limits { threads, deadline, is_interrupted: &stop::is_asked, may_give_up: &|| true }.supervise(|| {
            let control = Control { deadline: None, ..control.alone() };
            let seconds = |study: &&Study| Ok(stop::unless_overdue(study.forecast(&control))?.flatten());
            timed.iter().map(seconds).collect::<Result<Option<Vec<f64>>>>()
        })?;
    Ok(each.map(|each| each.iter().sum::<f64>() * studies.len() as f64 / timed.len() as f64))
}

impl Study<'_> {
    /// The name of the kernel at its widest tilt, with no guide but the config's own; and if that is a slow one, why.
    pub fn kernel_name(&self) -> Result<(&'static str, Option<String>)> {
        let (subject, k) =
            (&self.subject, self.run().ks.iter().copied().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0));
        let used = self.config.guide_formula.is_some();
        let kernel = subject.kernel(k, &Guide { function: Function::Given, used, ..Guide::default() })?;
        let reason = match kernel.name() {
            PLAIN if used => Some("the guide is not a sum of terms that each read a few sites of a lattice".into()),
            PLAIN => Some(why_plain(&subject.model)),
            _ => None,
        };
        Ok((kernel.name(), reason))
    }
    fn forecast(&self, control: &Control) -> Result<Option<f64>> {
        let (run, began, threads) = (self.run(), Instant::now(), rayon::current_num_threads());
        let tilts: Vec<usize> = (0..run.ks.len()).step_by(run.ks.len().div_ceil(MOST_TIMED)).collect();
        let mut some = [self.at_tilts(&tilts, run.clone())?];
        if !find_guides(&mut some, control)? {
            return Ok(None);
        }
        let ([some], scale) = (&mut some, run.ks.len() as f64 / tilts.len() as f64);
        if let Some(target) = run.target_error {
            let seconds = some.learn(target, control, 1)?.map(|plan| plan.seconds_of(&plan.sizes(target)));
            return Ok(seconds.map(|seconds| scale * (began.elapsed().as_secs_f64() + seconds)));
        }
        let (prepared, all) = (began.elapsed().as_secs_f64(), Vec::from_iter(0..tilts.len()));
        let work: f64 = self.jobs.iter().map(|job| job.record.key.clones as f64 * run.time).sum();
        let mut seconds = 0.0;
        for tilt in all.chunks(1) {
            // Few clones of a large model get further in time.
            let clones = run.clones.min((TRIAL_VALUES / self.subject.model.width()).clamp(8, 1024));
            let small = Run { clones, replicas: threads, trajectories: 0, ..run.clone() };
            let mut trial = [some.at_tilts(tilt, small)?];
            trial[0].arrange(control.ranks, false)?;
            let mut workers = Workers::new(&trial, control);
            // Seconds, and the clones' time so far.
            let mut spend = |span: Duration| -> Result<[f64; 2]> {
                let began = Instant::now();
                workers.work(&mut trial, Some(began + span / tilts.len() as u32))?;
                let done = trial[0].jobs.iter().map(|job| job.record.key.clones as f64 * job.record.time()).sum();
                Ok([began.elapsed().as_secs_f64(), done])
            };
            // The kernel is built and the clones are drawn once, however long the run.
            let [start, first] = spend(TRIAL / 8)?;
            let [mut spent, mut done] = spend(TRIAL)?;
            if done <= 1.5 * first {
                let [more, last] = spend(Duration::from_secs_f64(start).max(TRIAL))?;
                [spent, done] = if last > first { [spent + more, last] } else { [start, 2.0 * first] };
            }
            seconds += (start * run.ks.len() as f64 + spent * work / (done - first)) / tilts.len() as f64;
        }
        Ok(Some(scale * prepared + seconds).filter(|seconds| seconds.is_finite()))
    }
}
