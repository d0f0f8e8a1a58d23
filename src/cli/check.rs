//! `check`.

use super::context::{Context, Limits};
use super::flags::Source;
use super::terminal::to_stdout;
use crate::commands::prepare;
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
    let config = arguments.source.load(context)?;
    let mut spec: Spec =
        if config.spec.event.is_some() { config.event()?.resolve(&config.spec) } else { config.spec.clone() };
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
    let resolved = spec.to_toml()?;
    match context.terminal.style {
        Style::Json => {
            let found = json!({ "config": resolved, "memory_bytes": memory, "wall_seconds": seconds, "instructions": cpu::instructions() });
            to_stdout(&format!("{found}\n"))
        }
        _ => to_stdout(&(resolved + &comments)),
    }
}
