//! `exact`, `probability`, `path` and `metropolis`.

use super::context::{Context, STOPPED};
use super::flags::{Source, Target};
use crate::commands::Question;
use crate::error::Result;

#[derive(clap::Args)]
pub struct Ask {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    target: Target,
}

pub fn answer(question: Question, Ask { source, target }: &Ask, context: &Context) -> Result<u8> {
    let config = source.load(question.asks_of_states(), context)?;
    let (control, output) = (context.control(), target.claim(&source.inputs(&config))?);
    if question == Question::Exact
        && config.spec.has_set()
        && config.spec.run.as_ref().is_some_and(|run| run.k.is_some())
    {
        context.terminal.note("note: this answers `event.reach`; for Λ(k), remove the section [event]");
    }
    let printed = question
        .answer(&config, (&control, context.stopwatch), output.as_ref(), |printed| context.terminal.print(printed))?;
    // The sampling methods have an estimate, with its error, whenever they stop.
    Ok(if question == Question::Exact && !printed.is_complete() { STOPPED } else { 0 })
}
