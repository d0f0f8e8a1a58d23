//! The measures of a long chain, from its matrix product states.

use super::channels::Channels;
use super::plan::Plan;
use super::quantity::Quantity;
use super::state::Probe;
use crate::error::{Error, Result};
use crate::exact::mps::Means;
use crate::model::StateFunction;
use crate::model::lattice::windows::{Windows, digits, patterns};
use crate::results::Measure;
use indexmap::IndexMap;
use std::ops::Range;

/// The sites that each term of an average reads. An error names the measure that is no such sum.
fn spans(quantity: &Quantity, probe: &Probe, windows: &Windows) -> Result<Vec<Range<usize>>> {
    let of_terms = || match probe {
        Probe::Values(_) | Probe::Rates(_) => Ok(Vec::new()),
        Probe::Function(StateFunction::Sum(sum)) if matches!(quantity, Quantity::Average { .. }) => {
            let mut spans: Vec<Range<usize>> = (0..sum.terms()).map(|term| term..term + 1).collect();
            for site in 0..windows.sites {
                sum.readers(site, &mut |term| spans[term] = spans[term].start.min(site)..spans[term].end.max(site + 1));
            }
            spans.iter().try_for_each(|span| patterns(windows.values, span.len()).map(drop)).map(|()| spans)
        }
        Probe::Function(StateFunction::Formula(formula)) if formula.as_constant() == Some(0.0) => Ok(Vec::new()),
        _ => Err(Error::input("matrix product states give only means of sums over the sites; use `fkclone run`")),
    };
    of_terms().map_err(|error| match quantity {
        Quantity::Average { name } => error.blaming(format!("measure.averages.{name}")),
        Quantity::Histogram { name, .. } => error.blaming(format!("measure.histograms.{name}")),
        _ => error,
    })
}

/// Refuses what [`measures`] cannot give, before any work.
pub fn check(plan: &Plan, windows: &Windows) -> Result<()> {
    plan.quantities.iter().zip(&plan.probes).try_for_each(|(quantity, probe)| spans(quantity, probe, windows).map(drop))
}

/// `means` belong to `windows` under these `tilts`.
pub fn measures(plan: &Plan, means: &Means, windows: &Windows, tilts: &[f64]) -> Result<IndexMap<String, Measure>> {
    let (mut row, mut state) = (Vec::new(), vec![0.0; windows.sites]);
    for (quantity, probe) in plan.quantities.iter().zip(&plan.probes) {
        match (probe, quantity) {
            (Probe::Function(StateFunction::Sum(sum)), Quantity::Average { name }) => {
                let mut total = 0.0;
                for (term, span) in spans(quantity, probe, windows)?.into_iter().enumerate() {
                    crate::stop::check()?;
                    let parts = means.on(span.clone());
                    for pattern in 0..patterns(windows.values, span.len())? {
                        let values = digits(pattern, windows.values);
                        state[span.clone()].iter_mut().zip(values).for_each(|(own, value)| *own = value as f64);
                        // A pattern that cannot be reached has no weight at all.
                        if let Some(weight) = Some(parts.weight(pattern, pattern)).filter(|&weight| weight != 0.0) {
                            let value = sum.term(term, &state, 0.0);
                            total += weight * value.map_err(|error| error.within(format!("the measure `{name}`")))?;
                        }
                    }
                }
                row.push(total);
            }
            (Probe::Rates(Channels::Rules { names, of_rule, .. }), _) => {
                let mut sums = [vec![0.0; names.len()], vec![0.0; names.len()]];
                means.slopes(windows, tilts, |step, both| {
                    sums.iter_mut().zip(both).for_each(|(sums, own)| sums[of_rule[step.rule]] += own)
                })?;
                row.extend(sums.concat());
            }
            (Probe::Values(_), _) => row.extend(means.profile()),
            _ => row.extend(vec![0.0; quantity.raw_size()]),
        }
    }
    Ok(Quantity::report(&plan.quantities, row))
}
