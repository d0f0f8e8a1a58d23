//! Shares the jobs of all studies among the threads.

use super::job::{Job, Task};
use super::sharing::{Sharing, any};
use super::study::Study;
use crate::control::Control;
use crate::engine::{Dynamics, Ranks, Selection};
use crate::error::{Error, Result};
use crate::kernels::Kernel;
use crate::measure::Course;
use crate::numeric::random;
use crate::record::JobKey;
use crate::stats::growth::ENOUGH_REPLICAS;
use crossbeam::queue::SegQueue;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Instant;

/// Steps of progress in a job of the largest size.
const TICKS: f64 = 10_000.0;

/// The kernels of one study, by seed and index of k; `None` is the untilted one. They can be large, so only those in
/// use are kept.
#[derive(Default)]
struct Kernels(Mutex<HashMap<KernelKey, Weak<dyn Kernel>>>);

type KernelKey = (u64, Option<usize>);

impl Kernels {
    fn get(&self, study: &Study, key: &JobKey, tilt: Option<usize>) -> Result<Arc<dyn Kernel>> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(kernel) = known.get(&(key.seed, tilt)).and_then(Weak::upgrade) {
            return Ok(kernel);
        }
        let guide = tilt
            .and_then(|tilt| Some(study.header.source(key).guides[tilt].as_ref()?.guide.clone()))
            .unwrap_or_default();
        let kernel: Arc<dyn Kernel> =
            study.subject.kernel(tilt.map_or(0.0, |tilt| study.run().ks[tilt]), &guide)?.into();
        known.insert((key.seed, tilt), Arc::downgrade(&kernel));
        Ok(kernel)
    }
}

/// The kernels that a worker used last; holding them keeps them for its next job.
type Held = Option<[Arc<dyn Kernel>; 2]>;

pub struct Workers<'a> {
    control: &'a Control<'a>,
    kernels: Vec<Kernels>,
    held: Vec<Held>,
}

impl<'a> Workers<'a> {
    pub fn new(studies: &[Study], control: &'a Control<'a>) -> Self {
        let (mut done, mut total) = (0, 0);
        for study in studies {
            for job in study.own_jobs(control.ranks) {
                done += study.ticks(&job.record.key, job.record.time());
                total += study.ticks(&job.record.key, study.run().time);
            }
        }
        control.observer.begin("running", done, total);
        Self { control, kernels: studies.iter().map(|_| Kernels::default()).collect(), held: Vec::new() }
    }

    /// Advances jobs until none is left, or it is time to pause. True if all are finished. Collective.
    pub fn work(&mut self, studies: &mut [Study], until: Option<Instant>) -> Result<bool> {
        let ranks = self.control.ranks;
        self.held = with_jobs(studies, ranks, |studies, mut jobs| {
            // Those under way come first, and then one replica at every k, so that a stopped run has a whole curve.
            jobs.retain(|(_, job)| !job.record.finished);
            jobs.sort_by_key(|(_, job)| (!job.is_live(), job.record.key.replica > 0));
            // Ranks that share a population must take such jobs in one order, and so on one thread.
            let (spread, whole) = jobs.into_iter().partition(|own| studies[own.0].sharing == Sharing::Populations);
            let mut held = self.round(studies, spread, until, 1)?;
            held.extend(self.round(studies, whole, until, usize::MAX)?);
            Ok::<_, Error>(held)
        })?;
        Ok(!any(ranks, studies.iter().flat_map(|study| study.own_jobs(ranks)).any(|job| !job.record.finished)))
    }

    fn round(&self, studies: &[Study], jobs: Jobs, until: Option<Instant>, threads: usize) -> Result<Vec<Held>> {
        let (control, queue, failed) = (self.control, SegQueue::new(), AtomicBool::new(false));
        jobs.into_iter().for_each(|job| queue.push(job));
        let work = || {
            let (mut held, mut paused) = (None, false);
            while !paused && let Some((point, job)) = queue.pop() {
                let (study, key, began, from) = (&studies[point], job.record.key, Instant::now(), job.record.time());
                let (team, mut ticks) = (study.sharing.team(control.ranks), study.ticks(&key, from));
                let mut pause = |time: f64| {
                    let reached = study.ticks(&key, time);
                    control.observer.advance(reached - std::mem::replace(&mut ticks, reached));
                    let is_due = until.is_some_and(|until| Instant::now() >= until);
                    paused = any(team, failed.load(Ordering::Relaxed) || control.stopped() || is_due);
                    paused
                };
                let outcome =
                    study.with_task(&key, team, &self.kernels[point], &mut held, |task| job.advance(task, &mut pause));
                outcome.map_err(|error| study.blame(error)).inspect_err(|_| failed.store(true, Ordering::Relaxed))?;
                job.record.seconds += began.elapsed().as_secs_f64();
                if job.record.time() > from {
                    job.seconds = began.elapsed().as_secs_f64() / (key.clones as f64 * (job.record.time() - from));
                }
            }
            Ok(held)
        };
        // One loop on each thread. A thread that runs out of jobs then helps with the segments of the others.
        rayon::broadcast(|thread| if thread.index() < threads { work() } else { Ok(None) }).into_iter().collect()
    }

    /// Shows the lines so far in the records of paused jobs.
    pub fn note_lines(&self, studies: &mut [Study]) -> Result<()> {
        with_jobs(studies, self.control.ranks, |studies, jobs| {
            jobs.into_iter().filter(|(_, job)| job.is_live()).try_for_each(|(point, job)| {
                let (study, key) = (&studies[point], job.record.key);
                study.with_task(&key, study.sharing.team(self.control.ranks), &self.kernels[point], &mut None, |task| {
                    job.note_lines(task);
                    Ok(())
                })
            })
        })
    }
}

/// Each with the index of its study.
type Jobs<'a> = Vec<(usize, &'a mut Job)>;

/// Lends the jobs of this rank to `work`, apart from their studies.
fn with_jobs<T>(studies: &mut [Study], ranks: &dyn Ranks, work: impl FnOnce(&[Study], Jobs) -> T) -> T {
    let mut taken: Vec<Vec<Job>> = studies.iter_mut().map(|study| std::mem::take(&mut study.jobs)).collect();
    let mut own = Vec::new();
    for (point, jobs) in taken.iter_mut().enumerate() {
        let involved = jobs.iter_mut().enumerate().filter(|own| studies[point].sharing.involves(own.0, ranks));
        own.extend(involved.map(|(_, job)| (point, job)));
    }
    let outcome = work(studies, own);
    studies.iter_mut().zip(taken).for_each(|(study, jobs)| study.jobs = jobs);
    outcome
}

impl Study<'_> {
    fn own_jobs(&self, ranks: &dyn Ranks) -> impl Iterator<Item = &Job> {
        self.jobs.iter().enumerate().filter(move |own| self.sharing.involves(own.0, ranks)).map(|own| own.1)
    }

    fn ticks(&self, key: &JobKey, time: f64) -> u64 {
        (TICKS * key.clones as f64 / self.header.clones() as f64 * time / self.run().time) as u64
    }

    fn with_task(
        &self,
        key: &JobKey,
        team: &dyn Ranks,
        kernels: &Kernels,
        held: &mut Held,
        work: impl FnOnce(&Task) -> Result<()>,
    ) -> Result<()> {
        let (k, scheme) = (self.run().ks[key.tilt], self.run().scheme);
        let followed = Some(key.tilt).filter(|_| scheme.selection != Selection::None);
        let [kernel, tilted] =
            &*held.insert([kernels.get(self, key, followed)?, kernels.get(self, key, Some(key.tilt))?]);
        let prepared = self.header.source(key).guides[key.tilt].as_ref();
        let start = prepared.map(|own| own.starter(&self.subject)).transpose()?.flatten();
        let task = Task {
            dynamics: Dynamics {
                model: &*self.config.model,
                kernel: &**kernel,
                tilted: &**tilted,
                k,
                scheme,
                ranks: team,
            },
            kernel,
            start: start.as_ref(),
            // A guide says nothing of how sectors compare, and resampling by it would lose some for good.
            weighs_start: self.run().burn_in > 0.0
                && !self.config.model.has_sectors()
                && prepared.is_some_and(|own| own.guide.used && own.guide.is_approximate() && !own.has_moved()),
            times: &self.header.times,
            burn_in: self.run().burn_in,
            lines: self.header.lines(key).len(),
            replicas: self.header.source(key).replicas,
            course: Course {
                plan: &self.config.plan,
                in_blocks: self.header.source(key).replicas < ENOUGH_REPLICAS,
                key: random::key(&[key.seed, k.to_bits(), key.replica as u64, key.clones as u64, 1]),
                // Without a burn-in the start counts, and it need not be symmetric.
                symmetries: (self.run().burn_in > 0.0)
                    .then(|| self.config.plan.symmetries(&self.config.model))
                    .flatten(),
                middle: 0.5 * (self.run().burn_in + self.run().time),
            },
            counting: None,
            extendable: self.run().extendable,
            keep_population: self.run().population && self.header.rung(key) == self.header.clones(),
        };
        task.counted(&self.config.model, work)
            .map_err(|error: Error| error.within(format!("at k = {k}, replica {}", key.replica)))
    }
}
