//! `path`.

use super::context::{Context, Limits};
use super::flags::{Source, Target};
use super::reach::begin;
use crate::config::event::Question;
use crate::error::Result;
use crate::model::Model;
use crate::rare::action::least_action;
use crate::report::paths::print_least_action;
use crate::store::answers::write_least_action;

#[derive(clap::Args)]
pub struct Path {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    limits: Limits,
}

pub fn path(Path { source, target, limits }: &Path, context: &Context) -> Result<()> {
    let mut question = Question::read(&source.config, &source.set)?;
    let transit = question.transit()?;
    let output = begin(&question, source, target, context)?;
    let found = least_action(&transit, &context.control(limits)).map_err(|error| question.locate(error))?;
    let printed = print_least_action(&found, &transit.diffusion.names(), context.stopwatch.read());
    context.terminal.print(&printed)?;
    output.map_or(Ok(()), |output| {
        write_least_action(&output, &question.spec.to_toml()?, &*transit.diffusion, &found, &printed.forms)
    })
}
