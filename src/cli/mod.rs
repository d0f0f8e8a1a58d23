//! The command line: a small file for each command.

mod answer;
mod arguments;
mod check;
mod context;
mod empirical;
mod flags;
mod merge;
mod new;
mod report;
mod run;
mod same_run;
mod shard;
mod show;
mod terminal;

use self::arguments::{Arguments, Command};
use self::context::{Context, STOPPED};
use self::terminal::Terminal;
use crate::commands::{Question, Stopwatch};
use crate::engine::{Alone, Ranks};
use crate::error::{Error, ErrorKind, Result};
use crate::stop::Limits;
use clap::{CommandFactory, Parser};
use std::process::ExitCode;
use std::sync::OnceLock;
use std::sync::atomic::Ordering;

/// Runs the `fkclone` command on this process's arguments.
pub fn command_line() -> ExitCode {
    let stopwatch = Stopwatch::since_launch();
    let arguments = Arguments::parse();
    let launched =
        |name: &str| std::env::var(name).ok().and_then(|size| size.parse::<usize>().ok()).is_some_and(|size| size > 1);

    let by_mpirun = launched("OMPI_COMM_WORLD_SIZE") || launched("PMI_SIZE");
    let by_srun = cfg!(feature = "mpi") && launched("SLURM_STEP_NUM_TASKS") && std::env::var_os("PMIX_RANK").is_some();
    if (by_mpirun || by_srun) && arguments.command.takes_ranks() {
        return on_ranks(arguments, stopwatch);
    }
    ExitCode::from(dispatch(arguments, &Alone, stopwatch).unwrap_or_else(|error| complain(&error)))
}

#[cfg(feature = "mpi")]
fn on_ranks(arguments: Arguments, stopwatch: Stopwatch) -> ExitCode {
    use crate::run::mpi::World;
    match World::join() {
        Ok((_universe, world)) => ExitCode::from(
            dispatch(arguments, &world, stopwatch).unwrap_or_else(|error| World::abort(complain(&error))),
        ),
        Err(error) => ExitCode::from(complain(&error)),
    }
}

#[cfg(not(feature = "mpi"))]
fn on_ranks(_: Arguments, _: Stopwatch) -> ExitCode {
    ExitCode::from(complain(&Error::input(
        "this fkclone was built without MPI; build it with `--features mpi`, or split the run with --shard",
    )))
}

fn complain(error: &Error) -> u8 {
    terminal::to_stderr(&format!("error: {error}"));
    match error.kind() {
        ErrorKind::Run => 1,
        ErrorKind::Input => 2,
        ErrorKind::Stopped => STOPPED,
    }
}

fn dispatch(arguments: Arguments, ranks: &dyn Ranks, stopwatch: Stopwatch) -> Result<u8> {
    let (threads, deadline) = (
        arguments.threads.map_or(0, usize::from),
        arguments.max_wall.and_then(|wall| stopwatch.wall.checked_add(wall)),
    );
    let context = &Context {
        ranks,
        terminal: Terminal::new((arguments.json, arguments.csv), arguments.quiet, ranks.rank() == 0),
        stopwatch,
        deadline,
        interrupted: OnceLock::new(),
    };
    let is_interrupted = &|| context.interrupted.get().is_some_and(|flag| flag.load(Ordering::Relaxed));
    let may_give_up = &|| match context.interrupted.get() {
        // Ranks stop together, between steps.
        _ if ranks.size() > 1 => false,
        Some(_) => true,
        // A command that is still reading, or that only reads, has nothing to lose.
        None => std::process::exit(complain(&Error::stopped()).into()),
    };
    Limits { threads, deadline, is_interrupted, may_give_up }.supervise(|| execute(arguments.command, context))
}

fn execute(command: Command, context: &Context) -> Result<u8> {
    match command {
        Command::Run(own) => return run::start(&own, false, context),
        Command::Converge(own) => return run::start(&own, true, context),
        Command::Resume(own) => return run::resume(&own, context),
        Command::Exact(own) => return answer::exact(&own, context),
        Command::Path(own) => return answer::answer(Question::Path, &own, context),
        Command::Metropolis(own) => return answer::answer(Question::Metropolis, &own, context),
        Command::Probability(own) => return answer::answer(Question::Probability, &own, context),
        Command::Empirical(own) => empirical::empirical(&own, context),
        Command::Merge(own) => merge::merge(&own, context),
        Command::Show(own) => show::show(&own, context),
        Command::Report(own) => report::report(&own, context),
        Command::Check(own) => check::check(&own, context),
        Command::New { kind } => new::template(&kind).and_then(terminal::to_stdout),
        Command::Schema => terminal::to_stdout(&format!("{:#}\n", crate::config::Spec::schema())),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "fkclone", &mut script);
            terminal::to_stdout(&String::from_utf8_lossy(&script))
        }
    }
    .map(|()| 0)
}
