//! `run.target_error` and `run.targets`.

use super::spec::Spec;
use super::values::positive;
use crate::error::{Error, Result};
use crate::text::suggest;

const OWN_NAMES: [&str; 9] =
    ["scgf", "slope", "curvature", "rate", "profile", "correlation", "structure_factor", "flux", "rate_factor"];

/// The name of each result that has a target, with that target.
pub fn targets(spec: &Spec) -> Result<Vec<(String, f64)>> {
    let Some(run) = &spec.run else { return Ok(Vec::new()) };
    let named = spec.measure.iter().flat_map(|own| {
        let averages = own.averages.iter().flat_map(|all| all.keys());
        averages.chain(own.histograms.iter().flat_map(|all| all.keys())).map(String::as_str)
    });
    let known: Vec<&str> = named.chain(OWN_NAMES).collect();
    let of_scgf = run.target_error.map(|error| positive("run.target_error", error)).transpose()?;
    let mut targets = Vec::from_iter(of_scgf.map(|error| ("scgf".to_string(), error)));
    for (written, &error) in run.targets.iter().flatten() {
        let key = format!("run.targets.{written}");
        let own = OWN_NAMES.into_iter().find(|own| own.eq_ignore_ascii_case(written));
        let fault = match own.or(known.iter().copied().find(|own| own == written)) {
            None => format!("no result or measure has this name; {}", suggest(written, known.iter().copied())),
            Some(name) if targets.iter().any(|own| own.0 == name) => "has a target already; remove one".into(),
            Some(name) => {
                targets.push((name.into(), positive(&key, error)?));
                continue;
            }
        };
        return Err(Error::at(key, fault));
    }
    Ok(targets)
}

/// Has all that a target names measured.
pub fn measure_targets(spec: &mut Spec) -> Result<()> {
    for (name, _) in targets(spec)?.into_iter().filter(|own| own.0 != "scgf") {
        let measure = spec.measure.get_or_insert_default();
        let flag = match name.as_str() {
            "curvature" => &mut measure.curvature,
            "profile" => &mut measure.profile,
            "correlation" | "structure_factor" => &mut measure.correlation,
            "flux" | "rate_factor" => &mut measure.flux,
            _ => continue,
        };
        if !*flag.get_or_insert(true) {
            return Err(Error::at(format!("run.targets.{name}"), "is turned off in [measure]; remove one of the two"));
        }
    }
    Ok(())
}
