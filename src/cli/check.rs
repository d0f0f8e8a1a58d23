//! `check`.

use super::context::Context;
use super::flags::Source;
use crate::commands::Studies;
use crate::config::Spec;
use crate::config::event::{Event, Reach, Transit};
use crate::error::Result;
use crate::kernels::cpu;
use crate::report::Style;
use crate::run::forecast;
use crate::text::format::{bytes, duration};
use serde_json::json;

#[derive(clap::Args)]
pub struct Check {
    #[command(flatten)]
    source: Source,
}

fn asks_only_of_states(spec: &Spec) -> bool {
    (spec.has_set() || spec.path.is_some() && spec.event.is_none()) && !spec.has_tilts()
}

/// The output is itself a config, with the estimates as comments.
pub fn check(arguments: &Check, context: &Context) -> Result<()> {
    let config = arguments.source.load(asks_only_of_states, context)?;
    let mut spec = config.spec.clone();
    for point in config.studies() {
        let mut own = point.spec.clone();
        let mut check = || {
            match own.event {
                None => {}
                Some(_) if own.has_set() => _ = Reach::check(point, &mut own, true)?,
                Some(_) => _ = Event::check(&mut own)?,
            }
            own.path.is_some().then(|| Transit::check(&mut own, &point.model)).transpose().map(drop)
        };
        check().map_err(|error| point.locate(error))?;
        // Defaults may differ from one point of a scan to the next.
        if config.points.is_empty() {
            spec = own;
        }
    }
    let (mut memory, mut seconds, mut kernel, mut comments) = (None, None, None, String::new());
    if spec.event.is_none() && spec.path.is_none() || spec.has_tilts() {
        let (run, control) = (config.run()?, context.control());
        if spec.converge.is_some() {
            run.ladder(&spec).map_err(|error| config.locate(error))?;
        }
        let mut studies = Studies::new(&config, false, None, &control)?;
        (memory, seconds) = (Some(studies.prepare(&control)?), forecast(&studies.list, &control)?);
        let (name, reason) = studies.list[0].kernel_name()?;
        let why = reason.as_ref().map_or(String::new(), |reason| format!(", because {reason}"));
        kernel = Some((name, reason));
        // A key that is written out is no longer the target's to choose.
        if run.target_error.is_none() {
            spec = run.resolve(&spec, &[]);
        }
        let threads = match rayon::current_num_threads() {
            1 => "1 thread".into(),
            count => format!("{count} threads"),
        };
        comments = format!(
            "\n# kernel: {name}{why}\n# memory: at most about {}\n# time: {} on {threads} ({} instructions)\n",
            bytes(memory.unwrap_or(0.0)),
            seconds.map_or("unknown".into(), |seconds| format!("about {}", duration(seconds))),
            cpu::instructions()
        );
    }

    let resolved = spec.to_toml()?;
    match context.terminal.style {
        Style::Json => {
            let (kernel, reason) = kernel.unzip();
            let found = json!({ "config": resolved, "kernel": kernel, "kernel_reason": reason.flatten(), "memory_bytes": memory, "wall_seconds": seconds, "instructions": cpu::instructions() });
            context.terminal.console.results(&format!("{found}\n"))
        }
        _ => context.terminal.console.results(&(resolved + &comments)),
    }
}
