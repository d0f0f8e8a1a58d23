//! One population from start to end: its samples, its lines, and what a checkpoint keeps of it.

use super::record::{JobRecord, Part, ReplayRecord, States, Values, decode, encode};
use crate::engine::{Ancestry, Clones, Dynamics, Line, PackedClones, Partition, Population, Ranks, Sample};
use crate::error::{Error, Result};
use crate::numeric::math::log_sum_exp;
use crate::numeric::random;
use serde::{Deserialize, Serialize};

/// What a job needs beyond its own state.
pub struct Task<'a> {
    pub dynamics: Dynamics<'a>,
    /// The state of every clone at time 0, in place of the initial law.
    pub start: Option<&'a [f64]>,
    pub times: &'a [f64],
    pub burn_in: f64,
    pub lines: usize,
    pub keep_population: bool,
}

impl Task<'_> {
    /// The next time to stop at after `now`, when `passed` samples are taken. A burn-in on a sample is no extra stop.
    fn next_stop(&self, now: f64, passed: usize) -> f64 {
        let sample = self.times[passed];
        if now < self.burn_in * (1.0 - 1e-12) && self.burn_in < sample * (1.0 - 1e-12) { self.burn_in } else { sample }
    }

    /// From entries of a core and one number each.
    fn states(&self, entries: &[u64]) -> States {
        let (process, kernel) = (self.dynamics.process, self.dynamics.kernel);
        let (mut states, mut values) =
            (States { values: Values::Bytes(Vec::new()), numbers: Vec::new() }, vec![0.0; process.width()]);
        for entry in entries.chunks_exact(kernel.core_words() + 1) {
            kernel.decode(entry, &mut values);
            states.values.extend(&values);
            states.values.extend(&process.derived(&values));
            states.numbers.push(f64::from_bits(entry[entry.len() - 1]));
        }
        states
    }
}

/// The contents of a [`Part`].
#[derive(Serialize, Deserialize)]
struct Piece<A> {
    clones: PackedClones,
    ancestry: Option<A>,
    replay: Option<PackedClones>,
}

struct Live {
    population: Population,
    ancestry: Option<Ancestry>,
    replay: Option<Population>,
    core_words: usize,
}

/// Its clones are either live or in parts, or do not exist yet.
pub struct Job {
    pub record: JobRecord,
    pub parts: Vec<Part>,
    live: Option<Box<Live>>,
}

impl Job {
    pub fn new(record: JobRecord) -> Self {
        Self { record, parts: Vec::new(), live: None }
    }

    pub fn is_live(&self) -> bool {
        self.live.is_some()
    }

    /// Lets a job go on past its old end.
    pub fn reopen(&mut self) {
        (self.record.finished, self.record.replay, self.record.finals) = (false, None, None);
    }

    fn start(&self, task: &Task) -> Result<Population> {
        let key = self.record.key;
        let stream = random::stream(&[key.seed, task.dynamics.k.to_bits(), key.replica as u64, key.clones as u64]);
        match task.start {
            None => Population::start(&task.dynamics, key.clones, stream),
            Some(state) => Population::start_from(&task.dynamics, key.clones, stream, &|_, _, values| {
                values.copy_from_slice(state)
            }),
        }
    }

    fn wake(&mut self, task: &Task) -> Result<Live> {
        let (kernel, count) = (task.dynamics.kernel, self.record.key.clones);
        let core_words = kernel.core_words();
        let Some(progress) = self.record.progress.clone() else {
            let mut population = self.start(task)?;
            let ancestry = (task.lines > 0).then(|| Ancestry::begin(&mut population.clones, core_words));
            self.record.at_burn_in = (task.burn_in == 0.0).then(Sample::default);
            return Ok(Live { population, ancestry, replay: None, core_words });
        };
        let slots = Partition::new(count).share(task.dynamics.ranks);
        let pieces = std::mem::take(&mut self.parts)
            .into_iter()
            .map(|part| decode(&part.bytes))
            .collect::<Result<Vec<Piece<Ancestry>>>>()?;
        let unpack = |parts: Vec<&PackedClones>| PackedClones::unpack(&parts, slots.clone(), kernel);
        let population =
            Population::resume(unpack(pieces.iter().map(|piece| &piece.clones).collect())?, progress, count);
        let replay = self.record.replay.as_ref().map(|replay| {
            unpack(pieces.iter().filter_map(|piece| piece.replay.as_ref()).collect())
                .map(|clones| Population::resume(clones, replay.progress.clone(), count))
        });
        let replay = replay.transpose()?;
        let ancestry = (task.lines > 0)
            .then(|| Ancestry::join(pieces.into_iter().filter_map(|piece| piece.ancestry).collect(), slots));
        Ok(Live { population, ancestry, replay, core_words })
    }

    /// Works until it is finished, or `pause`, asked after each step with the job's time, says to stop.
    pub fn advance(&mut self, task: &Task, pause: &mut dyn FnMut(f64) -> bool) -> Result<()> {
        let mut live = self.live.take().map_or_else(|| self.wake(task).map(Box::new), Ok)?;
        loop {
            if self.record.samples.len() < task.times.len() {
                self.step(&mut live, task)?;
            } else if self.read_lines(&mut live, task)? {
                return self.finish(*live, task);
            }
            if pause(live.population.progress.time) {
                self.record.progress = Some(live.population.progress.clone());
                if let Some((record, replay)) = self.record.replay.as_mut().zip(live.replay.as_ref()) {
                    record.progress = replay.progress.clone();
                }
                self.live = Some(live);
                return Ok(());
            }
        }
    }

    fn step(&mut self, live: &mut Live, task: &Task) -> Result<()> {
        let (population, passed) = (&mut live.population, self.record.samples.len());
        let stop = task.next_stop(population.progress.time, passed);
        population.step(&task.dynamics, stop)?;
        if population.progress.time < stop {
            return Ok(());
        }
        let sample = population.measure(&task.dynamics)?;
        if !(sample.log_z + sample.observable).is_finite() {
            return Err(Error::run(format!("at t = {stop} the estimate is no longer finite")));
        }
        if stop >= task.burn_in * (1.0 - 1e-12) {
            self.record.at_burn_in.get_or_insert(sample);
        }
        if stop == task.times[passed] {
            self.record.samples.push(sample);
            live.ancestry.iter_mut().for_each(|ancestry| ancestry.record(&mut population.clones, task.dynamics.ranks));
        }
        Ok(())
    }

    fn draw_lines(&self, ancestry: &Ancestry, clones: &Clones, task: &Task) -> Vec<Line> {
        let key = self.record.key;
        ancestry.draw_lines(
            clones,
            &task.dynamics,
            task.lines,
            random::key(&[key.seed, task.dynamics.k.to_bits(), key.replica as u64]),
        )
    }

    /// Reads the lines from the snapshots, or takes one step of a replay. True once they are read.
    fn read_lines(&mut self, live: &mut Live, task: &Task) -> Result<bool> {
        let Some(ancestry) = &live.ancestry else { return Ok(true) };
        let Some((record, replay)) = self.record.replay.as_mut().zip(live.replay.as_mut()) else {
            let lines = self.draw_lines(ancestry, &live.population.clones, task);
            if let Some(entries) = ancestry.read(&lines, task.dynamics.ranks) {
                self.record.lines = Some(task.states(&entries));
                return Ok(true);
            }
            let replay = live.replay.insert(self.start(task)?);
            self.record.replay = Some(ReplayRecord { progress: replay.progress.clone(), lines, entries: Vec::new() });
            return Ok(false);
        };
        let passed = record.entries.len() / (task.lines * (live.core_words + 1));
        if passed == task.times.len() {
            self.record.lines = Some(task.states(&record.entries));
            (self.record.replay, live.replay) = (None, None);
            return Ok(true);
        }
        replay.step(&task.dynamics, task.next_stop(replay.progress.time, passed))?;
        if replay.progress.time == task.times[passed] {
            if replay.measure(&task.dynamics)? != self.record.samples[passed] {
                return Err(Error::run(
                    "the run did not repeat itself, so its lines cannot be read; resume it with the version that began it",
                ));
            }
            record.entries.extend(Ancestry::read_replay(&record.lines, passed, &replay.clones, &task.dynamics));
        }
        Ok(false)
    }

    fn finish(&mut self, mut live: Live, task: &Task) -> Result<()> {
        let (clones, dynamics) = (&live.population.clones, &task.dynamics);
        if task.keep_population {
            let mut entries = Vec::new();
            for clone in 0..clones.len() {
                entries.extend(&clones.state(clone)[..live.core_words]);
                entries.push(clones.full_log_weight(dynamics.kernel, clone).to_bits());
            }
            let mut finals = task.states(&dynamics.ranks.all_gather(entries));
            let total = log_sum_exp(&finals.numbers);
            finals.numbers.iter_mut().for_each(|log_weight| *log_weight -= total);
            self.record.finals = Some(finals);
        }
        let snapshots = live.ancestry.as_mut().map(|ancestry| ancestry.shrink(dynamics.ranks));
        (self.record.progress, self.record.finished) = (Some(live.population.progress.clone()), true);
        live.population.release_scratch();
        // Giving memory back to the system takes as long as packing.
        self.parts = vec![rayon::join(|| drop(snapshots), || live.pack()).1?];
        Ok(())
    }

    /// Shows the lines so far in the record of a paused job, where that needs no replay.
    pub fn note_lines(&mut self, task: &Task) {
        if let Some(Live { ancestry: Some(ancestry), population, .. }) = self.live.as_deref()
            && let Some(entries) =
                ancestry.read(&self.draw_lines(ancestry, &population.clones, task), task.dynamics.ranks)
        {
            self.record.lines = Some(task.states(&entries));
        }
    }

    /// Visits the parts that this rank must write; `ranks` are those that share the population.
    pub fn each_part(&self, ranks: &dyn Ranks, visit: &mut dyn FnMut(&Part) -> Result<()>) -> Result<()> {
        let share = Partition::new(self.record.key.clones).share(ranks);
        match &self.live {
            Some(live) => visit(&live.pack()?),
            None => self.parts.iter().filter(|part| share.contains(&part.slots.start)).try_for_each(visit),
        }
    }
}

impl Live {
    fn pack(&self) -> Result<Part> {
        let clones = self.population.clones.pack(self.core_words);
        let (slots, replay) = (clones.slots(), self.replay.as_ref().map(|replay| replay.clones.pack(self.core_words)));
        Ok(Part { slots, bytes: encode(&Piece { clones, ancestry: self.ancestry.as_ref(), replay })? })
    }
}
