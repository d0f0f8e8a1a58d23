//! Joins a study to its file.

use crate::config::{Config, GuideChoice};
use crate::error::{Error, Result};
use crate::model::MOST_STATES;
use crate::results::Results;
use crate::store::{self, Output, Stored};
use crate::study::solved::Solved;
use crate::study::{Control, Study, add_exact_means, summarise};
use std::path::Path;
use std::time::Instant;

pub(crate) fn solve(config: &Config, keep_vectors: bool, stopwatch: Stopwatch) -> Result<(Solved, Results)> {
    let solved = Solved::new(config, config.ks()?, MOST_STATES, keep_vectors || config.plan.is_asked_for)?;
    let mut results = solved.results(config.spec.exact.as_ref().and_then(|exact| Some(exact.max_count?.0)));
    add_exact_means(&mut results.results, config, &solved)?;
    let scanned = config.point.as_ref().map(|point| point.scanned.clone()).unwrap_or_default();
    results.results.iter_mut().for_each(|estimate| estimate.scan = scanned.clone());
    let warnings = config.warnings();
    results.results.iter_mut().for_each(|estimate| estimate.warnings.extend(warnings.iter().cloned()));
    (results.cpu_seconds, results.wall_seconds) = stopwatch.read();
    Ok((solved, results))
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

    pub fn start() -> Self {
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
    pub name: String,
    pub output: Option<Output>,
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
