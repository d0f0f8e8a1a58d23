//! One population from start to end: its samples, its ancestral lines, and what a checkpoint keeps of it.

use crate::engine::collectors::{Ancestry, Census, Collector, Line, Replay};
use crate::engine::{Dynamics, PackedClones, Partition, Population, Progress, Ranks, Sample};
use crate::error::{Error, Result};
use crate::kernels::Kernel;
use crate::measure::{Change, CountingKernel, Course, Watcher};
use crate::model::{Model, Packing};
use crate::numeric::math::log_sum_exp;
use crate::numeric::random;
use crate::phases::Starter;
use crate::record::{FORMAT_VERSION, JobRecord, Part, States, Values, decode, encode};
use serde::{Deserialize, Serialize};

use std::mem::take;
use std::sync::Arc;

/// A finished job keeps the states of its ancestry, so that an extension need not replay it, if writing them takes
/// little beside the job itself: this many bytes for each nominal nanosecond of its work, or `ALWAYS_KEPT`.
const KEPT_BYTES_PER_WORK: f64 = 0.03;
const ALWAYS_KEPT: f64 = 2e6;
/// The same for the frames of the lagged averages, which every replica has. An extension can gather new ones.
const FRAME_BYTES_PER_WORK: f64 = 0.003;
const FRAMES_OF_ALL_REPLICAS: f64 = 4e6;

/// What a job needs beyond its own state.
pub struct Task<'a> {
    pub dynamics: Dynamics<'a>,
    /// That of the dynamics, for a paused job to keep.
    pub kernel: &'a Arc<dyn Kernel>,
    /// Draws the clones at time 0, in place of the initial law.
    pub start: Option<&'a Starter<'a>>,
    /// Whether the first clones are resampled by their guide.
    pub weighs_start: bool,
    pub times: &'a [f64],
    pub burn_in: f64,
    pub lines: usize,
    pub replicas: usize,
    pub keep_population: bool,
    pub extendable: bool,
    pub course: Course<'a>,
    /// The kernel of the dynamics, if [`Self::counted`] has put one in place.
    pub counting: Option<&'a CountingKernel>,
}

impl Task<'_> {
    fn keeps_jumps(&self) -> bool {
        self.course.plan.keeps_jumps && self.lines > 0
    }

    /// Does `work` on this task, with a kernel that looks at each jump if the plan needs one.
    pub fn counted(&self, model: &Arc<dyn Model>, work: impl FnOnce(&Task) -> Result<()>) -> Result<()> {
        let counter = &self.course.plan.counter;
        if counter.counts() == 0 && !self.keeps_jumps() {
            return work(self);
        }

        let counting = Arc::new(CountingKernel::new(self.kernel.clone(), model.clone(), counter.clone()));
        let (dynamics, kernel) = (Dynamics { kernel: &*counting, ..self.dynamics }, &(counting.clone() as _));
        work(&Task { dynamics, kernel, counting: Some(&counting), ..*self })
    }

    /// The next time to stop at after `now`, when `passed` samples are taken. A burn-in on a sample is no extra stop.
    fn next_stop(&self, now: f64, passed: usize) -> f64 {
        let sample = self.times[passed];
        if now < self.burn_in * (1.0 - 1e-12) && self.burn_in < sample * (1.0 - 1e-12) { self.burn_in } else { sample }
    }

    /// From entries of a packed state and one number each.
    fn states(&self, entries: &[u64]) -> States {
        let packing = self.dynamics.packing();
        let (mut states, mut values) =
            (States { values: Values::Bytes(Vec::new()), numbers: Vec::new() }, vec![0.0; packing.width]);
        for entry in entries.chunks_exact(packing.words() + 1) {
            packing.unpack(entry, &mut values);
            states.values.extend(&values);
            states.values.extend(&self.dynamics.model.derived(&values));
            states.numbers.push(f64::from_bits(entry[entry.len() - 1]));
        }
        states
    }
}

/// The contents of a [`Part`]. `T` is a [`Tracer`] and `W` a [`Watcher`], or they are references to such.
#[derive(Serialize, Deserialize)]
pub struct Piece<T = Tracer, W = Watcher> {
    pub passes: Vec<SavedPass<T, W>>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedPass<T, W> {
    pub progress: Progress,
    pub samples: usize,
    pub clones: PackedClones,
    pub tracer: Option<T>,
    pub watcher: Option<W>,
    #[serde(default)]
    pub jumps: Vec<Vec<Change>>,
}

/// How a pass finds ancestral lines.
#[derive(Serialize, Deserialize)]
pub enum Tracer {
    Ancestry(Ancestry),
    Replay(Replay),
}

/// One population on its way from time 0 to the end.
///
/// The first pass is the job itself. Another follows only to find its lines: a replay of the pass before, if that has
/// had to drop its snapshots, or a run with a new ancestry, if the first was begun by a release that this one cannot
/// replay.
struct Pass {
    population: Population,
    /// The samples that it has passed.
    samples: usize,
    tracer: Option<Tracer>,
    watcher: Option<Watcher>,
    /// In a replay for `output.jumps`, those of each line so far.
    jumps: Vec<Vec<Change>>,
}

/// Its clones are either live, in `passes`, or stored in `parts`, or do not exist yet.
pub struct Job {
    pub record: JobRecord,
    pub parts: Vec<Part>,
    /// The time that threads have spent on it in this sitting, over its clones and the time that they have covered.
    pub seconds: f64,
    passes: Vec<Pass>,
    /// What the live clones follow.
    kernel: Option<(Arc<dyn Kernel>, Packing)>,
}

impl Job {
    pub fn new(record: JobRecord) -> Self {
        Self { record, parts: Vec::new(), seconds: 0.0, passes: Vec::new(), kernel: None }
    }

    pub fn is_live(&self) -> bool {
        !self.passes.is_empty()
    }

    /// Lets a job go on past its old end.
    pub fn reopen(&mut self) {
        (self.record.finished, self.record.finals) = (false, None);
    }

    /// A replay has the `lines` to read; any other pass keeps an ancestry if the task wants lines.
    fn begin_pass(&mut self, task: &Task, lines: Option<Vec<Line>>) -> Result<()> {
        let (key, dynamics) = (self.record.key, &task.dynamics);
        let stream = random::stream(&[key.seed, dynamics.k.to_bits(), key.replica as u64, key.clones as u64]);
        let mut population = match task.start {
            None => Population::start(dynamics, key.clones, stream),
            Some(draw) => {
                Population::start_from(dynamics, key.clones, stream, &|_, stream, values| draw(stream, values))
            }
        }?;
        population.clones.carried = task.counting.map_or(0, CountingKernel::carried);
        let jumps = vec![Vec::new(); lines.as_ref().filter(|_| task.keeps_jumps()).map_or(0, Vec::len)];
        if task.weighs_start {
            population.weigh_start(dynamics)?;
        }
        let tracer = lines.map(|lines| Tracer::Replay(Replay { lines, entries: Vec::new() })).or_else(|| {
            (task.lines > 0).then(|| {
                population.clones.track_origins();
                let mut ancestry = Ancestry::new(Partition::new(key.clones).share(dynamics.ranks), dynamics.packing());
                // The jumps are read in a replay, which then reads the states too.
                if task.keeps_jumps() {
                    ancestry.drop_snapshots();
                }
                Tracer::Ancestry(ancestry)
            })
        });
        let watcher = Watcher::is_wanted(task.course.plan, key.clones).then(Watcher::default);
        self.passes.push(Pass { population, samples: 0, tracer, watcher, jumps });
        Ok(())
    }

    fn wake(&mut self, task: &Task) -> Result<()> {
        let (dynamics, count, packing) = (&task.dynamics, self.record.key.clones, task.dynamics.packing());
        self.kernel = Some((task.kernel.clone(), packing));
        if self.record.progress.is_none() {
            self.record.at_burn_in = (task.burn_in == 0.0).then(Sample::default);
            return self.begin_pass(task, None);
        }
        let slots = Partition::new(count).share(dynamics.ranks);
        let mut pieces =
            take(&mut self.parts).into_iter().map(|part| decode(&part.bytes)).collect::<Result<Vec<Piece>>>()?;
        let missing = || Error::input("the stored clones are missing");
        // Later passes serve only a first one that is at its end.
        let wanted = if self.record.samples.len() < task.times.len() {
            1
        } else {
            pieces.first().ok_or_else(missing)?.passes.len()
        };
        for _ in 0..wanted {
            let mut saved: Vec<_> = pieces
                .iter_mut()
                .filter(|piece| !piece.passes.is_empty())
                .map(|piece| piece.passes.remove(0))
                .collect();
            let clones = PackedClones::unpack(
                &saved.iter().map(|pass| &pass.clones).collect::<Vec<_>>(),
                slots.clone(),
                dynamics.kernel,
                packing.width,
            )?;
            let first = saved.first_mut().ok_or_else(missing)?;
            let (population, samples) = (Population::resume(clones, first.progress.clone(), count), first.samples);
            let (watcher, jumps) = (first.watcher.take(), take(&mut first.jumps));
            let (mut tracer, mut ancestries) = (None, Vec::new());
            for own in saved.into_iter().filter(|pass| pass.clones.packing == packing).filter_map(|pass| pass.tracer) {
                match own {
                    Tracer::Ancestry(ancestry) => ancestries.push(ancestry),
                    replay => tracer = Some(replay),
                }
            }
            let tracer = tracer.or_else(|| {
                (!ancestries.is_empty()).then(|| Tracer::Ancestry(Ancestry::join(ancestries, slots.clone())))
            });
            self.passes.push(Pass { population, samples, tracer, watcher, jumps });
        }
        Ok(())
    }

    /// Works until it is finished, or `pause`, asked after each step with the job's time, says to stop.
    pub fn advance(&mut self, task: &Task, pause: &mut dyn FnMut(f64) -> bool) -> Result<()> {
        if !self.is_live() {
            self.wake(task)?;
        }
        loop {
            if self.passes[self.passes.len() - 1].samples < task.times.len() {
                self.step(task).inspect_err(|_| self.note_progress())?;
            } else if self.conclude_pass(task)? {
                return self.finish(task);
            }
            // A checkpoint does not hold the journal, which is empty only at a sample.
            let Pass { population, samples, jumps, .. } = &self.passes[self.passes.len() - 1];
            let is_at_sample = task.times[..*samples].last().unwrap_or(&0.0) == &population.progress.time;
            if (jumps.is_empty() || is_at_sample) && pause(self.passes[0].population.progress.time) {
                self.note_progress();
                return Ok(());
            }
        }
    }

    fn note_progress(&mut self) {
        self.record.progress = Some(self.passes[0].population.progress.clone());
    }

    /// Advances the last pass, and at the time of a sample shows it to its collectors.
    fn step(&mut self, task: &Task) -> Result<()> {
        let (last, dynamics) = (self.passes.len() - 1, &task.dynamics);
        let Pass { population, samples, tracer, watcher, jumps } = &mut self.passes[last];
        let stop = task.next_stop(population.progress.time, *samples);
        task.counting.inspect(|kernel| kernel.write_journal(!jumps.is_empty()));
        population.step(dynamics, watcher.as_ref().map_or(stop, |watcher| stop.min(watcher.next_stop(dynamics))))?;
        if let Some(watcher) = watcher.as_mut().filter(|_| population.progress.time >= task.burn_in * (1.0 - 1e-12)) {
            let sums = (last == 0).then(|| self.record.lagged.get_or_insert_default());
            watcher.observe(population, dynamics, (&task.course, task.times[0]), sums)?;
        }
        if population.progress.time < stop {
            return Ok(());
        }
        if self.record.at_burn_in.is_none() && stop >= task.burn_in * (1.0 - 1e-12) {
            self.record.at_burn_in = Some(population.measure(dynamics)?);
        }
        if stop == task.times[*samples] {
            if let (Some(kernel), Some(Tracer::Replay(replay))) = (task.counting.filter(|_| !jumps.is_empty()), &tracer)
            {
                let slots = replay.lines.iter().map(|line| line[*samples] as usize);
                let recent = kernel.take_journal(&mut population.clones, slots);
                jumps.iter_mut().zip(recent).for_each(|(line, recent)| line.extend(recent));
            }
            *samples += 1;
            let moved = population.clones.take_moves();
            let history = (last == 0).then_some(&mut self.record.samples as &mut dyn Collector);
            let tracer = tracer.as_mut().map(|tracer| match tracer {
                Tracer::Ancestry(ancestry) => ancestry as &mut dyn Collector,
                Tracer::Replay(replay) => replay,
            });
            for collector in history.into_iter().chain(tracer) {
                collector.observe(&Census { population, dynamics, moved: &moved })?;
            }
        }
        Ok(())
    }

    /// Draws the lines of a pass, and puts them in the record. Returns them if their states are no longer known.
    fn read_lines(&mut self, pass: usize, task: &Task) -> Option<Vec<Line>> {
        let Pass { population, tracer: Some(Tracer::Ancestry(ancestry)), .. } = &self.passes[pass] else { return None };
        let (key, dynamics) = (self.record.key, &task.dynamics);
        let seed = random::key(&[key.seed, dynamics.k.to_bits(), key.replica as u64]);
        let lines = ancestry.draw_lines(&population.clones, dynamics, task.lines, seed);
        let Some(entries) = ancestry.read(&lines, dynamics.ranks) else { return Some(lines) };
        self.record.lines = Some(task.states(&entries));
        None
    }

    /// Takes the lines from the last pass, which is at its end. False if that needs another pass.
    fn conclude_pass(&mut self, task: &Task) -> Result<bool> {
        let last = self.passes.len() - 1;
        let end = |pass: usize| self.passes[pass].population.progress.now;
        let lines = match &self.passes[last].tracer {
            None if task.lines == 0 => return Ok(true),
            Some(Tracer::Ancestry(_)) => match self.read_lines(last, task) {
                None => return Ok(true),
                unread => unread,
            },
            Some(Tracer::Replay(replay)) if end(last) == end(last - 1) => {
                self.record.lines = Some(task.states(&replay.entries));
                self.record.jumps = take(&mut self.passes[last].jumps);
                return Ok(true);
            }
            Some(_) if last > 1 => {
                return Err(Error::run(
                    "the run does not repeat itself, so its lines cannot be read; use output.trajectories = 0",
                ));
            }
            _ => {
                self.passes.truncate(1);
                self.passes[0].tracer = None;
                None
            }
        };
        self.begin_pass(task, lines).map(|()| false)
    }

    fn finish(&mut self, task: &Task) -> Result<()> {
        self.passes.truncate(1);
        let (Pass { population, tracer, watcher, .. }, dynamics) = (&mut self.passes[0], &task.dynamics);
        if task.keep_population {
            let (clones, mut entries) = (&population.clones, Vec::new());
            for clone in 0..clones.len() {
                clones.push_entry(clone, dynamics.kernel, dynamics.packing(), &mut entries);
                entries.pop();
                entries.push(clones.full_log_weight(dynamics.kernel, clone).to_bits());
            }
            let mut finals = task.states(&dynamics.ranks.all_gather(entries));
            let total = log_sum_exp(&finals.numbers);
            finals.numbers.iter_mut().for_each(|log_weight| *log_weight -= total);
            self.record.finals = Some(finals);
        }
        if let Some((sums, symmetries)) = self.record.lagged.as_mut().zip(task.course.symmetries) {
            sums.count_phases(symmetries);
        }
        let work = population.progress.jumps as f64 * dynamics.kernel.cost();
        let allowance = (KEPT_BYTES_PER_WORK * work).max(ALWAYS_KEPT) as usize;
        let for_frames = (FRAME_BYTES_PER_WORK * work).max(FRAMES_OF_ALL_REPLICAS / task.replicas as f64);
        watcher.iter_mut().for_each(|watcher| watcher.shrink(for_frames as usize));
        let freed = match tracer {
            Some(Tracer::Ancestry(ancestry)) => ancestry.shrink(allowance, dynamics.ranks),
            _ => Vec::new(),
        };
        (self.record.progress, self.record.finished) = (Some(population.progress.clone()), true);
        population.release_scratch();
        // Giving memory back to the system takes as long as packing.
        self.parts = rayon::join(|| drop(freed), || self.pack().filter(|_| task.extendable))
            .1
            .into_iter()
            .collect::<Result<_>>()?;
        (self.passes, self.kernel) = (Vec::new(), None);
        Ok(())
    }

    /// Shows the lines so far in the record of a paused job, where that needs no other pass.
    pub fn note_lines(&mut self, task: &Task) {
        self.read_lines(0, task);
    }

    /// `None` if the clones are not live.
    fn pack(&self) -> Option<Result<Part>> {
        let (kernel, packing) = self.kernel.as_ref()?;
        let passes: Vec<_> = (self.passes.iter())
            .map(|Pass { population, samples, tracer, watcher, jumps }| SavedPass {
                progress: population.progress.clone(),
                samples: *samples,
                clones: PackedClones::of(&population.clones, &**kernel, *packing),
                tracer: tracer.as_ref(),
                watcher: watcher.as_ref(),
                jumps: jumps.clone(),
            })
            .collect();
        let slots = passes.first()?.clones.slots();
        Some(encode(&Piece { passes }).map(|bytes| Part { slots, format: FORMAT_VERSION, bytes }))
    }

    /// Visits the parts that this rank must write; `ranks` are those that share the population.
    pub fn each_part(&self, ranks: &dyn Ranks, visit: &mut dyn FnMut(&Part) -> Result<()>) -> Result<()> {
        let share = Partition::new(self.record.key.clones).share(ranks);
        match self.pack() {
            Some(part) => visit(&part?),
            None => self.parts.iter().filter(|part| share.contains(&part.slots.start)).try_for_each(visit),
        }
    }
}
