//! The matrix product states that passes begin with.

use super::block::product;
use super::operator::Gauge;
use super::reachable::Reachable;
use crate::numeric::math::log_sum_exp;
use crate::numeric::mps::{Eigenvectors, Tensor};
use faer::{Mat, MatRef};

/// A product state leaves out the nodes of the automaton that have less than this share of the heaviest one's weight.
const LEAST_NODE: f64 = 1e-3;

/// The states that can be reached, each with ψ = exp Σ `logs`[site][its value]. A bond has one state for each node.
pub fn product_state(reachable: &Reachable, logs: &Gauge) -> Vec<Tensor> {
    let (sites, values) = (logs.len(), logs[0].len());
    // For each node, the log of Σ ψ² over its right parts.
    let mut later = vec![vec![0.0]; sites + 1];
    let term = |later: &[f64], [site, node, value]: [usize; 3]| {
        reachable.next(site, node, value).map(|next| (next, 2.0 * logs[site][value] + later[next]))
    };
    for site in (0..sites).rev() {
        let log = |node, value| Some(term(&later[site + 1], [site, node, value])?.1);
        let sum = |node| log_sum_exp(&Vec::from_iter((0..values).filter_map(|value| log(node, value))));
        later[site] = (0..reachable.width(site)).map(sum).collect();
    }
    // The nodes that are kept at a bond, with their chances under ψ².
    let (mut kept, mut tensors) = (vec![(0, 1.0)], Vec::new());
    for site in 0..sites {
        let (mut chances, mut links) = (vec![0.0; reachable.width(site + 1)], Vec::new());
        for (row, &(node, chance)) in kept.iter().enumerate() {
            for value in 0..values {
                let Some((next, log)) = term(&later[site + 1], [site, node, value]) else { continue };
                let share = libm::exp(log - later[site][node]);
                chances[next] += chance * share;
                links.push((value, row, next, share.sqrt()));
            }
        }
        let least = LEAST_NODE * chances.iter().copied().fold(0.0, f64::max);
        let next: Vec<(usize, f64)> = chances.into_iter().enumerate().filter(|own| own.1 >= least).collect();
        let (rows, columns) = (kept.len(), next.len());
        let mut entries = vec![0.0; values * rows * columns];
        for (value, row, node, entry) in links {
            let column = next.binary_search_by_key(&node, |own| own.0);
            column.into_iter().for_each(|column| entries[(value * rows + row) * columns + column] = entry);
        }
        tensors.push(Tensor { rows, columns, entries });
        kept = next;
    }
    tensors
}

pub fn matrix(tensor: &Tensor, value: usize) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(tensor.matrix(value), tensor.rows, tensor.columns)
}

/// Brings ψ to the length 1. Returns for each bond the products of its right parts with each other.
pub fn normalise(tensors: &mut [Tensor]) -> Vec<Mat<f64>> {
    let mut overlaps = vec![Mat::identity(1, 1); tensors.len() + 1];
    for (site, tensor) in tensors.iter_mut().enumerate().rev() {
        let mut sum = Mat::<f64>::zeros(tensor.rows, tensor.rows);
        for own in (0..tensor.entries.len() / (tensor.rows * tensor.columns)).map(|value| matrix(tensor, value)) {
            sum += product(product(own, overlaps[site + 1].as_ref()).as_ref(), own.transpose());
        }
        let size = sum.norm_max();
        tensor.entries.iter_mut().for_each(|entry| *entry /= size.sqrt());
        overlaps[site] = sum * faer::Scale(1.0 / size);
    }
    overlaps
}

/// The sum of ψ over some solutions, or with the `side` 1 that of ψ′, in the gauge of the first.
pub fn sum(solutions: &[Eigenvectors], side: usize) -> Vec<Tensor> {
    let (gauge, sign) = (&solutions[0].gauge, if side == 0 { 1.0 } else { -1.0 });
    let parts = solutions.iter().map(|own| {
        let mut tensors = own.both()[side].to_vec();
        for (tensor, (logs, wanted)) in tensors.iter_mut().zip(own.gauge.iter().zip(gauge)) {
            for (matrix, (log, wanted)) in
                tensor.entries.chunks_mut(tensor.rows * tensor.columns).zip(logs.iter().zip(wanted))
            {
                matrix.iter_mut().for_each(|entry| *entry *= libm::exp(sign * (log - wanted)));
            }
        }
        normalise(&mut tensors);
        tensors
    });
    let parts: Vec<Vec<Tensor>> = parts.collect();
    // The matrices of the parts lie along the diagonal, and side by side at the two ends.
    let joined = |site: usize| {
        let [has_rows, has_columns] = [site > 0, site + 1 < gauge.len()].map(usize::from);
        let total = |size: fn(&Tensor) -> usize| parts.iter().map(|own| size(&own[site])).sum::<usize>();
        let (rows, columns) =
            ((has_rows * total(|own| own.rows)).max(1), (has_columns * total(|own| own.columns)).max(1));
        let (mut entries, mut corner) = (vec![0.0; gauge[site].len() * rows * columns], 0);
        for own in parts.iter().map(|own| &own[site]) {
            for (place, row) in own.entries.chunks(own.columns).enumerate() {
                let first = corner + (place / own.rows * rows + place % own.rows) * columns;
                entries[first..][..own.columns].copy_from_slice(row);
            }
            corner += has_rows * own.rows * columns + has_columns * own.columns;
        }
        Tensor { rows, columns, entries }
    };
    (0..gauge.len()).map(joined).collect()
}
