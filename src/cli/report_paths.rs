//! `report` on a file of `probability`, `path` or `metropolis`.

use super::context::Context;
use super::flags::{Target, keep_inputs};
use crate::error::{Error, Result};
use crate::report::paths::paths_page;
use crate::store::Output;
use crate::store::other::read_kept;
use std::path::PathBuf;

/// The flags of `report`.
#[derive(clap::Args)]
pub struct ReportPaths {
    file: PathBuf,
    #[command(flatten)]
    target: Target,
}

/// `None` for any other file.
pub fn report(ReportPaths { file, target }: &ReportPaths, context: &Context) -> Result<Option<()>> {
    let Some(kept) = read_kept(file)? else { return Ok(None) };
    let path = target.output.clone().unwrap_or_else(|| file.with_extension("html"));
    keep_inputs(&path, std::slice::from_ref(file))?;
    let output = Output::claim(&path, target.force)?;
    let html = paths_page(&file.file_name().unwrap_or_default().to_string_lossy(), &kept)?;
    output.replace(|temporary| std::fs::write(temporary, html).map_err(|error| Error::run(error.to_string())))?;
    context.terminal.note(&format!("wrote {}", path.display()));
    Ok(Some(()))
}
