//! `exact`.

use super::context::Context;
use super::flags::{Source, Target};
use super::reach;
use crate::error::Result;
use crate::report::Printed;
use crate::results::Results;
use crate::{commands, scans, store};

#[derive(clap::Args)]
pub struct Exact {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    target: Target,
}

pub fn exact(arguments: &Exact, context: &Context) -> Result<()> {
    if let Some(question) = reach::question(&arguments.source)? {
        return reach::exact(question, &arguments.source, &arguments.target, context);
    }
    let config = arguments.source.load(context)?;
    let output =
        arguments.target.claim(&config.files.paths().chain([arguments.source.config.clone()]).collect::<Vec<_>>())?;
    if !config.points.is_empty() {
        let results = Results { output: arguments.target.name(), ..scans::solve_all(&config, context.stopwatch)? };
        let printed = Printed::of_results(&results);
        context.terminal.print(&printed)?;
        return output.map_or(Ok(()), |output| {
            store::write_exact_points(&output, &config.spec.to_toml()?, &results, &printed.forms)
        });
    }
    let (solved, mut results) = commands::solve(&config, output.is_some(), context.stopwatch)?;
    results.output = arguments.target.name();
    let printed = Printed::of_results(&results);
    context.terminal.print(&printed)?;
    output.map_or(Ok(()), |output| {
        store::write_exact(&output, &config.spec.to_toml()?, &*config.model, &solved, &results, &printed.forms)
    })
}
