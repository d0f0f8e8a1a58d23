//! Makes V_u flat over a sample of states, by damped Gauss–Newton steps with a ridge.
//!
//! The noise of a run is Var V_u times its correlation time, and a fit for the least variance can leave a remainder
//! that decays slowly. The features are slow, so the last fits count the part of V_u that is correlated with them far
//! above the rest. That is nearly Galerkin's condition, Cov(φ, V_u) = 0.

use super::expansion::{Expansion, Link};
use crate::kernels::cpu;
use crate::numeric::math::{add_scaled, dot};
use crate::stats::{mean, variance};
use rayon::prelude::*;
use std::collections::HashSet;

const MOST_STEPS: usize = 8;
/// A priori, one feature changes the log of a rate by about 1/√this. Neighbouring states in a sample are alike, and
/// that is allowed for here too.
const PRIOR_PRECISION: f64 = 4.0;
/// The weight of the part of V_u that the features cannot follow, under [`Aim::SlowPart`].
const FAST_WEIGHT: f64 = 0.03;
/// What an excess of V_u counts for at an outlying state, beside one at a typical state.
const OUTLYING_SCALE: f64 = 0.3;

#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    /// Takes no step, and only measures the start.
    Check,
    /// The least Var V_u, which is the safer aim from a poor start.
    Variance,
    SlowPart,
}

pub struct Fit {
    pub coefficients: Vec<f64>,
    /// Var V_u on the states that were held out, with no guide and with this one.
    pub held_out: [f64; 2],
    /// The mean of Σ Ŵ·(log u(y)/u(x))².
    roughness: f64,
    /// Var log u.
    log_spread: f64,
    /// Nominal nanoseconds spent.
    pub cost: f64,
}

impl Fit {
    /// The σ² of the unguided model, at `scale` times the k of the fit. That is the mean of Σ Ŵ·(h(y) − h(x))² for the
    /// eigenvector h of mean 1, here with u for h and a normal law for its log.
    pub fn unguided_noise(&self, scale: f64) -> f64 {
        let square = scale * scale;
        square * self.roughness * libm::exp((square * self.log_spread).min(10.0))
    }
}

impl Expansion {
    /// V_u; its gradient is added to `gradient` unless that is empty.
    pub fn at(&self, coefficients: &[f64], gradient: &mut [f64]) -> f64 {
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

pub struct States {
    /// From a pilot.
    typical: Vec<Expansion>,
    /// How many of those the features tell apart.
    distinct: usize,
    /// States beyond the pilot's. A low V_u there is harmless, since such a clone only dies, but where it is high, one
    /// clone that gets there takes the population with it.
    pub outlying: Vec<Expansion>,
}

impl States {
    pub fn new(typical: Vec<Expansion>) -> Self {
        // Rounding makes a feature's sum differ slightly after a shift along a ring.
        let key = |state: &Expansion| state.features.iter().map(|&value| (value as f32).to_bits()).collect::<Vec<_>>();
        Self { distinct: typical.iter().map(key).collect::<HashSet<_>>().len(), typical, outlying: Vec::new() }
    }

    /// Whether a few states make up the sample, as in an ordered phase.
    pub fn is_narrow(&self) -> bool {
        4 * self.distinct < self.typical.len()
    }
}

/// States, and the norm in which V_u is measured on them.
struct Sample<'a> {
    states: &'a [Expansion],
    outlying: &'a [Expansion],
    /// The centred features, made orthonormal; empty for the plain variance.
    basis: Vec<Vec<f64>>,
}

fn wide_dot(a: &[f64], b: &[f64]) -> f64 {
    cpu::wide(
        #[inline(always)]
        |_| dot(a, b),
    )
}

fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let centre = mean(&values);
    values.iter_mut().for_each(|value| *value -= centre);
    values
}

impl<'a> Sample<'a> {
    fn new(States { typical: states, outlying, .. }: &'a States, size: usize, aim: Aim) -> Self {
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for feature in (0..size).filter(|_| aim == Aim::SlowPart) {
            let mut column: Vec<f64> = states.iter().map(|state| state.features[feature]).collect();
            let whole = wide_dot(&column, &column);
            column = centred(column);
            for other in &basis {
                let overlap = wide_dot(&column, other);
                add_scaled(&mut column, -overlap, other);
            }
            // A conservation law makes some features follow from the others.
            let rest = wide_dot(&column, &column);
            basis.extend((rest > 1e-18 * whole).then(|| column.iter().map(|value| value / rest.sqrt()).collect()));
        }
        Self { states, outlying, basis }
    }

    /// A vector whose squared length is the norm of `values`, one for each state and then for each outlying state.
    /// An outlying state counts only where `potentials` are above the mean.
    fn embed(&self, values: &[f64], potentials: &[f64]) -> Vec<f64> {
        let ((typical, outer), count) = (values.split_at(self.states.len()), self.states.len() as f64);
        let (centre, level) = (mean(typical), mean(&potentials[..typical.len()]));
        let typical = centred(typical.to_vec());
        let fast = if self.basis.is_empty() { 1.0 } else { FAST_WEIGHT };
        let (of_all, of_slow) = ((fast / count).sqrt(), ((1.0 - fast) / count).sqrt());
        let slow = self.basis.iter().map(|direction| of_slow * wide_dot(direction, &typical));
        let excess = |(value, &potential): (&f64, &f64)| {
            if potential > level { OUTLYING_SCALE * of_all * (value - centre) } else { 0.0 }
        };
        let excesses = outer.iter().zip(&potentials[typical.len()..]).map(excess);
        typical.iter().map(|value| of_all * value).chain(slow).chain(excesses).collect()
    }

    fn all(&self) -> impl IndexedParallelIterator<Item = &Expansion> {
        self.states.par_iter().chain(self.outlying).with_min_len(64)
    }

    fn potentials(&self, coefficients: &[f64]) -> Vec<f64> {
        self.all().map(|state| state.at(coefficients, &mut [])).collect()
    }

    fn norm(&self, coefficients: &[f64]) -> f64 {
        let potentials = self.potentials(coefficients);
        let embedded = self.embed(&potentials, &potentials);
        wide_dot(&embedded, &embedded)
    }

    /// The gradients of V_u, one embedded column for each feature, and V_u itself at each state.
    fn linearise(&self, coefficients: &[f64]) -> (Vec<Vec<f64>>, Vec<f64>) {
        let rows: Vec<(f64, Vec<f64>)> = self
            .all()
            .map(|state| {
                let mut gradient = vec![0.0; coefficients.len()];
                (state.at(coefficients, &mut gradient), gradient)
            })
            .collect();
        let potentials: Vec<f64> = rows.iter().map(|row| row.0).collect();
        let column =
            |feature: usize| self.embed(&rows.iter().map(|row| row.1[feature]).collect::<Vec<_>>(), &potentials);
        ((0..coefficients.len()).into_par_iter().map(column).collect(), potentials)
    }
}

/// Starts from `start`, and keeps the step that does best on `held_out`.
pub fn fit(training: &States, held_out: &States, start: &[f64], aim: Aim) -> Fit {
    let (size, count) = (start.len(), training.typical.len());
    let distinct = training.distinct as f64;
    // The largest change of each feature in one jump is its natural unit. A diffusion has none, and gets no ridge.
    let mut units = vec![0.0f64; size];
    for state in training
        .typical
        .iter()
        .chain(&training.outlying)
        .filter(|state| state.terms.iter().all(|term| term.0 == Link::Exponential))
    {
        for direction in state.directions.chunks_exact(size) {
            units.iter_mut().zip(direction).for_each(|(unit, change)| *unit = unit.max(change.abs()));
        }
    }
    let (zero, [training, held_out]) =
        (vec![0.0; size], [training, held_out].map(|states| Sample::new(states, size, aim)));
    let mut current = if training.norm(start) <= training.norm(&zero) { start.to_vec() } else { zero.clone() };
    let mut best = (held_out.norm(&current), current.clone());
    let (mut damping, mut steps) = (1e-7, 0);
    while steps < MOST_STEPS && aim != Aim::Check {
        steps += 1;
        let (columns, potentials) = training.linearise(&current);
        let (noise, residuals) = (variance(&potentials[..count]) / distinct, training.embed(&potentials, &potentials));
        let now = dot(&residuals, &residuals);
        let ridge: Vec<f64> = units.iter().map(|unit| PRIOR_PRECISION * noise * unit * unit).collect();
        let penalty = |coefficients: &[f64]| {
            coefficients.iter().zip(&ridge).map(|(value, ridge)| ridge * value * value).sum::<f64>()
        };
        let normal: Vec<Vec<f64>> = (0..size)
            .into_par_iter()
            .map(|row| (0..=row).map(|column| wide_dot(&columns[row], &columns[column])).collect())
            .collect();
        let descent: Vec<f64> =
            (0..size).map(|row| -wide_dot(&columns[row], &residuals) - ridge[row] * current[row]).collect();
        let attempt = |damping: f64| {
            let mut next = solve(&normal, |row| ridge[row] + damping * normal[row][row], &descent);
            add_scaled(&mut next, 1.0, &current);
            let objective = training.norm(&next) + penalty(&next);
            (objective < now + penalty(&current)).then_some((damping, next, objective))
        };
        let Some((used, next, objective)) = (0..6).find_map(|tries| attempt(damping * 30f64.powi(tries))) else {
            break;
        };
        let converged = objective > 0.97 * (now + penalty(&current));
        (damping, current) = ((used / 30.0).max(1e-9), next);
        let checked = held_out.norm(&current);
        if checked < best.0 {
            best = (checked, current.clone());
        }
        if converged {
            break;
        }
    }
    let entries: usize = training.all().map(|state| state.directions.len() + 10 * state.terms.len()).sum();
    Fit {
        held_out: [&zero, &best.1]
            .map(|coefficients| variance(&held_out.potentials(coefficients)[..held_out.states.len()])),
        roughness: mean(&held_out.states.iter().map(|state| state.roughness(&best.1)).collect::<Vec<_>>()),
        log_spread: variance(&held_out.states.iter().map(|state| dot(&state.features, &best.1)).collect::<Vec<_>>()),
        coefficients: best.1,
        cost: (steps + 2) as f64
            * (1.5 * entries as f64
                + 0.1 * ((count + training.outlying.len()) * size * (size + 2 * training.basis.len())) as f64),
    }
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
