//! What the exact solver gives beyond Λ: its curvature, the gap, the slopes of several observables, and the measures.

use super::solved::{Solved, solve_at};
use crate::config::{Config, Tilting};
use crate::error::Result;
use crate::exact::gap;
use crate::measure::exact::means;
use crate::model::{Graph, MOST_STATES};
use crate::results::Estimate;
use rayon::prelude::*;

/// The curvature and the gap take further eigenvalues. Past this many states, or the next with a period, they have to be
/// asked for by a `[measure]`.
const CHEAP_STATES: usize = 20_000;
const CHEAP_PERIODIC_STATES: usize = 200;
const MOST_REFINEMENTS: usize = 6;

/// The change of k that changes the tilted rates by a factor of about e.
pub fn unit_of_k(graph: &Graph) -> f64 {
    let largest = |values: &[f64]| values.iter().fold(0.0, |largest: f64, own| largest.max(own.abs()));
    // A constant in f only shifts Λ.
    let varying = Vec::from_iter(graph.state_terms.iter().map(|term| term - graph.state_terms[0]));
    let size = largest(&graph.increments).max(largest(&varying) / largest(&graph.rates));
    if size.is_normal() { 1.0 / size } else { 1.0 }
}

/// The derivative of `slope` at 0. The step shrinks until two central differences agree, as it must near a transition.
fn derivative(slope: impl Fn(f64) -> Result<f64> + Sync, unit: f64, is_cheap: bool) -> Option<f64> {
    let difference = |step: f64| {
        let (above, below) = rayon::join(|| slope(step), || slope(-step));
        Some((above.ok()? - below.ok()?) / (2.0 * step))
    };
    if !is_cheap {
        return difference(1e-5 * unit);
    }
    let (mut step, mut best) = (1e-3 * unit, (f64::INFINITY, None));
    let mut coarse = difference(step)?;
    for _ in 0..MOST_REFINEMENTS {
        step /= 8.0;
        let fine = difference(step)?;
        let change = (fine - coarse).abs() / fine.abs().max(f64::MIN_POSITIVE);
        if change < best.0 {
            best = (change, Some(fine + (fine - coarse) / 63.0));
        }
        if change < 1e-4 {
            break;
        }
        coarse = fine;
    }
    best.1
}

/// `solved` has kept its eigenvectors if the config asks for anything.
pub fn add_exact_means(estimates: &mut [Estimate], config: &Config, solved: &Solved) -> Result<()> {
    let (tilting, model, space) = (Tilting::of(&config.spec)?, &*config.model, &solved.space);
    let is_cheap = space.graph.states() <= if model.period().is_some() { CHEAP_PERIODIC_STATES } else { CHEAP_STATES };
    let unit = unit_of_k(&space.graph);
    let curvature = |k: f64, observable: usize| match tilting.names.len() {
        0 | 1 => derivative(|step| Ok(solve_at(model, space, k + step)?.slope), unit, is_cheap),
        _ => {
            let slope = |step: f64| {
                let mut tilts = tilting.tilts_at(k);
                tilts[observable] += step;
                let shifted = config.tilted_by(&tilts)?;
                let Solved { space, ks, solutions } = Solved::new(&shifted, shifted.ks()?, MOST_STATES, true)?;
                Ok(means(&*shifted.model, &shifted.plan, &space, (ks[0], &solutions[0]), None)?.slopes[observable])
            };
            derivative(slope, 1.0, is_cheap)
        }
    };
    estimates.par_iter_mut().zip(&solved.solutions).try_for_each(|(estimate, solution)| {
        let (k, mut slopes) = (estimate.k, vec![solution.slope]);
        let is_wanted = (is_cheap || config.spec.measure.is_some()) && !solution.corner;
        let each = (0..tilting.names.len().max(1))
            .map(|observable| Some((is_wanted.then(|| curvature(k, observable))??, None)));
        let curvatures: Vec<(f64, Option<f64>)> = each.collect::<Option<_>>().unwrap_or_default();
        estimate.curvature = curvatures.first().map(|own| own.0);
        if (is_cheap || config.spec.measure.is_some()) && model.period().is_none() {
            estimate.gap = gap(&space.graph, k)?;
        }
        if config.plan.is_asked_for {
            let ties = estimate.gap.is_some_and(|gap| gap <= 1e-9 * solution.scgf.abs());
            let found = means(
                model,
                &config.plan,
                space,
                (k, solution),
                ties.then(|| config.plan.symmetries(&config.model)).flatten(),
            )?;
            estimate.set_measures(found.measures);
            slopes = if found.slopes.is_empty() { slopes } else { found.slopes };
        }
        if !tilting.names.is_empty() {
            let slopes: Vec<_> = slopes.into_iter().map(|slope| (slope, None)).collect();
            estimate.name_observables(&tilting.names, &tilting.tilts_at(k), &slopes, &curvatures);
        }
        Ok(())
    })
}
