//! Takes the studies of a config through their stages: guides, sizes, jobs, and for a target any revision.

use super::guides::find_guides;
use super::memory::Needs;
use super::sharing::{Sharing, any};
use super::step_error::measure_steps;
use super::study::Study;
use super::target::choose_sizes;
use super::workers::Workers;
use crate::config::{Config, Run};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::estimate::findings;
use crate::results::Estimate;
use std::time::{Duration, Instant};

const CHECKPOINT_SECONDS: f64 = 60.0;
/// By default the time between checkpoints is at least this many times that of writing one.
const CHECKPOINT_RATIO: f64 = 50.0;
/// How often ranks with jobs of their own agree on whether to go on.
const AGREEMENT: Duration = Duration::from_millis(250);

const FEWEST_ROUGH_CLONES: usize = 128;
const ROUGH_REPLICAS: usize = 4;

type Save<'a> = &'a mut dyn FnMut(&mut [Study]) -> Result<()>;

/// The bytes that the studies need together on each rank. Refuses more than there are.
pub fn memory_of(studies: &[Study], control: &Control) -> Result<f64> {
    let each = studies.iter().map(|study| Needs::of(&study.config.model, &study.header));
    let Some(needs) = each.collect::<Result<Vec<_>>>()?.into_iter().reduce(Needs::beside) else { return Ok(0.0) };
    let (ranks, is_spread) = (control.ranks.size(), studies.iter().any(|study| study.sharing == Sharing::Populations));
    needs.check(ranks, is_spread).map_err(|error| studies[0].config.locate(error))?;
    Ok(needs.total(ranks, is_spread))
}

/// Runs to the end or until stopped, calling `save` at each checkpoint and last of all. After an error nothing is
/// saved, so the last checkpoint stands.
pub fn drive(studies: &mut [Study], control: &Control, save: Save) -> Result<()> {
    if !any(control.ranks, !find_guides(studies, control)?)
        && choose_sizes(studies, control)?
        && !any(control.ranks, !measure_steps(studies, control)?)
    {
        while run_jobs(studies, control, save)? && revise(studies, control)? {}
    }
    save(studies)
}

/// The estimates of a small run like `run`, with fixed sizes and a seed of its own.
pub fn rough_run(config: &Config, run: Run, control: &Control) -> Result<Vec<Estimate>> {
    let (clones, control) = ((run.clones / 4).max(run.clones.min(FEWEST_ROUGH_CLONES)), &control.alone());
    let run = Run { replicas: ROUGH_REPLICAS, seed: 0, trajectories: 0, population: false, ..run };
    let mut study = [Study::new(config, run, vec![clones], None)?];
    (study[0].header.sized, study[0].header.open.is_revisable) = (true, false);
    study[0].arrange(control.ranks, false)?;
    drive(&mut study, control, &mut |_| Ok(()))?;
    let record = Some(study[0].record(control.ranks)?).filter(|record| record.complete()).ok_or_else(Error::stopped)?;
    Ok(findings(&record)?.into_iter().map(|own| own.estimate).collect())
}

/// True if they are finished.
fn run_jobs(studies: &mut [Study], control: &Control, save: Save) -> Result<bool> {
    let (mut workers, given) = (Workers::new(studies, control), studies[0].run().checkpoint_seconds);
    let after = |writing: Duration| {
        let seconds = given.unwrap_or(CHECKPOINT_SECONDS.max(CHECKPOINT_RATIO * writing.as_secs_f64()));
        Instant::now() + Duration::from_secs_f64(seconds.min(1e9))
    };
    let must_agree = control.ranks.size() > 1 && studies.iter().any(|study| study.sharing == Sharing::Jobs);
    let mut due = after(Duration::ZERO);
    while !workers.work(studies, Some(if must_agree { due.min(Instant::now() + AGREEMENT) } else { due }))? {
        if any(control.ranks, control.stopped()) {
            return workers.note_lines(studies).map(|()| false);
        }
        if any(control.ranks, Instant::now() >= due) {
            let began = Instant::now();
            workers.note_lines(studies)?;
            save(studies)?;
            due = after(began.elapsed());
        }
    }
    Ok(true)
}

/// True if any study has more to do.
fn revise(studies: &mut [Study], control: &Control) -> Result<bool> {
    let sharers = studies.len();
    studies.iter_mut().try_fold(false, |any, study| Ok(study.revise(control, sharers)? || any))
}
