//! The command line: a small file for each command, or for a few that are alike.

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

pub use self::context::Host;
#[cfg(feature = "python")]
pub use self::terminal::Console;

use self::arguments::{Arguments, Command};
use self::context::{Context, STOPPED};
use self::terminal::{Streams, Terminal};
use crate::commands::{Question, Stopwatch};
use crate::engine::{Alone, Ranks};
use crate::error::{Error, ErrorKind, Result};
use crate::report::Style;
use crate::stop::Limits;
use clap::{CommandFactory, Parser};
use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::sync::atomic::Ordering;

/// Runs the `fkclone` command on this process's arguments.
pub fn command_line() -> ExitCode {
    ExitCode::from(as_a_process(std::env::args_os()))
}

/// Returns the exit status.
pub fn as_a_process(words: impl Iterator<Item = OsString>) -> u8 {
    let (stopwatch, arguments) = (Stopwatch::since_launch(), Arguments::parse_from(words));
    let launched =
        |name: &str| std::env::var(name).ok().and_then(|size| size.parse::<usize>().ok()).is_some_and(|size| size > 1);
    let by_mpirun = launched("OMPI_COMM_WORLD_SIZE") || launched("PMI_SIZE");
    let by_srun = cfg!(feature = "mpi") && launched("SLURM_STEP_NUM_TASKS") && std::env::var_os("PMIX_RANK").is_some();
    // Slurm sets these for the tasks of a step whether or not they use MPI, and each may have a shard of its own.
    let is_apart = arguments.command.has_shard() && !launched("OMPI_COMM_WORLD_SIZE");
    if (by_mpirun || by_srun) && arguments.command.takes_ranks() && !is_apart {
        return on_ranks(arguments, stopwatch);
    }
    dispatch(arguments, &Alone, None, stopwatch).unwrap_or_else(|error| complain(&error))
}

/// Does a command for `host`, and returns whether it ran to its end.
#[cfg(feature = "python")]
pub fn within(host: &Host, words: Vec<OsString>) -> Result<bool> {
    let unusable = |error: clap::Error| {
        Error::input(error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: "))
    };
    let arguments = Arguments::try_parse_from(words).map_err(unusable)?;
    Ok(dispatch(arguments, &Alone, Some(host), Stopwatch::start())? != STOPPED)
}

#[cfg(feature = "mpi")]
fn on_ranks(arguments: Arguments, stopwatch: Stopwatch) -> u8 {
    use crate::run::mpi::World;
    match World::join() {
        Ok((_universe, world)) => {
            crate::memory::share(|own| world.all_gather(own));
            dispatch(arguments, &world, None, stopwatch).unwrap_or_else(|error| World::abort(complain(&error)))
        }
        Err(error) => complain(&error),
    }
}

#[cfg(not(feature = "mpi"))]
fn on_ranks(_: Arguments, _: Stopwatch) -> u8 {
    complain(&Error::input(
        "this fkclone was built without MPI; build it with `--features mpi`, or split the run with --shard",
    ))
}

fn complain(error: &Error) -> u8 {
    terminal::to_stderr(&format!("error: {error}"));
    match error.kind() {
        ErrorKind::Run => 1,
        ErrorKind::Input => 2,
        ErrorKind::Stopped => STOPPED,
    }
}

fn dispatch(arguments: Arguments, ranks: &dyn Ranks, host: Option<&Host>, stopwatch: Stopwatch) -> Result<u8> {
    let (threads, deadline) = (
        arguments.threads.map_or(0, usize::from),
        arguments.max_wall.and_then(|wall| stopwatch.wall.checked_add(wall)),
    );
    let (quiet, speaks) = (arguments.quiet, ranks.rank() == 0);
    let style = match (arguments.json, arguments.csv) {
        (true, _) => Style::Json,
        (_, true) => Style::Csv,
        _ => Style::Table,
    };
    let streams = Streams::new(speaks && !quiet && host.is_none());
    let context = &Context {
        ranks,
        terminal: Terminal { style, quiet, speaks, console: host.map_or(&streams, |host| host.console) },
        host,
        stopwatch,
        deadline,
        interrupted: OnceLock::new(),
    };
    let is_signalled = || context.interrupted.get().is_some_and(|flag| flag.load(Ordering::Relaxed));
    let is_interrupted = &|| host.map_or_else(is_signalled, |host| (host.is_interrupted)());
    let may_give_up = &|| match context.interrupted.get() {
        // Ranks stop together, between steps.
        _ if ranks.size() > 1 => false,
        Some(_) => true,
        None if host.is_some() => true,
        // A command that is still reading, or that only reads, has nothing to lose.
        None => std::process::exit(complain(&Error::stopped()).into()),
    };
    Limits { threads, deadline, is_interrupted, may_give_up }.supervise(|| execute(arguments.command, context))
}

fn execute(command: Command, context: &Context) -> Result<u8> {
    let print = |text: &str| context.terminal.console.results(text);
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
        Command::New { kind } => new::template(&kind).and_then(print),
        Command::Schema => print(&format!("{:#}\n", crate::config::Spec::schema())),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "fkclone", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    }
    .map(|()| 0)
}
