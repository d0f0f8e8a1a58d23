//! `show`.

use super::context::Context;
use crate::error::Result;
use crate::estimate::{add_moments, summarise};
use crate::report::Printed;
use crate::results::Results;
use crate::store::Stored;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Show {
    /// The HDF5 file
    file: PathBuf,
    /// Print (1/t) log E exp(k·A_t) against t, pooling the replicas on the scale of Z_t
    #[arg(long)]
    moments: bool,
}

pub fn show(arguments: &Show, context: &Context) -> Result<()> {
    if let Some(forms) = Stored::printed(&arguments.file)?.filter(|_| !arguments.moments) {
        return context.terminal.console.results(&forms[context.terminal.style as usize]);
    }
    let (_, stored) = Stored::open_all(&arguments.file)?;
    let of = |stored: &Stored| {
        let mut results = summarise(&stored.record)?;
        if arguments.moments {
            add_moments(&mut results, &stored.record);
        }
        Ok(results)
    };
    let each = stored.iter().map(of).collect::<Result<Vec<_>>>()?;
    let results = Results { output: Some(stored[0].name.clone()), ..Results::joined(&each) };
    context.terminal.print(&Printed::of_results(&results))
}
