//! `probability` and `exact` on a config with `event.reach`.

use super::context::{Context, Limits};
use super::flags::{Source, Target};
use crate::config::event::{Question, Reach};
use crate::error::Result;
use crate::rare::reach::{self, Answer};
use crate::report::paths::print_answers;
use crate::store::Output;
use crate::store::answers::write_answers;

/// `None` for a config that asks about an observable.
pub fn question(source: &Source) -> Result<Option<Question>> {
    Ok(Some(Question::read(&source.config, &source.set)?).filter(Question::has_set))
}

/// Prints the notes on the files that the config names, and claims the file to write.
pub fn begin(question: &Question, source: &Source, target: &Target, context: &Context) -> Result<Option<Output>> {
    question.files.notes.iter().for_each(|note| context.terminal.note(&format!("note: {note}")));
    target.claim(&question.files.paths().chain([source.config.clone()]).collect::<Vec<_>>())
}

/// Only a sampled answer has a `seed`.
fn finish(
    question: &Question,
    reach: &Reach,
    answers: &[Answer],
    seed: Option<u64>,
    output: Option<Output>,
    context: &Context,
) -> Result<()> {
    let printed = print_answers(answers, seed, context.stopwatch.read());
    context.terminal.print(&printed)?;
    output.map_or(Ok(()), |output| {
        write_answers(
            &output,
            if seed.is_some() { "probability" } else { "exact" },
            &question.spec.to_toml()?,
            &*reach.model,
            answers,
            &printed.forms,
        )
    })
}

pub fn probability(
    mut question: Question,
    source: &Source,
    target: &Target,
    limits: &Limits,
    context: &Context,
) -> Result<()> {
    let reach = question.reach(false)?;
    let output = begin(&question, source, target, context)?;
    let answers = reach::estimate(&reach, if output.is_some() { reach.paths } else { 0 }, &context.control(limits))?;
    finish(&question, &reach, &answers, Some(reach.seed), output, context)
}

pub fn exact(mut question: Question, source: &Source, target: &Target, context: &Context) -> Result<()> {
    let reach = question.reach(true)?;
    let output = begin(&question, source, target, context)?;
    if question.spec.run.as_ref().is_some_and(|run| run.k.is_some()) {
        context.terminal.note("note: this answers `event.reach`; for Λ(k), remove the section [event]");
    }
    let answers = reach::solve(&reach).map_err(|error| question.locate(error))?;
    finish(&question, &reach, &answers, None, output, context)
}
