//! The Perron pair of a large sparse matrix, by Arnoldi's method with thick restarts.

use super::matrix::{Matrix, Perron};
use crate::kernels::cpu;
use crate::numeric::math::{add_scaled, dot, largest};
use crate::numeric::random::{stream, unit};
use crate::stop;
use faer::{Mat, c64};
use std::ops::ControlFlow::{self, Break, Continue};

const BASIS: usize = 20;
const KEPT: usize = 7;
/// Products with the matrix for each vector of the basis: they cost less than orthogonalising after each one.
const POWER: usize = 6;
/// Multiplications that one eigenvector may take.
const MOST_WORK: f64 = 6e10;
/// What the eigenvectors of the projected matrix cost between two restarts.
const PROJECTED_WORK: f64 = 2e6;
const MOST_RESTARTS: usize = 400;

/// `None` if it does not converge.
pub fn perron(matrix: &Matrix, most_work: f64) -> Option<Perron> {
    let right_vector = |matrix: &Matrix| right_vector(matrix, 0.5 * most_work);
    let mut log_scale = vec![0.0; matrix.size()];
    let mut balanced = None;
    for _ in 0..6 {
        let current: &Matrix = balanced.as_ref().unwrap_or(matrix);
        let (right, left) = rayon::join(|| right_vector(current), || right_vector(&current.transposed()));
        let (right, left) = (right?, left?);
        let log = |vector: &[f64], floor: f64| -> Vec<f64> { vector.iter().map(|x| libm::log(x.max(floor))).collect() };
        // Nearly orthogonal eigenvectors magnify every rounding error; scaling by √(right/left) makes them equal.
        let overlap = dot(&left, &right);
        if overlap > 1e-2 {
            let image = |row: usize| {
                let flow: f64 = current.row(row).map(|(column, entry)| entry * (right[column] - right[row])).sum();
                flow + current.row_sums[row] * right[row]
            };
            let root = (0..matrix.size()).map(|row| left[row] * image(row)).sum::<f64>() / overlap;
            let (mut log_right, mut log_left) = (log(&right, 1e-18), log(&left, 1e-18));
            add_scaled(&mut log_right, 1.0, &log_scale);
            add_scaled(&mut log_left, -1.0, &log_scale);
            return Some(Perron { root, log_right, log_left });
        }
        add_scaled(&mut log_scale, 0.5, &log(&right, 1e-13));
        add_scaled(&mut log_scale, -0.5, &log(&left, 1e-13));
        balanced = Some(matrix.rescaled(&log_scale));
    }
    None
}

/// Removes from `vector` its part in the orthonormal `basis`, normalises it, and returns the parts and the length.
fn orthonormalise(vector: &mut [f64], basis: &[Vec<f64>]) -> Vec<f64> {
    cpu::wide(
        #[inline(always)]
        |_| {
            let mut parts = vec![0.0; basis.len()];
            for _ in 0..2 {
                for (part, other) in parts.iter_mut().zip(basis) {
                    let overlap = dot(other, vector);
                    add_scaled(vector, -overlap, other);
                    *part += overlap;
                }
            }
            let length = dot(vector, vector).sqrt();
            for x in vector {
                *x /= length.max(f64::MIN_POSITIVE);
            }
            parts.push(length);
            parts
        },
    )
}

fn combination(basis: &[Vec<f64>], shares: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; basis[0].len()];
    for (chunk, part) in sum.chunks_mut(2048).enumerate() {
        basis.iter().zip(shares).for_each(|(vector, &share)| add_scaled(part, share, &vector[chunk * 2048..]));
    }
    sum
}

/// The positive right eigenvector, of length 1.
fn right_vector(matrix: &Matrix, most_work: f64) -> Option<Vec<f64>> {
    // Shifted to a positive diagonal, the Perron root has the largest modulus, also in a periodic chain.
    let mut diagonal = matrix.diagonal();
    let lowest = diagonal.iter().copied().fold(f64::INFINITY, f64::min);
    let reach = largest(&matrix.row_sums) - lowest;
    diagonal.iter_mut().for_each(|entry| *entry += 1e-3 * reach - lowest);
    let apply = |vector: &[f64]| {
        let (mut from, mut to) = (vector.to_vec(), vec![0.0; vector.len()]);
        for _ in 0..POWER {
            for (row, out) in to.iter_mut().enumerate() {
                let flow: f64 = matrix.row(row).map(|(column, entry)| entry * from[column]).sum();
                *out = (flow + diagonal[row] * from[row]) / reach;
            }
            std::mem::swap(&mut from, &mut to);
        }
        from
    };
    let cycle_work = (BASIS - KEPT) * (POWER * matrix.entries.len() + 3 * BASIS * matrix.size());
    let restarts = (MOST_WORK / cycle_work as f64 + 3.0).min(most_work / (cycle_work as f64 + PROJECTED_WORK));
    leading_vector(matrix.size(), MOST_RESTARTS.min(restarts as usize), apply)
}

/// The leading eigenvector, of length 1, of a linear map `apply` that keeps vectors positive.
pub fn leading_vector(length: usize, restarts: usize, apply: impl Fn(&[f64]) -> Vec<f64>) -> Option<Vec<f64>> {
    let judge = |ritz: &Ritz, basis: &[Vec<f64>], beyond: f64| {
        let residual = (beyond * ritz.vectors[0][basis.len() - 1]).abs() / ritz.leading.norm();
        // The vector's error is about the residual over the gap, and rounding puts a floor under the residual.
        if residual <= 1e-14 && residual.max(1e-16) <= 1e-10 * ritz.gap {
            let vector = combination(basis, &ritz.vectors[0]);
            let sign = vector.iter().sum::<f64>().signum();
            return Break(Some(vector.iter().map(|x| x * sign).collect()));
        }
        if residual >= 1e-18 { Continue(()) } else { Break(None) }
    };
    iterate(vec![1.0; length], (restarts, 1), |own| own.re, apply, judge)
}

/// The largest `size` of an eigenvalue of a map of so many `entries`, to seven digits of its distance from `origin`.
pub fn outermost_value(
    length: usize,
    entries: usize,
    origin: f64,
    size: fn(c64) -> f64,
    apply: impl Fn(&[f64]) -> Vec<f64>,
) -> Option<f64> {
    let judge = |ritz: &Ritz, basis: &[Vec<f64>], beyond: f64| {
        let parts = ritz.vectors.iter().take(if ritz.leading.im == 0.0 { 1 } else { 2 });
        let residual = parts.fold(0.0, |sum: f64, own| sum.hypot(beyond * own[basis.len() - 1]));
        if residual <= 1e-7 * (origin - size(ritz.leading)).abs() {
            Break(Some(size(ritz.leading)))
        } else {
            Continue(())
        }
    };
    // A start with no symmetry has a part in every eigenvector.
    let mut random = stream(&[]);
    let start = (0..length).map(|_| unit(rand::Rng::random(&mut random)) - 0.5).collect();
    let cycle_work = ((BASIS - KEPT) * (entries + 3 * BASIS * length)) as f64;
    iterate(start, (MOST_RESTARTS.min((0.1 * MOST_WORK / cycle_work) as usize + 30), BASIS), size, apply, judge)
}

/// Restarts keep the eigenvalues of the largest `size`. From `judged_from` vectors on, `judge` sees each basis, with the
/// length of what the map leads out of it.
fn iterate<T>(
    mut start: Vec<f64>,
    (restarts, judged_from): (usize, usize),
    size_of: fn(c64) -> f64,
    apply: impl Fn(&[f64]) -> Vec<f64>,
    judge: impl Fn(&Ritz, &[Vec<f64>], f64) -> ControlFlow<Option<T>>,
) -> Option<T> {
    orthonormalise(&mut start, &[]);
    let (mut basis, mut projected) = (vec![start], Mat::<f64>::zeros(BASIS + 1, BASIS));
    for _ in 0..restarts {
        let ritz = loop {
            stop::check().ok()?;
            let size = basis.len();
            let mut next = apply(&basis[size - 1]);
            let parts = orthonormalise(&mut next, &basis);
            parts.iter().enumerate().for_each(|(row, &part)| projected[(row, size - 1)] = part);
            let is_closed = parts[size] <= 1e-12 * dot(&parts, &parts).sqrt();
            if size < judged_from && !is_closed {
                basis.push(next);
                continue;
            }
            let ritz = Ritz::of(&projected, size, size_of)?;
            if let Break(found) = judge(&ritz, &basis, parts[size]) {
                return found;
            }
            basis.push(next);
            if size == BASIS {
                break ritz;
            }
        };
        let kept = ritz.vectors.len();
        let shares = Mat::from_fn(BASIS, kept, |row, column| ritz.vectors[column][row]);
        let carried = projected.as_ref() * &shares;
        projected.fill(0.0);
        projected.submatrix_mut(0, 0, kept, kept).copy_from(shares.transpose() * carried.subrows(0, BASIS));
        projected.submatrix_mut(kept, 0, 1, kept).copy_from(carried.subrows(BASIS, 1));
        let newest = basis.pop()?;
        basis = ritz.vectors.iter().map(|shares| combination(&basis, shares)).chain([newest]).collect();
    }
    None
}

/// The leading part of the projected matrix's spectrum.
struct Ritz {
    leading: c64,
    /// The distance to the nearest other eigenvalue, over `leading`.
    gap: f64,
    /// A real orthonormal basis of the leading invariant subspace, the leading eigenvector first.
    vectors: Vec<Vec<f64>>,
}

impl Ritz {
    fn of(projected: &Mat<f64>, size: usize, size_of: fn(c64) -> f64) -> Option<Self> {
        let eigen = projected.submatrix(0, 0, size, size).eigen().ok()?;
        let value = |index: usize| eigen.S()[index];
        let mut order: Vec<usize> = (0..size).collect();
        order.sort_by(|&a, &b| size_of(value(b)).total_cmp(&size_of(value(a))));
        let leading = value(order[0]).norm();
        let gap = order[1..].iter().map(|&other| (value(other) - value(order[0])).norm() / leading).fold(1.0, f64::min);
        let mut vectors: Vec<Vec<f64>> = Vec::new();
        for &index in order.iter().filter(|&&index| value(index).im >= 0.0) {
            let column = eigen.U().col(index);
            let parts: [Vec<f64>; 2] = [column.iter().map(|z| z.re).collect(), column.iter().map(|z| z.im).collect()];
            for mut part in parts {
                if orthonormalise(&mut part, &vectors).pop()? > 1e-12 {
                    vectors.push(part);
                }
            }
            if vectors.len() >= KEPT {
                break;
            }
        }
        (leading > 0.0 && !vectors.is_empty()).then_some(Self { leading: value(order[0]), gap, vectors })
    }
}
