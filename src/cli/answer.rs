//! `exact`, `probability`, `path` and `metropolis`.

use super::context::{Context, STOPPED};
use super::flags::{Source, Target, keep_inputs};
use crate::commands::{Question, exact_tilts};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::solve::doob_config;
use crate::store::Output;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Ask {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct Exact {
    #[command(flatten)]
    ask: Ask,
    /// Write the process that makes each k typical, as a config of kind `chain`
    #[arg(long, value_name = "FILE")]
    doob: Option<PathBuf>,
}

pub fn exact(Exact { ask, doob }: &Exact, context: &Context) -> Result<u8> {
    let config = ask.source.load(Question::Exact.asks_of_states(), context)?;
    if config.spec.has_set() && doob.is_some() {
        return Err(Error::input("--doob needs a tilt, and this config asks about a set; remove the section [event]"));
    }
    if config.spec.has_set() && config.spec.has_tilts() {
        context.terminal.note("note: this answers the section [event]; for Λ(k), remove it");
    }
    if let Some(path) = doob {
        let points =
            config.studies().iter().map(|point| Ok((point, exact_tilts(point)?))).collect::<Result<Vec<_>>>()?;
        let (text, beside) = doob_config(&points, &path.file_stem().unwrap_or_default().to_string_lossy())?;
        let files = [(path.clone(), text)]
            .into_iter()
            .chain(beside.into_iter().map(|(name, text)| (path.with_file_name(name), text)));
        let claim = |(path, text): (PathBuf, String)| {
            keep_inputs(&path, &ask.source.inputs(&config))?;
            Ok((Output::claim(&path, ask.target.force)?, text))
        };
        files
            .map(claim)
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .try_for_each(|(output, text)| output.write_text(&text))?;
        context.terminal.note(&format!("wrote {}", path.display()));
    }
    of_config(Question::Exact, &config, ask, context)
}

pub fn answer(question: Question, ask: &Ask, context: &Context) -> Result<u8> {
    of_config(question, &ask.source.load(question.asks_of_states(), context)?, ask, context)
}

fn of_config(question: Question, config: &Config, Ask { source, target }: &Ask, context: &Context) -> Result<u8> {
    let (control, output) = (context.control(), target.claim(&source.inputs(config))?);
    let printed = question
        .answer(config, (&control, context.stopwatch), output.as_ref(), |printed| context.terminal.print(printed))?;
    // The sampling methods have an estimate, with its error, whenever they stop.
    Ok(if question == Question::Exact && !printed.is_complete() { STOPPED } else { 0 })
}
