//! An iterative solver, for lists in which elimination would fill the matrix.
//!
//! A chain that rarely leaves makes the system nearly singular. Cutting its paths into cycles through a common state
//! removes that, and scaling each unknown by its own estimate lets doubles serve values of any size.

use super::system::{Budget, System};
use super::wide::Wide;
use crate::numeric::math::{add_scaled, dot};

/// The share by which a sweep may still change an unknown.
const TOLERANCE: f64 = 2e-14;
/// The error is about [`TOLERANCE`] times the mean number of jumps in a cycle, so longer cycles are refused.
const LONGEST_CYCLE: f64 = 1e8;
const RESTART: usize = 150;

/// The solution for each source.
pub fn iterate(system: &System, sources: &[Vec<Wide>], mut budget: Budget) -> Option<Vec<Vec<Wide>>> {
    let (home, mut cut) = (common_state(system, &mut budget)?, system.clone());
    let mut homeward = vec![Wide::ZERO; system.len()];
    for ((row, leak), rate) in cut.rows.iter_mut().zip(&mut cut.leaks).zip(&mut homeward) {
        *rate = row.extract_if(.., |entry| entry.0 as usize == home).map(|entry| entry.1).sum();
        *leak += *rate;
    }
    let escape_rates: Vec<Wide> = (0..cut.len()).map(|state| cut.escape_rate(state)).collect();
    let mut solve = |source: &[Wide]| solve_cut(&cut, &escape_rates, source, &mut budget);
    solve(&escape_rates).filter(|jumps| jumps.iter().all(|jumps| jumps.over(Wide::ONE) < LONGEST_CYCLE))?;
    let (leaving, returning) = (solve(&system.leaks)?[home], solve(&homeward)?);
    let whole = |source: &Vec<Wide>| {
        let in_cycle = solve(source)?;
        let from_home = in_cycle[home] / leaving;
        Some(in_cycle.into_iter().zip(&returning).map(|(own, &chance)| own + chance * from_home).collect())
    };
    sources.iter().map(whole).collect()
}

/// Where most jumps land, a while after a uniform start.
fn common_state(system: &System, budget: &mut Budget) -> Option<usize> {
    let mut mass = vec![Wide::ONE; system.len()];
    for _ in 0..100 {
        budget.spend(system.entries())?;
        let mut next = mass.clone();
        for (state, row) in system.rows.iter().enumerate() {
            let share = mass[state] / system.escape_rate(state);
            row.iter().for_each(|&(to, rate)| next[to as usize] += share * rate);
        }
        mass = next;
    }
    (0..mass.len()).max_by(|&a, &b| mass[a].log().total_cmp(&mass[b].log()))
}

fn solve_cut(system: &System, escape_rates: &[Wide], source: &[Wide], budget: &mut Budget) -> Option<Vec<Wide>> {
    let (size, entries) = (system.len(), system.entries() + system.len());
    let mut values = vec![Wide::ZERO; size];
    loop {
        // Gauss–Seidel sweeps, at least until every unknown that is not 0 has a value.
        let mut change = f64::INFINITY;
        for sweep in 0.. {
            if sweep >= 4 && change.is_finite() {
                break;
            }
            budget.spend(2 * entries)?;
            change = 0.0;
            for state in (0..size).rev().chain(0..size) {
                let new = (source[state] + system.onward(state, &values)) / escape_rates[state];
                if !new.is_zero() {
                    change = (new.over(values[state]) - 1.0).abs().max(change);
                }
                values[state] = new;
            }
        }
        if change < TOLERANCE {
            return Some(values);
        }
        let factors = Scaled::new(system, escape_rates, source, &values).solve(budget)?;
        for (value, factor) in values.iter_mut().zip(factors).filter(|(_, factor)| factor.is_finite()) {
            *value = *value * Wide::new(factor.max(0.1));
        }
    }
}

/// z = source + P·z, for the factors z by which the estimates are off.
struct Scaled {
    rows: Vec<Vec<(u32, f64)>>,
    source: Vec<f64>,
}

impl Scaled {
    fn new(system: &System, escape_rates: &[Wide], source: &[Wide], estimates: &[Wide]) -> Self {
        let scaled = |state: usize| {
            let unit = escape_rates[state] * estimates[state];
            let row = system.rows[state].iter().map(|&(to, rate)| (to, (rate * estimates[to as usize]).over(unit)));
            if unit.is_zero() { (Vec::new(), 1.0) } else { (row.collect(), source[state].over(unit)) }
        };
        let (rows, source) = (0..system.len()).map(scaled).unzip();
        Self { rows, source }
    }

    /// What a sweep in each direction takes from z, with the source times `weight`.
    fn defect(&self, z: &[f64], weight: f64) -> Vec<f64> {
        let mut swept = z.to_vec();
        for state in (0..z.len()).rev().chain(0..z.len()) {
            let onward: f64 = self.rows[state].iter().map(|&(to, share)| share * swept[to as usize]).sum();
            swept[state] = weight * self.source[state] + onward;
        }
        z.iter().zip(swept).map(|(before, after)| before - after).collect()
    }

    /// Van der Vorst's BiCGSTAB on the sweeps. Returns the best z that it met.
    fn solve(&self, budget: &mut Budget) -> Option<Vec<f64>> {
        let (mut z, entries) = (vec![1.0; self.rows.len()], self.rows.iter().map(|row| row.len() + 2).sum::<usize>());
        let mut residual: Vec<f64> = self.defect(&z, 1.0).into_iter().map(|own| -own).collect();
        let (shadow, mut direction) = (residual.clone(), residual.clone());
        let (mut overlap, mut best) = (dot(&shadow, &residual), (f64::INFINITY, z.clone()));
        let enough = 1e-24 * overlap;
        for _ in 0..RESTART {
            budget.spend(2 * entries)?;
            let pushed = self.defect(&direction, 0.0);
            let first = overlap / dot(&shadow, &pushed);
            add_scaled(&mut z, first, &direction);
            add_scaled(&mut residual, -first, &pushed);
            let smoothed = self.defect(&residual, 0.0);
            let second = dot(&smoothed, &residual) / dot(&smoothed, &smoothed).max(f64::MIN_POSITIVE);
            add_scaled(&mut z, second, &residual);
            add_scaled(&mut residual, -second, &smoothed);
            let (size, next) = (dot(&residual, &residual), dot(&shadow, &residual));
            if size < best.0 {
                best = (size, z.clone());
            }
            if size <= enough || !size.is_finite() {
                break;
            }
            let kept = next / overlap * first / second;
            for ((direction, residual), pushed) in direction.iter_mut().zip(&residual).zip(pushed) {
                *direction = residual + kept * (*direction - second * pushed);
            }
            overlap = next;
        }
        Some(best.1)
    }
}
