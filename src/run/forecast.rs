//! The time that some studies will take, from short trials.

use super::guides::find_guides;
use super::study::Study;
use super::workers::Workers;
use crate::config::Run;
use crate::control::Control;
use crate::error::Result;
use crate::stop::{self, Limits};
use std::time::{Duration, Instant};

/// A few points of a scan, and a few values of k, stand for all.
const MOST_TIMED: usize = 3;
const TRIAL: Duration = Duration::from_millis(300);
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
            let small = Run { clones: run.clones.min(1024), replicas: threads, trajectories: 0, ..run.clone() };
            let mut trial = [some.at_tilts(tilt, small)?];
            trial[0].arrange(control.ranks, false)?;
            let began = Instant::now();
            Workers::new(&trial, control).work(&mut trial, Some(began + TRIAL / tilts.len() as u32))?;
            let done: f64 = trial[0].jobs.iter().map(|job| job.record.key.clones as f64 * job.record.time()).sum();
            seconds += began.elapsed().as_secs_f64() * work / done / tilts.len() as f64;
        }
        Ok(Some(scale * prepared + seconds).filter(|seconds| seconds.is_finite()))
    }
}
