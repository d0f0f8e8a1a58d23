//! `metropolis`.

use super::context::{Context, Limits};
use super::flags::{Source, Target};
use crate::config::event::PathSampling;
use crate::error::Result;
use crate::rare::metropolis::sample;
use crate::report::paths::print_sampled;
use crate::store::answers::write_sampled;

#[derive(clap::Args)]
pub struct Metropolis {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    limits: Limits,
}

pub fn metropolis(Metropolis { source, target, limits }: &Metropolis, context: &Context) -> Result<()> {
    let mut config = source.load(context)?;
    let wanted = PathSampling::check(&mut config.spec).map_err(|error| config.locate(error))?;
    let output = target.claim(&config.files.paths().chain([source.config.clone()]).collect::<Vec<_>>())?;
    let mut sampled = sample(&config.model, &wanted, &context.control(limits)).map_err(|error| config.locate(error))?;
    let warnings = config.warnings();
    sampled.results.iter_mut().for_each(|result| result.warnings.extend(warnings.iter().cloned()));
    let printed = print_sampled(&sampled, &wanted, context.stopwatch.read());
    context.terminal.print(&printed)?;
    output.map_or(Ok(()), |output| write_sampled(&output, &config.spec.to_toml()?, &sampled, &printed.forms))
}
