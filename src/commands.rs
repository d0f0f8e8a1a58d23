//! Joins a study to its file. The library's functions and the command line both go through here.

use crate::config::{Config, GuideChoice};
use crate::engine::Alone;
use crate::error::{Error, Result};
use crate::model::{MOST_STATES, Model};
use crate::results::Results;
use crate::store::{self, Migration, Output, Stored};
use crate::study::solved::Solved;
use crate::study::{Control, Silent, Study, summarise};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

/// Estimates Λ(k) on all cores, and writes no file.
pub fn run(config: &Config) -> Result<Results, Error> {
    let mut study = new_study(config)?;
    execute(&mut study, &unattended(), None, Stopwatch::start())
}

/// As [`run`], and writes the HDF5 file `path` at every checkpoint and at the end. The file must not exist yet.
pub fn run_to_file(config: &Config, path: impl AsRef<Path>) -> Result<Results, Error> {
    let mut study = new_study(config)?;
    execute(
        &mut study,
        &unattended(),
        Some(&Destination::claim(path.as_ref(), false, &unattended())?),
        Stopwatch::start(),
    )
}

/// Finishes the run in `path`. Its settings come from the file; `config` supplies only a model defined in Rust,
/// which must be the one that began the run.
pub fn resume(config: &Config, path: impl AsRef<Path>) -> Result<Results, Error> {
    let own = config.spec.model.is_none().then(|| config.model.clone());
    resume_file(path.as_ref(), None, own, &unattended(), Stopwatch::start())
}

/// Λ(k), its slope and the rate function from the leading eigenvalue, for a model with finitely many states.
pub fn exact(config: &Config) -> Result<Results, Error> {
    Ok(solve(config, false, Stopwatch::start())?.1)
}

pub(crate) fn solve(config: &Config, keep_vectors: bool, stopwatch: Stopwatch) -> Result<(Solved, Results)> {
    let solved = Solved::new(config, config.ks()?, MOST_STATES, keep_vectors)?;
    let mut results = solved.results(config.spec.exact.as_ref().is_some_and(|exact| exact.max_count.is_some()));
    let warnings = config.warnings();
    results.results.iter_mut().for_each(|estimate| estimate.warnings.extend(warnings.iter().cloned()));
    (results.cpu_seconds, results.wall_seconds) = stopwatch.read();
    Ok((solved, results))
}

fn unattended() -> Control<'static> {
    static NEVER: AtomicBool = AtomicBool::new(false);
    Control { ranks: &Alone, interrupted: &NEVER, deadline: None, observer: &Silent, spread: false }
}

fn new_study(config: &Config) -> Result<Study<'_>> {
    let run = config.run()?;
    let mut study = Study::new(config, run.clone(), vec![run.clones], None)?;
    prepare(&mut study, &unattended())?;
    Ok(study)
}

/// The checks of a new study that come before any work.
pub(crate) fn prepare(study: &mut Study, control: &Control) -> Result<()> {
    study.arrange(control.ranks, control.spread)?;
    if let GuideChoice::From(name) = study.run.guide.clone() {
        let config = study.config;
        let adopted = Stored::open(&config.files.path(&name))
            .and_then(|earlier| study.adopt_guides(&earlier.record).map_err(|error| error.within(&name)));
        adopted.map_err(|error| config.locate(error.blaming("run.guide")))?;
    }
    Ok(())
}

/// Processor and elapsed time.
#[derive(Clone, Copy)]
pub(crate) struct Stopwatch {
    cpu: f64,
    pub wall: Instant,
}

impl Stopwatch {
    fn cpu_seconds() -> f64 {
        let time = rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime);
        time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
    }

    fn start() -> Self {
        Self { cpu: Self::cpu_seconds(), wall: Instant::now() }
    }

    /// Counts the processor time of the whole process.
    pub fn since_launch() -> Self {
        Self { cpu: 0.0, wall: Instant::now() }
    }

    pub fn read(&self) -> (f64, f64) {
        (Self::cpu_seconds() - self.cpu, self.wall.elapsed().as_secs_f64())
    }
}

/// The file of a run. Rank 0 alone holds it.
pub(crate) struct Destination {
    name: String,
    output: Option<Output>,
}

impl Destination {
    pub fn claim(path: &Path, replace: bool, control: &Control) -> Result<Self> {
        let output = (control.ranks.rank() == 0).then(|| Output::claim(path, replace)).transpose()?;
        Ok(Self { name: path.display().to_string(), output })
    }
}

/// Runs a study to its end or until it is stopped. The results are whole only on rank 0.
pub(crate) fn execute(
    study: &mut Study,
    control: &Control,
    destination: Option<&Destination>,
    stopwatch: Stopwatch,
) -> Result<Results> {
    let (ranks, earlier) = (control.ranks, (study.header.cpu_seconds, study.header.wall_seconds));
    let spent = || {
        let (cpu, wall) = stopwatch.read();
        (
            earlier.0 + ranks.all_gather(vec![cpu.to_bits()]).into_iter().map(f64::from_bits).sum::<f64>(),
            earlier.1 + wall,
        )
    };
    let mut results = Results::default();
    let mut save = |study: &mut Study| {
        (study.header.cpu_seconds, study.header.wall_seconds) = spent();
        let record = study.record(ranks)?;
        results = summarise(&record)?;
        match destination.map(|destination| &destination.output) {
            Some(Some(output)) => store::write_run(output, &record, &results, &study.config.files, &mut |visit| {
                study.each_part(ranks, visit)
            }),
            Some(None) => study.each_part(ranks, &mut |_, _| Ok(())),
            None => Ok(()),
        }
    };
    // The first checkpoint proves that the file can be written, and leaves one to resume after the earliest kill.
    if destination.is_some() && !study.has_begun() {
        save(study).map_err(|error| Error::input(error.to_string()))?;
    }
    study.drive(control, &mut save)?;
    (results.cpu_seconds, results.wall_seconds) = spent();
    results.output = destination.map(|destination| destination.name.clone());
    Ok(results)
}

/// Goes on with a stored run, to the total `time` if one is given.
pub(crate) fn resume_file(
    path: &Path,
    time: Option<f64>,
    own: Option<std::sync::Arc<dyn Model>>,
    control: &Control,
    stopwatch: Stopwatch,
) -> Result<Results> {
    store::is_hdf5(path)?;
    // Claimed before it is read, so that no other writer can move it on in between.
    let destination = Destination::claim(path, true, control)?;
    control.ranks.all_gather(Vec::new());
    let stored = Stored::open(path)?;
    let text = &stored.record.header.config;
    if own.is_none() && crate::config::Spec::stored(text)?.model.is_none() {
        return Err(Error::input(format!(
            "the model of {} is defined in a Rust program, which must resume it itself",
            stored.name
        )));
    }
    let config = Config::stored(text, stored.files()?, own)?;
    let mut study = Study::reopen(&config, stored.record.clone())?;
    time.map_or(Ok(()), |time| study.extend(time))?;
    if stored.record.complete() && study.header.times == stored.record.header.times {
        return Ok(Results { output: Some(stored.name.clone()), ..summarise(&stored.record)? });
    }
    study.arrange(control.ranks, control.spread)?;
    let mut migration = Migration::new(&config, &stored.record);
    for (entry, job, slots) in stored.parts() {
        study.restore(control.ranks, job, slots, || migration.update(job, stored.part(entry)?))?;
    }
    drop(stored);
    execute(&mut study, control, Some(&destination), stopwatch)
}
