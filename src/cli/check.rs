//! `check`.

use super::context::{Context, Limits};
use super::flags::Source;
use super::terminal::to_stdout;
use crate::config::event::Question;
use crate::config::{GuideChoice, Spec};
use crate::error::Result;
use crate::kernels::cpu;
use crate::report::Style;
use crate::scans::Studies;
use crate::study::Needs;
use crate::text::format::{bytes, duration};
use serde_json::json;

const MOST_TIMED: usize = 6;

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
        let mut studies = Studies::new(&config, false, None, context.ranks)?;
        studies.prepare(&control)?;
        let needs = studies.list.iter().map(|study| Needs::of(&study.config.model, &study.run, &study.header));
        memory =
            needs.collect::<Result<Vec<_>>>()?.into_iter().reduce(Needs::beside).map(|needs| needs.total(1, false));
        // A few points of a scan stand for all.
        let timed: Vec<_> = studies.list.iter().step_by(studies.list.len().div_ceil(MOST_TIMED)).collect();
        let each = timed.iter().map(|study| study.estimate_seconds(&control)).collect::<Result<Vec<_>>>()?;
        seconds = each.into_iter().sum::<Option<f64>>().map(|sum| sum * studies.list.len() as f64 / timed.len() as f64);
        // A key that is written out is no longer the target's to choose.
        if run.target_error.is_none() {
            spec = run.resolve(&spec, &[]);
        }
        let proviso = match (run.target_error, &run.guide) {
            (Some(_), _) => " at the sizes that target_error begins with, which it may raise or lower",
            (None, GuideChoice::None) => "",
            (None, _) => " without the guide, which makes each jump dearer",
        };
        let threads = match rayon::current_num_threads() {
            1 => "1 thread".into(),
            count => format!("{count} threads"),
        };
        comments = format!(
            "\n# memory: at most about {}\n# time: about {} on {threads} ({} instructions){proviso}\n",
            bytes(memory.unwrap_or(0.0)),
            seconds.map_or("unknown".into(), duration),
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
