//! `check`.

use super::context::{Context, Limits};
use super::flags::Source;
use super::terminal::to_stdout;
use crate::commands::prepare;
use crate::config::event::Question;
use crate::config::{GuideChoice, Spec};
use crate::error::Result;
use crate::kernels::cpu;
use crate::report::Style;
use crate::study::{Needs, Study};
use crate::text::format::{bytes, duration};
use serde_json::json;

#[derive(clap::Args)]
pub struct Check {
    #[command(flatten)]
    source: Source,
}

/// The output is itself a config, with the estimates as comments.
pub fn check(arguments: &Check, context: &Context) -> Result<()> {
    let mut question = Question::read(&arguments.source.config, &arguments.source.set)?;
    let (has_set, has_path) = (question.has_set(), question.spec.path.is_some());
    if has_set {
        question.reach(true)?;
    }
    if has_path {
        question.transit()?;
    }
    let has_bound = question.spec.event.is_some() && !has_set;
    if (has_set || has_path) && !has_bound && question.spec.run.as_ref().is_none_or(|run| run.k.is_none()) {
        question.files.notes.iter().for_each(|note| context.terminal.note(&format!("note: {note}")));
        return print(&question.spec, None, None, "", context);
    }
    let config = arguments.source.load(context)?;
    let spec = Spec { event: question.spec.event, path: question.spec.path, ..config.spec.clone() };
    let mut spec = if has_bound { config.event()?.resolve(&spec) } else { spec };
    let (mut memory, mut seconds, mut comments) = (None, None, String::new());
    if spec.event.is_none() || spec.run.as_ref().is_some_and(|run| run.k.is_some()) {
        let (run, control) = (config.run()?, context.control(&Limits::default()));
        if spec.converge.is_some() {
            run.ladder(&spec).map_err(|error| config.locate(error))?;
        }
        let mut study = Study::new(&config, run.clone(), vec![run.clones], None)?;
        prepare(&mut study, &control)?;
        (spec, memory, seconds) = (
            run.resolve(&spec, &[]),
            Some(Needs::of(&config.model, &study.run, &study.header)?.total(1, false)),
            study.estimate_seconds(&control)?,
        );
        let proviso = match (run.target_error, &run.guide) {
            (Some(_), _) => ", and more as target_error raises the sizes",
            (None, GuideChoice::None) => "",
            (None, _) => " without the guide, which makes each jump dearer",
        };
        comments = format!(
            "\n# memory: at most about {}\n# time: about {} on {} threads ({} instructions){proviso}\n",
            bytes(memory.unwrap_or(0.0)),
            seconds.map_or("unknown".into(), duration),
            rayon::current_num_threads(),
            cpu::instructions()
        );
    }
    print(&spec, memory, seconds, &comments, context)
}

fn print(spec: &Spec, memory: Option<f64>, seconds: Option<f64>, comments: &str, context: &Context) -> Result<()> {
    let resolved = spec.to_toml()?;
    match context.terminal.style {
        Style::Json => {
            let found = json!({ "config": resolved, "memory_bytes": memory, "wall_seconds": seconds, "instructions": cpu::instructions() });
            to_stdout(&format!("{found}\n"))
        }
        _ => to_stdout(&(resolved + comments)),
    }
}
