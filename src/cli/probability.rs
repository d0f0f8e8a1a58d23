//! `probability`.

use super::context::{Context, Limits};
use super::flags::{Source, Target};
use super::reach;
use crate::config::event::{Question, missing_event};
use crate::error::Result;
use crate::report::Printed;
use crate::{rare, store};

#[derive(clap::Args)]
pub struct Probability {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    limits: Limits,
}

pub fn probability(arguments: &Probability, context: &Context) -> Result<()> {
    let question = Question::read(&arguments.source.config, &arguments.source.set)?;
    if question.spec.event.is_none() {
        return Err(question.locate(missing_event()));
    }
    if question.has_set() {
        return reach::probability(question, &arguments.source, &arguments.target, &arguments.limits, context);
    }
    let config = arguments.source.load(context)?;
    let event = config.event()?;
    let output =
        arguments.target.claim(&config.files.paths().chain([arguments.source.config.clone()]).collect::<Vec<_>>())?;
    let mut found = rare::probabilities(config.model.clone(), &event, &context.control(&arguments.limits))?;
    let warnings = config.warnings();
    found.iter_mut().for_each(|one| one.warnings.extend(warnings.iter().cloned()));
    let printed = Printed::of_probabilities(&found, event.seed, context.stopwatch.read());
    context.terminal.print(&printed)?;
    output.map_or(Ok(()), |output| {
        store::write_probabilities(&output, &event.resolve(&config.spec).to_toml()?, &found, &printed.forms)
    })
}
