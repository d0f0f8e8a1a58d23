//! `run`, `converge` and `resume`.

use super::context::{Context, STOPPED};
use super::flags::{Source, Target, keep_inputs};
use super::{same_run, shard};
use crate::commands::{Destination, Studies, resume_file};
use crate::config::Config;
use crate::error::{Error, Result};

use crate::report::Printed;
use crate::results::Results;

use crate::control::Control;
use crate::record::Shard;
use crate::solve::exact_values;
use crate::store::Stored;
use crate::text::format::{bytes, shell_word};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Start {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    target: Target,
    /// Add the exact value, and the distance from it in standard errors
    #[arg(long)]
    exact: bool,
    /// Do share I (from 0) of N of the jobs; `auto` reads a Slurm job array. Needs run.seed
    #[arg(long, value_name = "I/N")]
    pub shard: Option<String>,
    /// Go on with the output file if it exists and was begun from this config; with --force, replace one that was not
    #[arg(long)]
    resume: bool,
    #[command(flatten)]
    sitting: Sitting,
}

#[derive(clap::Args)]
pub struct Resume {
    /// The HDF5 file of a run
    file: PathBuf,
    /// Extend the run to this total time
    #[arg(long, value_name = "T")]
    time: Option<f64>,
    #[command(flatten)]
    sitting: Sitting,
}

#[derive(clap::Args)]
struct Sitting {
    /// Under mpirun: spread each population over all ranks, even if each rank could hold one
    #[arg(long)]
    spread: bool,
}

impl Sitting {
    fn control<'a>(&self, context: &'a Context) -> Control<'a> {
        Control { spread: self.spread, ..context.control() }
    }
}

impl Start {
    /// Shards of one config get names of their own, unless `-o` gives one.
    fn path(&self, config: &Config, shard: Option<Shard>) -> PathBuf {
        let named =
            config.spec.output.as_ref().and_then(|output| output.file.as_ref()).map(|file| config.files.path(file));
        let stem = self.source.config.file_name().filter(|&name| name != "-").unwrap_or("fkclone".as_ref());
        let path = named.unwrap_or_else(|| PathBuf::from(stem).with_extension("h5"));
        let own = shard.map(|Shard { index, count }| path.with_extension(format!("shard-{index}-of-{count}.h5")));
        self.target.output.clone().or(own).unwrap_or(path)
    }
}

pub fn start(arguments: &Start, converge: bool, context: &Context) -> Result<u8> {
    let shard =
        arguments.shard.as_deref().map(|text| shard::parse(text, &|name| std::env::var(name).ok())).transpose()?;
    let config = arguments.source.load(|_| false, context)?;
    let mut studies = Studies::new(&config, converge, shard, &context.patient())?;
    let path = arguments.path(&config, shard);
    keep_inputs(&path, &arguments.source.inputs(&config))?;
    // The ranks follow the first, which may write the file before the others have looked for it.
    if arguments.resume && context.ranks.all_gather(vec![path.exists().into()])[0] == 1 {
        let control = arguments.sitting.control(context);
        studies.prepare(&control)?;
        let differences = same_run::differences(&Stored::open_all(&path)?.1, &studies.list, arguments.exact)?;
        // No rank replaces the file before all have read it.
        context.ranks.all_gather(Vec::new());
        match differences {
            None => {
                return conclude(&resume_file(&path, None, &context.program(), &control, context.stopwatch)?, context);
            }
            Some(_) if arguments.target.force => {}
            Some(differences) => {
                return Err(Error::input(format!(
                    "{} was begun with other settings: {differences}; restore those, or remove the file to start afresh",
                    path.display()
                )));
            }
        }
    }
    for study in studies.list.iter_mut().filter(|_| arguments.exact && context.ranks.rank() == 0) {
        let values = exact_values(study.config, &study.run().ks);
        study.header.exact = Some(values.map_err(|error| error.within("--exact"))?);
    }
    let control = arguments.sitting.control(context);
    studies.prepare(&control)?;
    let destination = Destination::claim(&path, arguments.target.force, &control)?;
    conclude(&studies.execute(&control, Some(&destination), context.stopwatch)?, context)
}

pub fn resume(arguments: &Resume, context: &Context) -> Result<u8> {
    conclude(
        &resume_file(
            &arguments.file,
            arguments.time,
            &context.program(),
            &arguments.sitting.control(context),
            context.stopwatch,
        )?,
        context,
    )
}

fn conclude(results: &Results, context: &Context) -> Result<u8> {
    context.terminal.print(&Printed::of_results(results))?;
    let [gathered, sent] = context.ranks.traffic();
    let shared = context.ranks.all_gather(vec![results.complete.into(), sent]);
    if context.ranks.size() > 1 {
        let moved: u64 = shared.iter().skip(1).step_by(2).sum();
        let traffic = format!(
            "each gathered {}, and {} of clones moved between them",
            bytes(gathered as f64),
            bytes(moved as f64)
        );
        context.terminal.note(&format!("note: {} ranks; {traffic}", context.ranks.size()));
    }
    if shared[0] == 1 {
        return Ok(0);
    }
    context.terminal.note(&format!(
        "stopped early; go on with: fkclone resume {}",
        shell_word(results.output.as_deref().unwrap_or_default())
    ));
    Ok(STOPPED)
}
