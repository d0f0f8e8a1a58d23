//! The spectral gap: the distance from Λ to the real part of the next eigenvalue, whose inverse is the time in which the
//! tilted process forgets its start. In discrete time it is the log of the ratio of their moduli.

use super::arnoldi::outermost_value;
use super::matrix::{Matrix, Perron};
use super::solve::Decomposed;
use crate::error::Result;
use crate::model::Graph;
use crate::numeric::math::{add_scaled, dot, exp, largest, log_sum_exp};
use faer::{Mat, c64};

/// All eigenvalues are found at once up to this many states, and up to the next where Arnoldi's method stalls.
const FEW_STATES: usize = 128;
const MOST_DENSE_STATES: usize = 1024;

/// The `size` of the second eigenvalue of a class of two or more states.
fn second(matrix: &Matrix, perron: &Perron, discrete: bool, size: fn(c64) -> f64) -> Option<f64> {
    // In this basis both leading eigenvectors are √(μh), and the matrix is as near to symmetric as it can be made.
    let each = || perron.log_left.iter().zip(&perron.log_right);
    let balanced = matrix.rescaled(&Vec::from_iter(each().map(|(left, right)| 0.5 * (right - left))));
    let (diagonal, states) = (matrix.diagonal(), matrix.size());
    let dense = || {
        let mut full =
            Mat::<f64>::from_fn(states, states, |row, column| if row == column { diagonal[row] } else { 0.0 });
        (0..states).for_each(|row| balanced.row(row).for_each(|(column, entry)| full[(row, column)] += entry));
        let mut sizes: Vec<f64> = full.eigenvalues().ok()?.into_iter().map(size).collect();
        sizes.sort_by(f64::total_cmp);
        Some(sizes[states - 2])
    };
    let sparse = || {
        let logs = Vec::from_iter(each().map(|(left, right)| left + right));
        let norm = log_sum_exp(&logs);
        let leading = Vec::from_iter(logs.iter().map(|log| exp(0.5 * (log - norm))));
        // The leading eigenvalue is moved to where it is the last.
        let shift = if discrete {
            perron.root
        } else {
            2.0 * largest(&Vec::from_iter(diagonal.iter().map(|own| perron.root - own)))
        };
        let apply = |vector: &[f64]| {
            let image = |row: usize| {
                diagonal[row] * vector[row] + balanced.row(row).map(|(to, entry)| entry * vector[to]).sum::<f64>()
            };
            let mut image = Vec::from_iter((0..states).map(image));
            add_scaled(&mut image, -shift * dot(&leading, vector), &leading);
            image
        };
        outermost_value(states, matrix.entries.len(), perron.root, size, apply)
    };
    if states <= FEW_STATES { dense() } else { sparse().or_else(|| (states <= MOST_DENSE_STATES).then(dense)?) }
}

/// `None` if there is one state, if the next eigenvalue of a discrete chain is 0, or if it does not converge.
pub fn gap(graph: &Graph, k: f64) -> Result<Option<f64>> {
    let (parts, mut roots) = (Decomposed::new(graph, k)?, Vec::new());
    for class in 0..parts.count() {
        roots.push((parts.perron(graph, k, class, f64::INFINITY)?, class));
    }
    roots.sort_by(|a, b| a.0.root.total_cmp(&b.0.root));
    let Some((leading, class)) = roots.pop() else { return Ok(None) };
    let (matrix, mut next) = (parts.block(graph, k, class)?, roots.last().map_or(f64::NEG_INFINITY, |own| own.0.root));
    if matrix.size() > 1 {
        let size: fn(c64) -> f64 = if graph.discrete { |own| own.norm() } else { |own| own.re };
        let Some(own) = second(&matrix, &leading, graph.discrete, size) else { return Ok(None) };
        next = next.max(own);
    }
    let gap = if graph.discrete { libm::log(leading.root / next) } else { leading.root - next };
    Ok((gap.is_finite() && !(graph.discrete && next < 1e-13 * leading.root)).then_some(gap.max(0.0)))
}
