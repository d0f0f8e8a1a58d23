//! Improves a vector towards the leading eigenvector, within a small Krylov space.

use super::pair::Pair;
use crate::kernels::cpu;
use crate::numeric::math::{add_scaled, dot};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

/// The factor by which the residual is to shrink. The next pass will ask for more.
const SHRINKING: f64 = 0.01;
/// The longest flow, in the shortest times of the generator.
const MOST_STEPS: f64 = 1e9;

#[derive(Clone, Copy)]
pub struct Effort {
    /// The most products with the generator, and the residual that is small enough in any case.
    pub products: usize,
    pub floor: f64,
    /// For how long the vector follows the flow dθ/dt = L·θ.
    pub time: f64,
}

/// A vector of length 1 with its image under the generator, before and after.
pub struct Improved {
    pub before: [Vec<f64>; 2],
    pub after: [Vec<f64>; 2],
    pub products: usize,
}

fn normalise(vector: &mut [f64]) -> f64 {
    let length = dot(vector, vector).sqrt();
    let factor = 1.0 / length.max(f64::MIN_POSITIVE);
    vector.iter_mut().for_each(|own| *own *= factor);
    length
}

/// The direction of exp(time·matrix)·e₁. Unlike a choice among the eigenvectors it is real, it keeps the mixture of any
/// that tie, and it leaves little time to a false one.
fn flowed(matrix: MatRef<f64>, time: f64) -> Vec<f64> {
    let size = matrix.nrows();
    let mut step = Mat::from_fn(size, size, |row, column| {
        matrix[(row, column)] - if row == column { matrix[(0, 0)] } else { 0.0 }
    });
    let steps = (4.0 * step.norm_l2() * time).clamp(1.0, MOST_STEPS);
    let squarings = libm::log2(steps).ceil() as i32;
    step *= faer::Scale(libm::ldexp(steps, -squarings) * 0.25 / step.norm_l2().max(0.25 / time));
    let (mut power, mut next) = (&step + Mat::<f64>::identity(size, size), Mat::zeros(size, size));
    matmul(&mut power, Accum::Add, &step, &step, 0.5, Par::Seq);
    for squaring in 0..squarings {
        let scale = if squaring % 4 == 3 { power.norm_max().powi(-2) } else { 1.0 };
        matmul(&mut next, Accum::Replace, &power, &power, scale, Par::Seq);
        std::mem::swap(&mut power, &mut next);
    }
    let mut direction = power.col_as_slice(0).to_vec();
    normalise(&mut direction);
    direction
}

/// Arnoldi's steps, until the residual has shrunk enough. For a symmetric
/// generator they are those of Lanczos.
pub fn improve(
    pair: &Pair,
    mut start: Vec<f64>,
    [is_symmetric, is_transposed]: [bool; 2],
    &Effort { products: most, floor, time }: &Effort,
) -> Improved {
    normalise(&mut start);
    let (mut basis, mut scratch, mut first_image) = (vec![start], Vec::new(), Vec::new());
    let (mut projected, mut enough) = (Mat::<f64>::zeros(most + 1, most), floor);
    loop {
        let size = basis.len();
        let mut next = pair.apply(&basis[size - 1], is_transposed, &mut scratch);
        if size == 1 {
            first_image.clone_from(&next);
        }
        let (whole, length) = cpu::wide(
            #[inline(always)]
            |_| {
                let whole = dot(&next, &next).sqrt();
                for (row, known) in basis.iter().enumerate().rev().take(if is_symmetric { 2 } else { size }) {
                    projected[(row, size - 1)] = dot(known, &next);
                    add_scaled(&mut next, -projected[(row, size - 1)], known);
                }
                (whole, normalise(&mut next))
            },
        );
        projected[(size, size - 1)] = length;
        enough = if size == 1 { enough.max(SHRINKING * length) } else { enough };
        let is_last = size == most.min(pair.size) || length <= 1e-13 * whole || crate::stop::check().is_err();
        basis.push(next);
        if is_last || size.is_multiple_of(4) || size == 1 && length <= floor {
            let shares = if size == 1 { vec![1.0] } else { flowed(projected.get(..size, ..size), time) };
            if is_last || length * shares[size - 1].abs() <= enough {
                let mut after = [vec![0.0; pair.size], vec![0.0; pair.size]];
                cpu::wide(
                    #[inline(always)]
                    |_| {
                        for (row, vector) in basis.iter().enumerate() {
                            let share = shares.iter().enumerate().map(|(at, own)| projected[(row, at)] * own).sum();
                            add_scaled(&mut after[0], shares.get(row).copied().unwrap_or(0.0), vector);
                            add_scaled(&mut after[1], share, vector);
                        }
                    },
                );
                return Improved { before: [basis.swap_remove(0), first_image], after, products: size };
            }
        }
    }
}
