//! From the sums of the replicas to the slope, the curvature and the measures.

use super::choice::{Demand, Rows, Settled, column, settle};
use super::sums::{Block, Lagged, Series};
use super::{growth, states};
use crate::measure::quantity::Quantity;
use crate::results::Measure;
use crate::stats::growth::ENOUGH_REPLICAS;
use crate::stats::{Measured, mean};
use indexmap::IndexMap;

/// Each is `None` if the run is too short for any lag.
#[derive(Default)]
pub struct Smoothed {
    /// For each observable, the slope and its bias from a finite population.
    pub slopes: Option<(Vec<(Measured, f64)>, Settled)>,
    /// Whether a control variate has taken noise out of the first slope.
    pub has_control: bool,
    pub curvatures: Option<(Vec<Measured>, Settled)>,
    pub measures: Option<(IndexMap<String, Measure>, Settled)>,
}

/// A mean that is weighted by Z has no bias, so the plain one is off by −Cov(log Z, mean).
fn population_bias(parts: &[Block], values: &[f64]) -> f64 {
    let rates: Vec<f64> = parts.iter().map(|part| part.log_z / part.step).collect();
    let (rate, centre) = (mean(&rates), mean(values));
    let products =
        parts.iter().zip(&rates).zip(values).map(|((part, own), value)| part.step * (own - rate) * (value - centre));
    0.0 - products.sum::<f64>() / (parts.len() as f64 - 1.0)
}

/// No lag shorter than `least` is used; `fixed` is the user's own.
pub fn smooth(replicas: &[&Lagged], quantities: &[Quantity], least: f64, fixed: Option<f64>) -> Smoothed {
    let paired = replicas.len() >= ENOUGH_REPLICAS;
    let mut demand = Demand { least: fixed.unwrap_or(least), is_fixed: fixed.is_some(), paired, is_cautious: false };
    let settled = |levels: &[Vec<Block>], estimate: &dyn Fn(&[Block]) -> Rows, demand: Demand| {
        let mut estimates: Vec<Rows> = levels.iter().map(|parts| estimate(parts)).collect();
        let settled = (!levels.is_empty()).then(|| settle(levels, &estimates, demand))?;
        Some((estimates.swap_remove(settled.level), settled))
    };
    let columns = |rows: &Rows| (0..rows[0].len()).map(|place| column(rows, place)).collect::<Vec<_>>();

    let levels = Series::parts(&replicas.iter().map(|own| &own.growth).collect::<Vec<_>>());
    let has_control = levels.iter().flatten().any(growth::has_control);
    let slopes = settled(&levels, &growth::slopes, demand).map(|(rows, settled)| {
        let of = |values: &Vec<f64>| (Measured::of(values), population_bias(&levels[settled.level], values));
        (columns(&rows).iter().map(of).collect(), settled)
    });
    // The slope is the most precise of the means, so it shows a slow relaxation that the others may hide. They take at least
    // the lag that it found long enough, which is half of the one that it uses.
    if let Some((_, settled)) = slopes.as_ref().filter(|(_, settled)| fixed.is_none() && settled.level > 1) {
        demand.least = demand.least.max(0.4 * settled.lag);
    }
    let curvatures = settled(&levels, &growth::curvatures, demand)
        .map(|(rows, settled)| (columns(&rows).iter().map(|values| Measured::of(values)).collect(), settled));

    let channels = Quantity::channels(quantities);
    let levels = Series::parts(&replicas.iter().map(|own| &own.states).collect::<Vec<_>>());
    let measures = settled(&levels, &|parts| states::means(parts, channels), Demand { is_cautious: true, ..demand })
        .map(|(rows, settled)| (Quantity::report(quantities, &rows), settled));
    Smoothed { slopes, has_control, curvatures, measures }
}
