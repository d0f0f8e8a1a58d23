//! Works through the jobs on all threads, pausing for checkpoints and when told to stop.

use super::control::Control;
use super::job::{Job, Task};
use super::record::JobKey;
use super::sharing::{Sharing, any};
use super::state::Study;
use crate::engine::{Dynamics, Ranks, Selection};
use crate::error::{Error, Result};
use crate::kernels::Kernel;
use crate::measure::Course;
use crate::numeric::random;
use crate::stats::growth::ENOUGH_REPLICAS;
use crossbeam::queue::SegQueue;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

const CHECKPOINT_SECONDS: f64 = 60.0;
/// By default the time between checkpoints is at least this many times that of writing one.
const CHECKPOINT_RATIO: f64 = 50.0;
/// How often ranks with jobs of their own agree on whether to go on.
const AGREEMENT: Duration = Duration::from_millis(250);
/// Steps of progress in a job of the largest size.
const TICKS: f64 = 10_000.0;

/// A seed and the index of k, or `None` for the untilted kernel.
type KernelKey = (u64, Option<usize>);

/// Kernels can be large, so only those in use are kept.
#[derive(Default)]
struct Kernels(Mutex<HashMap<KernelKey, Weak<dyn Kernel>>>);

impl Kernels {
    fn get(&self, study: &Study, key: &JobKey, tilt: Option<usize>) -> Result<Arc<dyn Kernel>> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(kernel) = known.get(&(key.seed, tilt)).and_then(Weak::upgrade) {
            return Ok(kernel);
        }
        let guide = tilt.and_then(|tilt| study.header.source(key).guides[tilt].clone()).unwrap_or_default();
        let kernel: Arc<dyn Kernel> = study.subject.kernel(tilt.map_or(0.0, |tilt| study.run.ks[tilt]), &guide)?.into();
        known.insert((key.seed, tilt), Arc::downgrade(&kernel));
        Ok(kernel)
    }
}

/// The kernels that a worker used last; holding them keeps them for its next job.
type Held = Option<[Arc<dyn Kernel>; 2]>;

impl Study<'_> {
    /// Runs to the end or until stopped, calling `save` at each checkpoint and last of all. True if finished.
    /// After an error nothing is saved, so the last checkpoint stands.
    pub fn drive(&mut self, control: &Control, save: &mut dyn FnMut(&mut Study) -> Result<()>) -> Result<bool> {
        let guided = self.find_guides(control)?;
        let sized = !any(control.ranks, !guided) && self.choose_sizes(control)?;
        if !sized {
            return save(self).map(|()| false);
        }
        loop {
            if let Some(finished) = self.run_jobs(control, save)? {
                return Ok(finished);
            }
        }
    }

    /// As [`Self::drive`] for the present jobs. `None` if a run for a target has been revised, and has more to do.
    fn run_jobs(&mut self, control: &Control, save: &mut dyn FnMut(&mut Study) -> Result<()>) -> Result<Option<bool>> {
        let (began, done_before) = (Instant::now(), self.work_done());
        let own = || {
            self.jobs
                .iter()
                .enumerate()
                .filter(|&(index, _)| self.sharing.involves(index, control.ranks))
                .map(|(_, job)| &job.record)
        };
        let (done, total) = (
            own().map(|job| self.ticks(&job.key, job.time())).sum(),
            own().map(|job| self.ticks(&job.key, self.run.time)).sum(),
        );
        control.observer.begin("running", done, total);

        let (kernels, mut held) = (Kernels::default(), Vec::new());
        let mut interval = self.run.checkpoint_seconds.unwrap_or(CHECKPOINT_SECONDS);
        let mut saved = Instant::now();
        loop {
            let due = saved + Duration::from_secs_f64(interval.min(1e9));
            let shared = control.ranks.size() > 1 && self.sharing == Sharing::Jobs;
            let mut jobs = std::mem::take(&mut self.jobs);
            let outcome = self.round(
                &mut jobs,
                control,
                &kernels,
                if shared { due.min(Instant::now() + AGREEMENT) } else { due },
            );
            let finished = jobs
                .iter()
                .enumerate()
                .all(|(index, job)| job.record.finished || !self.sharing.involves(index, control.ranks));
            self.jobs = jobs;
            drop(std::mem::replace(&mut held, outcome?));
            let (finished, stopped) = (!any(control.ranks, !finished), any(control.ranks, control.stopped()));
            let seconds_per_work =
                began.elapsed().as_secs_f64() / (self.work_done() - done_before).max(f64::MIN_POSITIVE);
            if finished && self.revise(control, seconds_per_work)? {
                return Ok(None);
            }
            if finished || stopped || any(control.ranks, Instant::now() >= due) {
                let began = Instant::now();
                self.note_lines(control, &kernels)?;
                save(self)?;
                saved = Instant::now();
                let patient = CHECKPOINT_SECONDS.max(CHECKPOINT_RATIO * (saved - began).as_secs_f64());
                interval = self.run.checkpoint_seconds.unwrap_or(patient);
            }
            if finished || stopped {
                return Ok(Some(finished));
            }
        }
    }

    /// Clones times time, over all jobs.
    fn work_done(&self) -> f64 {
        self.jobs.iter().map(|job| job.record.key.clones as f64 * job.record.time()).sum()
    }

    fn ticks(&self, key: &JobKey, time: f64) -> u64 {
        (TICKS * key.clones as f64 / self.header.clones() as f64 * time / self.run.time) as u64
    }

    /// Advances jobs, those under way first, until none is left or it is time to pause.
    fn round(&self, jobs: &mut [Job], control: &Control, kernels: &Kernels, until: Instant) -> Result<Vec<Held>> {
        let open = jobs
            .iter_mut()
            .enumerate()
            .filter(|(index, job)| !job.record.finished && self.sharing.involves(*index, control.ranks));
        let (live, waiting): (Vec<_>, Vec<_>) = open.map(|(_, job)| job).partition(|job| job.is_live());
        let (queue, failed, team) = (SegQueue::new(), AtomicBool::new(false), self.sharing.team(control.ranks));
        live.into_iter().chain(waiting).for_each(|job| queue.push(job));
        let work = || {
            let (mut held, mut paused) = (None, false);
            while !paused && let Some(job) = queue.pop() {
                let key = job.record.key;
                let mut ticks = self.ticks(&key, job.record.time());
                let mut pause = |time: f64| {
                    let reached = self.ticks(&key, time);
                    control.observer.advance(reached - std::mem::replace(&mut ticks, reached));
                    paused = any(team, failed.load(Ordering::Relaxed) || control.stopped() || Instant::now() >= until);
                    paused
                };
                let outcome = self.with_task(&key, team, kernels, &mut held, |task| job.advance(task, &mut pause));
                outcome.inspect_err(|_| failed.store(true, Ordering::Relaxed))?;
            }
            Ok(held)
        };
        // One loop on each thread. A thread that runs out of jobs then helps with the segments of the others.
        rayon::broadcast(|thread| if team.size() > 1 && thread.index() > 0 { Ok(None) } else { work() })
            .into_iter()
            .collect()
    }

    fn with_task(
        &self,
        key: &JobKey,
        team: &dyn Ranks,
        kernels: &Kernels,
        held: &mut Held,
        work: impl FnOnce(&Task) -> Result<()>,
    ) -> Result<()> {
        let (k, scheme) = (self.run.ks[key.tilt], self.run.scheme);
        let followed = Some(key.tilt).filter(|_| scheme.selection != Selection::None);
        let [kernel, tilted] =
            &*held.insert([kernels.get(self, key, followed)?, kernels.get(self, key, Some(key.tilt))?]);
        let guide = self.header.source(key).guides[key.tilt].as_ref();
        let start = guide.map(|guide| self.subject.starter(guide)).transpose()?.flatten();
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
            weighs_start: self.run.burn_in > 0.0
                && !self.config.model.has_sectors()
                && guide.is_some_and(|guide| guide.used && guide.is_approximate() && guide.start.is_none()),
            times: &self.header.times,
            burn_in: self.run.burn_in,
            lines: self.header.lines(key).len(),
            course: Course {
                plan: &self.config.plan,
                in_blocks: self.header.source(key).replicas < ENOUGH_REPLICAS,
                key: random::key(&[key.seed, k.to_bits(), key.replica as u64, key.clones as u64, 1]),
            },
            counting: None,
            extendable: self.run.extendable,
            keep_population: self.run.population && self.header.rung(key) == self.header.clones(),
        };
        task.counted(&self.config.model, work)
            .map_err(|error: Error| error.within(format!("at k = {k}, replica {}", key.replica)))
    }

    fn note_lines(&mut self, control: &Control, kernels: &Kernels) -> Result<()> {
        let mut jobs = std::mem::take(&mut self.jobs);
        let outcome = jobs.iter_mut().filter(|job| job.is_live()).try_for_each(|job| {
            let key = job.record.key;
            self.with_task(&key, self.sharing.team(control.ranks), kernels, &mut None, |task| {
                job.note_lines(task);
                Ok(())
            })
        });
        self.jobs = jobs;
        outcome
    }
}
