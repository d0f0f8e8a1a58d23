//! The commands and their flags.

use super::{answer, check, empirical, merge, report, run, show};
use clap::{Parser, Subcommand};
use std::time::Duration;

const EXAMPLES: &str = "Examples:
  fkclone new exclusion > ring.toml     a commented config to start from
  fkclone run ring.toml                 print Λ(k) and write ring.h5
  fkclone report ring.h5                plots, in ring.html

Exit status: 0 done, 1 failed while running, 2 bad usage or input, 3 stopped early and can be resumed.";

/// Large deviations of Markov processes: Λ(k) = lim (1/t) log E exp(k·A_t), by cloning.
#[derive(Parser)]
#[command(name = "fkclone", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Threads to use [default: all cores]. Results do not depend on it
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096), display_order = 100)]
    pub threads: Option<u16>,
    /// Stop after this long, with what there is
    #[arg(long, global = true, value_name = "SECONDS", value_parser = seconds, display_order = 100)]
    pub max_wall: Option<Duration>,
    /// Print the results as one JSON object
    #[arg(long, global = true, conflicts_with = "csv", display_order = 100)]
    pub json: bool,
    /// Print the results as CSV
    #[arg(long, global = true, display_order = 100)]
    pub csv: bool,
    /// No progress bar or notes; results and warnings are still printed
    #[arg(long, short, global = true, display_order = 100)]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Estimate Λ(k) with a population of clones, and write an HDF5 file
    #[command(
        after_help = "Examples:\n  fkclone run ring.toml --set run.clones=4096 --set run.selection=resample\n  fkclone run ring.toml --shard 0/4 --max-wall 3600"
    )]
    Run(run::Start),
    /// Λ(k) as the leading eigenvalue, or the answer to `event.reach`, where the states can be listed
    #[command(after_help = "Example:\n  fkclone exact ring.toml --set model.sites=16 --set model.particles=8")]
    Exact(answer::Exact),
    /// Run a ladder of N, read it at a ladder of t, and extrapolate
    #[command(after_help = "Example:\n  fkclone converge ring.toml --set 'converge.clones=[32, 64, 128, 256]'")]
    Converge(run::Start),
    /// The probability of the rare event in [event], or the mean time to reach a set
    #[command(after_help = "Example:\n  fkclone probability event.toml --set 'event.time=[10, 100, 1000]'")]
    Probability(answer::Ask),
    /// The path of least action of a diffusion, to the state in [path]
    #[command(after_help = "Example:\n  fkclone path wells.toml --set path.time=20 -o wells.h5")]
    Path(answer::Ask),
    /// Sample whole paths with the weight exp(k·A), as a check on cloning at a finite time
    #[command(after_help = "Example:\n  fkclone metropolis ring.toml --set run.time=10")]
    Metropolis(answer::Ask),
    /// Λ(k) from a measured series
    #[command(
        after_help = "Examples:\n  fkclone empirical flux.csv --column current --block 50 --k -1,0.5,1\n  fkclone empirical flux.h5 --dataset /probe/current"
    )]
    Empirical(empirical::Empirical),
    /// Go on with a stopped run, or extend a finished one
    #[command(after_help = "Examples:\n  fkclone resume ring.h5\n  fkclone resume ring.h5 --time 1000")]
    Resume(run::Resume),
    /// Join shards, or independent runs of one model
    #[command(after_help = "Example:\n  fkclone merge ring.shard-*.h5 -o ring.h5")]
    Merge(merge::Merge),
    /// Print the stored results, finished or not
    #[command(after_help = "Example:\n  fkclone show ring.h5 --moments --csv")]
    Show(show::Show),
    /// Write one self-contained page of plots
    #[command(after_help = "Example:\n  fkclone report ring.h5 -o ring.html")]
    Report(report::Report),
    /// Validate a config; print it resolved, with the memory and time that it needs
    #[command(after_help = "Example:\n  fkclone check ring.toml --set run.clones=1e6")]
    Check(check::Check),
    /// Print a commented config that runs as it is
    #[command(after_help = "Example:\n  fkclone new network > gene.toml")]
    New {
        /// The kind of model; lattice-2d and graph show rules on other geometries
        #[arg(ignore_case = true, value_parser = super::new::TEMPLATES.iter().map(|(name, _)| *name).collect::<Vec<_>>())]
        kind: String,
    },
    /// Print the JSON Schema of a config, for editors
    #[command(after_help = "Example:\n  fkclone schema > fkclone.schema.json")]
    Schema,
    /// Print shell completions
    #[command(after_help = "Example:\n  source <(fkclone completions bash)")]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    pub fn has_shard(&self) -> bool {
        matches!(self, Self::Run(own) | Self::Converge(own) if own.shard.is_some())
    }

    /// Whether the ranks of `mpirun` work on it together.
    pub fn takes_ranks(&self) -> bool {
        matches!(self, Self::Run(_) | Self::Converge(_) | Self::Resume(_))
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("expected a number of seconds that is not negative")
}
