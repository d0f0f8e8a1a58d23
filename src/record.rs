//! The state of a study as plain data.
//!
//! These types are the private part of a file. They are stored as MessagePack with the names of their fields, so a
//! new field needs only `#[serde(default)]`. Removing one, or changing its meaning, needs a new format and a migration.

use crate::config::{Open, Point, Run, Spec};
use crate::engine::{Progress, Sample};
use crate::error::{Error, Result};
use crate::measure::{Change, Lagged, Quantity};
use crate::phases::Prepared;
use crate::results::Warning;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Arc;

pub const FORMAT_VERSION: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: usize,
    pub count: usize,
}

impl std::fmt::Display for Shard {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{}/{}", self.index, self.count)
    }
}

/// The replicas that come from one seed. A merged file has several sources.
#[derive(Clone, Serialize, Deserialize)]
pub struct Source {
    pub seed: u64,
    pub replicas: usize,
    /// Ancestral lines for each k, dealt out to the replicas in turn.
    pub lines: usize,
    /// For each k; `None` until it is found.
    pub guides: Vec<Option<Prepared>>,
}

/// The config with every default written out. It is stored as its text, and read once.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Settings {
    pub text: String,
    pub spec: Spec,
    pub run: Run,
}

impl Settings {
    pub fn new(spec: &Spec, run: Run, ladder: &[usize]) -> Result<Arc<Self>> {
        let spec = run.resolve(spec, ladder);
        Ok(Arc::new(Self { text: spec.to_toml()?, spec, run }))
    }
}

impl TryFrom<String> for Settings {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let spec = Spec::stored(&text)?;
        Ok(Self { run: Run::check(&spec)?, spec, text })
    }
}

impl From<Settings> for String {
    fn from(settings: Settings) -> Self {
        settings.text
    }
}

/// A first value of Λ from pilot runs, which stands in until the run has one of its own.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Rough {
    pub scgf: f64,
    pub stderr: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Header {
    /// False in the files of runs that chose the lag and bounded its errors in another way. They keep their numbers.
    #[serde(default)]
    pub lags_by_blocks: bool,
    #[serde(rename = "config")]
    pub settings: Arc<Settings>,
    pub times: Vec<f64>,
    /// The time and the number of samples that fixed the spacing.
    pub grid: (f64, usize),
    /// The sizes of population, rising.
    pub ladder: Vec<usize>,
    /// The size at each k, where a target has made them differ. The ladder then holds only the largest.
    #[serde(default)]
    pub clones_by_k: Vec<usize>,
    /// In the order of their seeds.
    pub sources: Vec<Source>,
    pub shard: Option<Shard>,
    /// False while `target_error` has yet to choose the sizes.
    pub sized: bool,
    /// What a target may choose, and how often it has revised its choice.
    #[serde(default)]
    pub open: Open,
    #[serde(default)]
    pub revisions: u32,
    /// Stored values in a state, the derived ones included.
    pub width: usize,
    pub names: Vec<String>,
    /// The lengths of the axes, if the values are the sites of a grid.
    #[serde(default)]
    pub shape: Vec<usize>,
    /// Λ from the exact solver, if it was asked for.
    pub exact: Option<Vec<f64>>,
    /// Doubts about the model that hold at every k.
    pub warnings: Vec<Warning>,
    /// Those that hold at one k.
    #[serde(default)]
    pub warnings_at: Vec<(f64, Warning)>,
    /// What `[measure]` asks for.
    #[serde(default)]
    pub quantities: Vec<Quantity>,
    /// Its place in a scan or a grid of tilts.
    #[serde(default)]
    pub point: Option<Point>,
    /// For each k, or empty.
    #[serde(default)]
    pub rough: Vec<Option<Rough>>,
    pub cpu_seconds: f64,
    pub wall_seconds: f64,
}

impl Header {
    pub fn run(&self) -> &Run {
        &self.settings.run
    }

    pub fn clones_at(&self, tilt: usize) -> usize {
        self.clones_by_k.get(tilt).copied().unwrap_or(self.clones())
    }

    pub fn clones(&self) -> usize {
        self.ladder[self.ladder.len() - 1]
    }

    /// The size of the ladder that a job belongs to.
    pub fn rung(&self, key: &JobKey) -> usize {
        if self.clones_by_k.is_empty() { key.clones } else { self.clones() }
    }

    /// Merged seeds each have a guide of their own.
    pub fn guides_at(&self, tilt: usize) -> Vec<&Prepared> {
        self.sources.iter().filter_map(|source| source.guides[tilt].as_ref()).collect()
    }

    pub fn replicas(&self) -> usize {
        self.sources.iter().map(|source| source.replicas).sum()
    }

    /// The jobs of this file, in order. The largest come first, so that the threads finish together.
    pub fn job_keys(&self) -> impl Iterator<Item = JobKey> + '_ {
        let tilts = self.run().ks.len();
        let of_tilt = move |clones: usize, tilt: usize| {
            let clones = self.clones_by_k.get(tilt).copied().unwrap_or(clones);
            self.sources.iter().flat_map(move |source| {
                (0..source.replicas).map(move |replica| JobKey { clones, tilt, seed: source.seed, replica })
            })
        };
        let all =
            self.ladder.iter().rev().flat_map(move |&clones| (0..tilts).flat_map(move |tilt| of_tilt(clones, tilt)));
        let Shard { index, count } = self.shard.unwrap_or(Shard { index: 0, count: 1 });
        all.skip(index).step_by(count)
    }

    pub fn source(&self, key: &JobKey) -> &Source {
        &self.sources[self.sources.partition_point(|source| source.seed < key.seed)]
    }

    /// A job's place along the replica axis.
    pub fn replica(&self, key: &JobKey) -> usize {
        key.replica
            + self
                .sources
                .iter()
                .take_while(|source| source.seed < key.seed)
                .map(|source| source.replicas)
                .sum::<usize>()
    }

    /// The places of a job's lines along the axis of lines. Only the largest size keeps any.
    pub fn lines(&self, key: &JobKey) -> impl ExactSizeIterator<Item = usize> + use<> {
        let before: usize =
            self.sources.iter().take_while(|source| source.seed < key.seed).map(|source| source.lines).sum();
        let source = self.source(key);
        let count = if self.rung(key) == self.clones() { source.lines } else { 0 };
        (before + key.replica..before + count).step_by(source.replicas)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct JobKey {
    pub clones: usize,
    /// The index of k.
    pub tilt: usize,
    pub seed: u64,
    pub replica: usize,
}

/// Values of states, in bytes where that loses nothing.
#[derive(Clone, Serialize, Deserialize)]
pub enum Values {
    Bytes(#[serde(with = "crate::numeric::raw")] Vec<u8>),
    Reals(#[serde(with = "crate::numeric::raw")] Vec<f64>),
}

impl Values {
    pub fn extend(&mut self, values: &[f64]) {
        match self {
            Self::Bytes(bytes) if values.iter().all(|&value| f64::from(value as u8) == value) => {
                bytes.extend(values.iter().map(|&value| value as u8))
            }
            Self::Bytes(bytes) => {
                *self = Self::Reals(bytes.iter().map(|&byte| byte.into()).chain(values.iter().copied()).collect())
            }
            Self::Reals(reals) => reals.extend(values),
        }
    }

    pub fn get(&self, range: Range<usize>) -> Vec<f64> {
        match self {
            Self::Bytes(bytes) => bytes[range].iter().map(|&byte| byte.into()).collect(),
            Self::Reals(reals) => reals[range].to_vec(),
        }
    }
}

/// States, each with one number: A_t along lines (sample by sample, then line by line), or final log-weights.
#[derive(Clone, Serialize, Deserialize)]
pub struct States {
    pub values: Values,
    #[serde(with = "crate::numeric::raw")]
    pub numbers: Vec<f64>,
}

/// All of a job but its clones.
#[derive(Clone, Serialize, Deserialize)]
pub struct JobRecord {
    pub key: JobKey,
    /// `None` before the start.
    pub progress: Option<Progress>,
    pub at_burn_in: Option<Sample>,
    #[serde(serialize_with = "crate::engine::write_history", deserialize_with = "crate::engine::read_history")]
    pub samples: Vec<Sample>,
    pub lines: Option<States>,
    pub finals: Option<States>,
    /// `None` up to the burn-in, and in a run that takes no lagged averages.
    #[serde(default)]
    pub lagged: Option<Lagged>,
    /// For each line, what its jumps changed.
    #[serde(default)]
    pub jumps: Vec<Vec<Change>>,
    pub finished: bool,
    /// The time that a thread has spent on it.
    #[serde(default)]
    pub seconds: f64,
}

impl JobRecord {
    pub fn new(key: JobKey) -> Self {
        let (progress, at_burn_in, samples, lines, finals, lagged, jumps) = Default::default();
        Self { key, progress, at_burn_in, samples, lines, finals, lagged, jumps, finished: false, seconds: 0.0 }
    }

    pub fn time(&self) -> f64 {
        self.progress.as_ref().map_or(0.0, |progress| progress.time)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Record {
    pub header: Header,
    pub jobs: Vec<JobRecord>,
}

impl Record {
    pub fn complete(&self) -> bool {
        self.header.sized && self.jobs.iter().all(|job| job.finished)
    }

    /// The jobs of one size of the ladder, for each of the `tilts` values of k.
    pub fn by_tilt(&self, clones: usize, tilts: usize) -> Vec<Vec<&JobRecord>> {
        let mut groups = vec![Vec::new(); tilts];
        self.jobs
            .iter()
            .filter(|job| self.header.rung(&job.key) == clones)
            .for_each(|job| groups[job.key.tilt].push(job));
        groups
    }

    /// The states and A_t of each line of a job that has any, with the line's place.
    pub fn lines_of(&self, job: &JobRecord) -> Vec<(usize, Vec<f64>, Vec<f64>)> {
        let Some(lines) = &job.lines else { return Vec::new() };
        let (places, width) = (self.header.lines(&job.key), self.header.width);
        let count = places.len();
        let of_line = |(own, place): (usize, usize)| {
            let entries = (own..lines.numbers.len()).step_by(count);
            let states =
                entries.clone().flat_map(|entry| lines.values.get(entry * width..(entry + 1) * width)).collect();
            (place, states, entries.map(|entry| lines.numbers[entry]).collect())
        };
        places.enumerate().map(of_line).collect()
    }
}

/// The clones and ancestry of some slots of one job, encoded.
#[derive(Clone, Serialize, Deserialize)]
pub struct Part {
    pub slots: Range<usize>,
    /// The format that the bytes are in. Merging copies a part as it is, and resuming brings it up to date.
    pub format: u32,
    #[serde(with = "crate::numeric::raw")]
    pub bytes: Vec<u8>,
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    rmp_serde::to_vec_named(value).map_err(|error| Error::run(format!("the checkpoint cannot be encoded: {error}")))
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes).map_err(|error| Error::input(format!("the checkpoint is damaged: {error}")))
}
