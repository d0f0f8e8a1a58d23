//! The library's functions.

use crate::commands::{Destination, Question, Stopwatch, Studies, resume_file, solve_tilts};
use crate::config::Config;
use crate::control::{Control, Observer};
use crate::engine::Alone;
use crate::error::Error;
use crate::report::Printed;
use crate::results::{Results, Warning};
use crate::stop::Limits;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

type Progress = dyn Fn(&str, f64) + Send + Sync;

/// How work is done: its threads, its limit on time, and who may watch and interrupt it. Work that is stopped returns
/// within about two seconds, with what it has.
///
/// ```
/// let config = fkclone::Config::from_toml(
///     r#"
///     model = { kind = "chain", rates = [[0, 2], [1, 0]], initial = 0 }
///     event = { reach = "state == 1", seed = 1 }
///     "#,
/// )?;
/// let options = fkclone::Options::default().max_wall(std::time::Duration::from_secs(60));
/// let answers = options.progress(|stage, done| eprintln!("{stage}: {done:.2}")).probability(&config)?;
/// assert!((answers.numbers("mean_time")[0].unwrap() - 0.5).abs() < 0.05);
/// # Ok::<(), fkclone::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Options {
    threads: Option<usize>,
    max_wall: Option<Duration>,
    interrupt: Arc<AtomicBool>,
    progress: Option<Arc<Progress>>,
}

/// Passes the progress on. It holds the stage, with its steps that are done and their total.
struct Watcher<'a>(Option<&'a Progress>, Mutex<(String, u64, u64)>);

impl Observer for Watcher<'_> {
    fn begin(&self, stage: &str, done: u64, total: u64) {
        *self.1.lock().unwrap_or_else(PoisonError::into_inner) = (stage.into(), done, total);
        self.0.inspect(|progress| progress(stage, done as f64 / total.max(1) as f64));
    }

    fn advance(&self, ticks: u64) {
        if let Some(progress) = self.0.filter(|_| ticks > 0) {
            let (stage, done, total) = &mut *self.1.lock().unwrap_or_else(PoisonError::into_inner);
            *done += ticks;
            progress(stage, (*done as f64 / *total as f64).min(1.0));
        }
    }
}

impl Options {
    /// The default is all cores. Results do not depend on it.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Stops after this long.
    pub fn max_wall(self, limit: Duration) -> Self {
        Self { max_wall: Some(limit), ..self }
    }

    /// Stops once `flag` is true.
    pub fn interrupt(self, flag: Arc<AtomicBool>) -> Self {
        Self { interrupt: flag, ..self }
    }

    /// `watch` is called, often and from any thread, with the name of the stage and the share of it that is done.
    pub fn progress(self, watch: impl Fn(&str, f64) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(watch)), ..self }
    }

    fn supervise<T: Send>(
        &self,
        work: impl FnOnce(&Control, Stopwatch) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        let (stopwatch, observer) = (Stopwatch::start(), &Watcher(self.progress.as_deref(), Mutex::default()));
        let (threads, deadline) = (
            self.threads.unwrap_or_else(rayon::current_num_threads),
            self.max_wall.and_then(|limit| stopwatch.wall.checked_add(limit)),
        );
        Limits { threads, deadline, is_interrupted: &|| self.interrupt.load(Ordering::Relaxed), may_give_up: &|| true }
            .supervise(|| work(&Control { ranks: &Alone, deadline, observer, spread: false }, stopwatch))
    }

    fn start(&self, config: &Config, path: Option<&Path>) -> Result<Results, Error> {
        self.supervise(|control, stopwatch| {
            let mut studies = Studies::new(config, false, None, control)?;
            studies.prepare(control)?;
            studies.execute(
                control,
                path.map(|path| Destination::claim(path, false, control)).transpose()?.as_ref(),
                stopwatch,
            )
        })
    }

    fn answer(&self, question: Question, config: &Config) -> Result<Answers, Error> {
        self.supervise(|control, stopwatch| {
            question.answer(config, (control, stopwatch), None, |_| Ok(())).map(Answers)
        })
    }

    /// See [`run`].
    pub fn run(&self, config: &Config) -> Result<Results, Error> {
        self.start(config, None)
    }

    /// See [`run_to_file`].
    pub fn run_to_file(&self, config: &Config, path: impl AsRef<Path>) -> Result<Results, Error> {
        self.start(config, Some(path.as_ref()))
    }

    /// See [`resume`].
    pub fn resume(&self, config: &Config, path: impl AsRef<Path>) -> Result<Results, Error> {
        let (program, path) = (config.program(), path.as_ref());
        self.supervise(|control, stopwatch| resume_file(path, None, program, control, stopwatch))
    }

    /// See [`exact`].
    pub fn exact(&self, config: &Config) -> Result<Results, Error> {
        self.supervise(|control, stopwatch| Ok(solve_tilts(config, control, stopwatch, false)?.0))
    }

    /// What `fkclone exact` prints, which is also the exact answer to `event.reach`.
    pub fn exact_answers(&self, config: &Config) -> Result<Answers, Error> {
        self.answer(Question::Exact, config)
    }

    /// The probability of the event in `[event]`, or the mean time to reach its set. In a set, the values of a model of
    /// your own are `x0`, `x1` and so on.
    pub fn probability(&self, config: &Config) -> Result<Answers, Error> {
        self.answer(Question::Probability, config)
    }

    /// The path of least action of a diffusion, to the state in `[path]`.
    pub fn path(&self, config: &Config) -> Result<Answers, Error> {
        self.answer(Question::Path, config)
    }

    /// Samples whole paths with the weight exp(k·A).
    pub fn metropolis(&self, config: &Config) -> Result<Answers, Error> {
        self.answer(Question::Metropolis, config)
    }
}

/// What a rare-event method has found: a row for each point of a scan, and each k or time. It displays as the table
/// that the command prints.
pub struct Answers(Printed);

impl Answers {
    /// False if the work ended before it reached its error.
    pub fn is_complete(&self) -> bool {
        self.0.is_complete()
    }

    /// One field of the JSON output in each row, such as `probability`, `mean_time` or `action`.
    pub fn numbers(&self, field: &str) -> Vec<Option<f64>> {
        self.0.rows().iter().map(|row| row[field].as_f64()).collect()
    }

    /// Those of each row.
    pub fn warnings(&self) -> Vec<Vec<Warning>> {
        self.0.rows().iter().map(|row| serde_json::from_value(row["warnings"].clone()).unwrap_or_default()).collect()
    }

    /// All that the command prints with `--json`.
    pub fn to_json(&self) -> String {
        self.0.json.to_string()
    }
}

impl std::fmt::Display for Answers {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.0.table)
    }
}

/// Estimates Λ(k) on all cores, and writes no file.
pub fn run(config: &Config) -> Result<Results, Error> {
    Options::default().run(config)
}

/// As [`run`], and writes the HDF5 file `path` at every checkpoint and at the end. The file must not exist yet.
pub fn run_to_file(config: &Config, path: impl AsRef<Path>) -> Result<Results, Error> {
    Options::default().run_to_file(config, path)
}

/// Finishes the run in `path`. Its settings come from the file; `config` supplies only a model defined in Rust,
/// which must be the one that began the run.
pub fn resume(config: &Config, path: impl AsRef<Path>) -> Result<Results, Error> {
    Options::default().resume(config, path)
}

/// Λ(k), its slope and the rate function from the leading eigenvalue, for a model with finitely many states.
pub fn exact(config: &Config) -> Result<Results, Error> {
    Options::default().exact(config)
}
