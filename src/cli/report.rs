//! `report`.

use super::context::Context;
use super::flags::{Target, keep_inputs};
use crate::commands::summarise_all;
use crate::config::Config;
use crate::error::Result;
use crate::report::paths::paths_page;
use crate::report::{ExactCurve, page, page_of_points};
use crate::results::Results;
use crate::solve::exact_curve;
use crate::store::answers::read_kept;
use crate::store::{Output, Stored};
use std::path::{Path, PathBuf};

/// The exact curve is drawn for models of up to this many states, which takes a second or two.
const CHEAP_STATES: usize = 5000;
/// The same where each point takes an integration over a period.
const CHEAP_PERIODIC_STATES: usize = 200;

const MOST_EXACT_CURVES: usize = 8;

#[derive(clap::Args)]
pub struct Report {
    /// The HDF5 file of any command. The page is written to the same name with .html, unless -o gives another
    file: PathBuf,
    #[command(flatten)]
    target: Target,
}

/// (k, Λ, Λ′) over the range of `ks` and 0.
fn stored_curve(stored: &Stored, ks: impl Iterator<Item = f64>) -> Result<Vec<(f64, f64, f64)>> {
    let settings = &stored.record.header.settings;
    let config = Config::stored(&settings.text, &settings.spec, stored.files()?)?;
    let (low, high) = ks.fold((0.0f64, 0.0f64), |(low, high), k| (low.min(k), high.max(k)));
    let most = if config.model.period().is_some() { CHEAP_PERIODIC_STATES } else { CHEAP_STATES };
    exact_curve(&config, low, high, most)
}

fn page_of_runs(name: &str, file: &Path) -> Result<String> {
    let (whole, stored) = Stored::open_all(file)?;
    let results = Results { output: None, ..summarise_all(&stored)? };
    let curve = |own: &Stored| {
        let (header, run) = (&own.record.header, own.record.header.run());
        // Most models have no exact curve, and the page does without, or with the values of `--exact`.
        let points =
            stored_curve(own, run.ks.iter().copied()).ok().filter(|points| !points.is_empty()).unwrap_or_else(|| {
                let mut known = Vec::from_iter(
                    run.ks.iter().zip(header.exact.iter().flatten()).map(|(&k, &scgf)| (k, scgf, f64::NAN)),
                );
                known.sort_by(|a, b| a.0.total_cmp(&b.0));
                known
            });
        ExactCurve { scan: header.point.as_ref().map(|point| point.scanned.clone()).unwrap_or_default(), points }
    };
    let is_single =
        |own: &&Stored| own.record.header.settings.spec.observables.len() <= 1 && stored.len() <= MOST_EXACT_CURVES;
    let exact: Vec<_> = stored.iter().filter(is_single).map(curve).collect();
    match whole {
        Some(config) => page_of_points(name, &config, &results, &exact),
        None => page(name, &stored[0].record, &results, &exact),
    }
}

pub fn report(Report { file, target }: &Report, context: &Context) -> Result<()> {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let html = read_kept(file)?.map_or_else(|| page_of_runs(&name, file), |kept| paths_page(&name, &kept))?;
    let path = target.output.clone().unwrap_or_else(|| file.with_extension("html"));
    keep_inputs(&path, std::slice::from_ref(file))?;
    Output::claim(&path, target.force)?.write_text(&html)?;
    context.terminal.note(&format!("wrote {}", path.display()));
    Ok(())
}
