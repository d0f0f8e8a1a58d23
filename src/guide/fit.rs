//! Minimises Var V_u over a sample of states, by damped Gauss–Newton steps with a ridge.

use super::features::{Expansion, Link};
use crate::numeric::cpu;
use crate::numeric::math::{add_scaled, dot};
use crate::stats::{mean, variance};
use rayon::prelude::*;

const MOST_STEPS: usize = 8;
/// A priori, one feature changes the log of a rate by about 1/√this. Neighbouring states in a sample are alike, and
/// that is allowed for here too.
const PRIOR_PRECISION: f64 = 16.0;

pub struct Fit {
    pub coefficients: Vec<f64>,
    /// Var V_u on the states that were held out, with no guide and with this one.
    pub held_out: [f64; 2],
    /// The mean of Σ Ŵ·(log u(y)/u(x))², which approaches the σ² of the unguided model as u gets better.
    pub roughness: f64,
    /// Nominal nanoseconds spent.
    pub cost: f64,
}

impl Expansion {
    /// V_u; its gradient is added to `gradient` unless that is empty.
    fn at(&self, coefficients: &[f64], gradient: &mut [f64]) -> f64 {
        cpu::wide(
            #[inline(always)]
            |_| {
                let mut potential = self.potential;
                for (&(link, weight), direction) in
                    self.terms.iter().zip(self.directions.chunks_exact(coefficients.len()))
                {
                    let (value, slope) = link.at(dot(direction, coefficients));
                    potential += weight * value;
                    add_scaled(gradient, weight * slope, direction);
                }
                potential
            },
        )
    }

    fn roughness(&self, coefficients: &[f64]) -> f64 {
        let terms = self.terms.iter().zip(self.directions.chunks_exact(coefficients.len()));
        terms
            .filter(|(term, _)| term.0 != Link::Linear)
            .map(|(term, direction)| term.1 * dot(direction, coefficients).powi(2))
            .sum()
    }
}

fn spread(states: &[Expansion], coefficients: &[f64]) -> f64 {
    variance(&states.par_iter().with_min_len(64).map(|state| state.at(coefficients, &mut [])).collect::<Vec<_>>())
}

/// Starts from `start`, and keeps the step that does best on `held_out`.
pub fn fit(training: &[Expansion], held_out: &[Expansion], start: &[f64]) -> Fit {
    let (size, count) = (start.len(), training.len() as f64);
    // The largest change of each feature in one jump is its natural unit. A diffusion has none, and gets no ridge.
    let mut units = vec![0.0f64; size];
    for state in training.iter().filter(|state| state.terms.iter().all(|term| term.0 == Link::Exponential)) {
        for direction in state.directions.chunks_exact(size) {
            units.iter_mut().zip(direction).for_each(|(unit, change)| *unit = unit.max(change.abs()));
        }
    }
    let zero = vec![0.0; size];
    let mut current = if spread(training, start) <= spread(training, &zero) { start.to_vec() } else { zero.clone() };
    let mut best = (spread(held_out, &current), current.clone());
    let (mut damping, mut steps) = (1e-7, 0);
    while steps < MOST_STEPS {
        steps += 1;
        let (columns, residuals) = linearise(training, &current);
        let now = dot(&residuals, &residuals) / count;
        let ridge: Vec<f64> = units.iter().map(|unit| PRIOR_PRECISION * now / count * unit * unit).collect();
        let penalty = |coefficients: &[f64]| {
            coefficients.iter().zip(&ridge).map(|(value, ridge)| ridge * value * value).sum::<f64>()
        };
        let product = |a: &[f64], b: &[f64]| {
            cpu::wide(
                #[inline(always)]
                |_| dot(a, b),
            ) / count
        };
        let normal: Vec<Vec<f64>> = (0..size)
            .into_par_iter()
            .map(|row| (0..=row).map(|column| product(&columns[row], &columns[column])).collect())
            .collect();
        let descent: Vec<f64> =
            (0..size).map(|row| -product(&columns[row], &residuals) - ridge[row] * current[row]).collect();
        let attempt = |damping: f64| {
            let mut next = solve(&normal, |row| ridge[row] + damping * normal[row][row], &descent);
            add_scaled(&mut next, 1.0, &current);
            let objective = spread(training, &next) + penalty(&next);
            (objective < now + penalty(&current)).then_some((damping, next, objective))
        };
        let Some((used, next, objective)) = (0..6).find_map(|tries| attempt(damping * 30f64.powi(tries))) else {
            break;
        };
        let converged = objective > 0.97 * (now + penalty(&current));
        (damping, current) = ((used / 30.0).max(1e-9), next);
        let checked = spread(held_out, &current);
        if checked < best.0 {
            best = (checked, current.clone());
        }
        if converged {
            break;
        }
    }
    let entries: usize = training.iter().map(|state| state.directions.len() + 10 * state.terms.len()).sum();
    Fit {
        held_out: [spread(held_out, &zero), best.0],
        roughness: mean(&held_out.iter().map(|state| state.roughness(&best.1)).collect::<Vec<_>>()),
        coefficients: best.1,
        cost: (steps + 2) as f64 * (1.5 * entries as f64 + 0.1 * count * (size * size) as f64),
    }
}

/// The gradients of V_u, one column for each feature, and V_u itself, all less their means.
fn linearise(states: &[Expansion], coefficients: &[f64]) -> (Vec<Vec<f64>>, Vec<f64>) {
    let rows: Vec<(f64, Vec<f64>)> = (states.par_iter().with_min_len(64))
        .map(|state| {
            let mut gradient = vec![0.0; coefficients.len()];
            (state.at(coefficients, &mut gradient), gradient)
        })
        .collect();
    let centred = |mut column: Vec<f64>| {
        let centre = mean(&column);
        column.iter_mut().for_each(|value| *value -= centre);
        column
    };
    let columns = (0..coefficients.len()).map(|feature| centred(rows.iter().map(|row| row.1[feature]).collect()));
    (columns.collect(), centred(rows.iter().map(|row| row.0).collect()))
}

/// Solves (`lower` + diag(`added`))·x = `right` by Cholesky's method; a feature that the sample says nothing about
/// gets 0. Written out because a library's kernels round differently from one processor to the next, and shards on
/// different machines must arrive at the same guide.
fn solve(lower: &[Vec<f64>], added: impl Fn(usize) -> f64, right: &[f64]) -> Vec<f64> {
    let (mut factor, mut inverses, mut x) = (lower.to_vec(), Vec::new(), right.to_vec());
    for row in 0..right.len() {
        for column in 0..row {
            factor[row][column] =
                (factor[row][column] - dot(&factor[row][..column], &factor[column])) * inverses[column];
        }
        let pivot = lower[row][row] + added(row) - dot(&factor[row][..row], &factor[row]);
        inverses.push(if pivot > 1e-13 * lower[row][row] && pivot > 1e-200 { 1.0 / pivot.sqrt() } else { 0.0 });
        x[row] = (x[row] - dot(&factor[row][..row], &x)) * inverses[row];
    }
    for row in (0..right.len()).rev() {
        x[row] *= inverses[row];
        let known = x[row];
        add_scaled(&mut x[..row], -known, &factor[row]);
    }
    x
}
