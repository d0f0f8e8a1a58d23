//! The exact guide: the right eigenvector, under which V_u is the constant Λ.

use super::{Function, Guidable, Guide};
use crate::engine::Kernel;
use crate::error::Result;
use crate::exact::{Solution, StateSpace, solve};
use std::sync::Arc;

/// A guide must be positive, so states from which the leading class is out of reach get this much less than the rest.
const LOG_FLOOR: f64 = -30.0;

/// The guide at k and the solution that it comes from; an error if there are more than `most` states.
pub fn eigenvector_guide(subject: &Guidable, k: f64, most: usize) -> Result<(Guide, Solution)> {
    let space = subject.space(most)?;
    let solution = solve(&space.graph, k)?;
    solution.check_cap(&space.at_cap, k)?;
    let floor = solution.log_right.iter().copied().filter(|log| log.is_finite()).fold(0.0, f64::min) + LOG_FLOOR;
    let logs: Vec<f64> = solution.log_right.iter().map(|log| log.max(floor)).collect();
    let mut guide = Guide { function: Function::Tabulated(Arc::new(logs.clone())), used: true, ..Guide::default() };

    let width = subject.model.width();
    let plain = solution.log_left.iter().copied();
    guide.variance_before = Some(variance(&space, width, &*subject.model.clone().tilt(k)?, plain.clone())?);
    let guided = plain.zip(logs).map(|(left, right)| left + right);
    guide.variance_after = Some(variance(&space, width, &*subject.kernel(k, &guide)?, guided)?);
    Ok((guide, solution))
}

/// Var V under the law with these log-weights.
fn variance(
    space: &StateSpace,
    width: usize,
    kernel: &dyn Kernel,
    log_weights: impl Iterator<Item = f64>,
) -> Result<f64> {
    let (mut values, mut state) = (vec![0.0; width], vec![0; kernel.words()]);
    let (mut total, mut mean, mut squares) = (0.0, 0.0, 0.0);
    for (index, weight) in log_weights.map(libm::exp).enumerate().filter(|&(_, weight)| weight > 0.0) {
        space.index.values(index, &mut values);
        kernel.load(&values, &mut state)?;
        let deviation = kernel.local_at(&state, 0.0).potential - mean;
        squares += weight * deviation * deviation * (total / (total + weight));
        total += weight;
        mean += deviation * (weight / total);
    }
    Ok(squares / total)
}
