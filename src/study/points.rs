//! Works through the studies of a scan or a grid of tilts together.

use super::control::{Control, Silent};
use super::memory::Needs;
use super::sharing::{Sharing, any};
use super::state::Study;
use crate::error::{Error, Result};
use crate::guide::{Function, Guide};
use crate::results::plain;
use crossbeam::queue::SegQueue;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const CHECKPOINT_SECONDS: f64 = 60.0;
/// By default the time between checkpoints is at least this many times that of writing one.
const CHECKPOINT_RATIO: f64 = 50.0;

impl Study<'_> {
    fn is_finished(&self, control: &Control) -> bool {
        let mut jobs = self.jobs.iter().enumerate();
        !any(
            control.ranks,
            !jobs.all(|(index, job)| job.record.finished || !self.sharing.involves(index, control.ranks)),
        )
    }

    /// Says which point has failed.
    fn blame(&self, error: Error) -> Error {
        let scanned = self.header.point.iter().flat_map(|point| &point.scanned).rev();
        scanned.fold(error, |error, (key, value)| error.within(format!("with {key} = {}", plain(value))))
    }

    /// Takes the fitted guides of its neighbour. A fit starts from the terms that it shares with them, if that helps.
    fn take_hints(&mut self, guides: &[Option<Guide>]) {
        let hint = |guide: &Option<Guide>| guide.clone().filter(|guide| matches!(guide.function, Function::Fitted(_)));
        self.hints = guides.iter().map(hint).collect();
    }
}

/// Finds all guides, and then the sizes for a target. False if it was stopped first.
fn get_ready(studies: &mut [Study], control: &Control) -> Result<bool> {
    let (quiet, count) = (Control { observer: &Silent, ..*control }, studies.len());
    control.observer.begin("finding guides", 0, count as u64);
    let rows = studies.par_chunk_by_mut(|_, next| next.header.point.as_ref().is_some_and(|point| point.follows));
    let along = |row: &mut [Study]| {
        let mut neighbour = Vec::new();
        for study in row {
            study.take_hints(&neighbour);
            if !study.find_guides(&quiet).map_err(|error| study.blame(error))? {
                return Ok(false);
            }
            neighbour.clone_from(&study.header.sources[0].guides);
            control.observer.advance(1);
        }
        Ok(true)
    };
    if any(control.ranks, rows.map(along).collect::<Result<Vec<bool>>>()?.contains(&false)) {
        return Ok(false);
    }
    for study in studies {
        // Each plans for its share of the time that is left, unless that is too little even for its pilots.
        let share = |end: Instant| Instant::now() + end.saturating_duration_since(Instant::now()) / count as u32;
        let within_share = Control { deadline: control.deadline.map(share), ..*control };
        let sized = study.choose_sizes(&within_share).and_then(|sized| Ok(sized || study.choose_sizes(control)?));
        if !sized.map_err(|error| study.blame(error))? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Advances the open studies until `pause`, and each time at least one of them.
fn round(studies: &mut [Study], control: &Control, pause: Instant) -> Result<()> {
    let (queue, failed, jobs) = (SegQueue::new(), AtomicBool::new(false), studies[0].jobs.len().max(1));
    studies.iter_mut().filter(|study| !study.is_finished(control)).for_each(|study| queue.push(study));
    let deadline = Some(control.deadline.map_or(pause, |end| end.min(pause)));
    let sitting = Control { observer: &Silent, deadline, ..*control };
    let work = || {
        while let Some(study) = queue.pop() {
            let outcome = study.drive(&sitting, &mut |_| Ok(())).map_err(|error| study.blame(error));
            control.observer.advance(outcome.inspect_err(|_| failed.store(true, Ordering::Relaxed))?.into());
            if any(control.ranks, sitting.stopped() || failed.load(Ordering::Relaxed)) {
                break;
            }
        }
        Ok(())
    };
    // Ranks must take the studies in one order.
    if control.ranks.size() > 1 {
        return work();
    }
    // Several studies are handed to the threads at once, so that those which find no job left in one go on to the next.
    let drivers = (2 + 2 * rayon::current_num_threads() / jobs).min(queue.len());
    std::thread::scope(|scope| {
        let started: Vec<_> = (0..drivers).map(|_| scope.spawn(work)).collect();
        started
            .into_iter()
            .try_for_each(|driver| driver.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Refuses studies that fit the memory one by one, but not together.
pub fn check_memory(studies: &[Study], control: &Control) -> Result<()> {
    let each = studies.iter().map(|study| Needs::of(&study.config.model, &study.run, &study.header));
    let needs = each.collect::<Result<Vec<_>>>()?.into_iter().reduce(Needs::beside);
    let is_spread = studies.iter().any(|study| study.sharing == Sharing::Populations);
    let checked = needs.map_or(Ok(()), |needs| needs.check(control.ranks.size(), is_spread));
    checked.map_err(|error| studies[0].config.locate(error))
}

/// As [`Study::drive`], for all of `studies`.
pub fn drive_all(
    studies: &mut [Study],
    control: &Control,
    save: &mut dyn FnMut(&mut [Study]) -> Result<()>,
) -> Result<()> {
    if !get_ready(studies, control)? {
        return save(studies);
    }
    let finished = |studies: &[Study]| studies.iter().filter(|study| study.is_finished(control)).count();
    control.observer.begin("running", finished(studies) as u64, studies.len() as u64);
    let given = studies[0].run.checkpoint_seconds;
    let mut interval = given.unwrap_or(CHECKPOINT_SECONDS);
    loop {
        round(studies, control, Instant::now() + Duration::from_secs_f64(interval.min(1e9)))?;
        let began = Instant::now();
        save(studies)?;
        interval = given.unwrap_or(CHECKPOINT_SECONDS.max(CHECKPOINT_RATIO * began.elapsed().as_secs_f64()));
        if finished(studies) == studies.len() || any(control.ranks, control.stopped()) {
            return Ok(());
        }
    }
}
