//! The flags that several commands share.

use super::context::Context;
use crate::config::{AsksOfStates, Config};
use crate::error::{Error, Result};
use crate::store::Output;
use clap::{Args, ValueHint};
use std::path::PathBuf;

#[derive(Args)]
pub struct Source {
    /// The TOML config; `-` reads it from standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub config: PathBuf,
    /// Change a key; the value is TOML, and a bare word is a string
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl Source {
    /// Also prints the notes on the files that the config names.
    pub fn load(&self, asks_of_states: AsksOfStates, context: &Context) -> Result<Config> {
        let config = match context.host {
            Some(host) => Config::of_program(host.config, host.program, asks_of_states),
            None => Config::load(&self.config, &self.set, asks_of_states),
        }?;
        config.files.notes.iter().for_each(|note| context.terminal.note(&format!("note: {note}")));
        Ok(config)
    }

    pub fn inputs(&self, config: &Config) -> Vec<PathBuf> {
        config.files.paths().chain([self.config.clone()]).collect()
    }
}

#[derive(Args)]
pub struct Target {
    /// The file to write
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long)]
    pub force: bool,
}

impl Target {
    /// The file, if one is asked for. It may not be one of the `inputs`.
    pub fn claim(&self, inputs: &[PathBuf]) -> Result<Option<Output>> {
        self.output
            .as_ref()
            .map(|path| keep_inputs(path, inputs).and_then(|()| Output::claim(path, self.force)))
            .transpose()
    }

    pub fn name(&self) -> Option<String> {
        self.output.as_ref().map(|path| path.display().to_string())
    }
}

pub fn keep_inputs(output: &std::path::Path, inputs: &[PathBuf]) -> Result<()> {
    match output
        .canonicalize()
        .is_ok_and(|real| inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == real)))
    {
        true => {
            Err(Error::input(format!("{} is an input of this command; choose another file with -o", output.display())))
        }
        false => Ok(()),
    }
}
