//! The exact guide: the right eigenvector, under which V_u is the constant Λ.

use super::stored::{Function, Guide};
use super::subject::Subject;
use crate::error::Result;
use crate::exact::Solution;
use crate::kernels::{Kernel, kernel_for};
use crate::model::{Packing, StateSpace};
use std::sync::Arc;

/// Nominal nanoseconds for each state of an exact guide, and for each number that listing it takes.
const COST: (f64, f64) = (2e4, 1e3);
/// The most such numbers, of about 20 bytes each, that are listed on the chance that the states are few.
const MOST_LISTED: f64 = 5e6;

/// How many states may be listed in search of an exact guide, for a `budget` of nominal nanoseconds.
pub fn affordable_states(subject: &Subject, budget: f64) -> usize {
    let numbers = subject.transitions_of(&subject.model.some_start()) + Packing::of(&*subject.model).words() as f64;
    (budget / COST.0.max(COST.1 * numbers)).min(MOST_LISTED / numbers) as usize
}

/// The guide at k and the solution that it comes from; an error if there are more than `most` states.
pub fn eigenvector_guide(subject: &Subject, k: f64, most: usize) -> Result<(Guide, Solution)> {
    let (space, (logs, solution)) = (subject.space(most)?, subject.eigenvector(k, most)?);
    let function = Function::Tabulated { logs: Arc::new(logs.clone()), fingerprint: space.index.fingerprint() };
    let mut guide = Guide { function, used: true, ..Guide::default() };

    let width = subject.model.width();
    let plain = solution.log_left.iter().copied();
    guide.variance_before = Some(variance(&space, width, &*kernel_for(&subject.model, k)?, plain.clone())?);
    let guided = plain.zip(logs).map(|(left, right)| left + right);
    guide.variance_after = Some(variance(&space, width, &*subject.kernel(k, &guide)?, guided)?);
    Ok((guide, solution))
}

/// The running sum of μ·h, which is the law of the guided clones.
pub fn guided_law(solution: &Solution) -> Vec<f64> {
    let mut total = 0.0;
    let running = |(left, right): (&f64, &f64)| {
        total += libm::exp(left + right);
        total
    };
    solution.log_left.iter().zip(&solution.log_right).map(running).collect()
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
