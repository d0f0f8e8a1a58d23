//! The measures and the slopes of several observables, from the eigenvectors.

use super::plan::Plan;
use super::quantity::Quantity;
use super::state::Readings;
use super::symmetry::Symmetries;
use crate::error::Result;
use crate::exact::{Solution, each_phase};
use crate::model::{Model, StateSpace};
use crate::results::Measure;
use indexmap::IndexMap;

/// Means in the tilted ensemble at one k.
pub struct Means {
    pub measures: IndexMap<String, Measure>,
    /// Of each observable, if there are several.
    pub slopes: Vec<f64>,
}

/// A state has the weight μ(x)·h(x), and a transition the flux μ(x)·W(x, y)·e^{k·g(x,y)}·h(y). Where eigenvalues tie, the
/// vectors are those of any mixture of their phases, and the states are averaged over their `mirrors`.
pub fn means(
    model: &dyn Model,
    plan: &Plan,
    space: &StateSpace,
    (k, solution): (f64, &Solution),
    mirrors: Option<&Symmetries>,
) -> Result<Means> {
    let (counter, cap) = (&plan.counter, model.jumps().and_then(|jumps| jumps.cap()).unwrap_or(f64::INFINITY));
    let (mut readings, mut counts) = (Readings::new(&plan.quantities, &plan.probes), vec![0.0; counter.counts()]);
    let (mut values, mut target, mut targets) = (vec![0.0; model.width()], vec![0.0; model.width()], Vec::new());
    let (discrete, mut total) = (space.graph.discrete, 0.0);
    let mut add_phase = |time: f64, share: f64, log_left: &[f64], log_right: &[f64]| {
        for state in 0..space.graph.states() {
            let weight = share * libm::exp(log_left[state] + log_right[state]);
            if weight == 0.0 {
                continue;
            }
            total += weight;
            space.index.values(state, &mut values);
            match mirrors {
                None => readings.add(&values, time, weight)?,
                Some(all) => (0..all.count()).try_for_each(|number| {
                    all.apply(number, &values, &mut target);
                    readings.add_image(&values, &target, time, weight / all.count() as f64)
                })?,
            }
            if counts.is_empty() {
                continue;
            }
            // In discrete time f is a part of g.
            for (count, term) in counts.iter_mut().zip(counter.terms()).filter(|_| !discrete) {
                *count += weight * term.at(&values, time)?;
            }
            targets.clear();
            let candidates = counter.candidates(&values, time, &[], |own| {
                target.copy_from_slice(&values);
                own.changes.iter().for_each(|&(place, value)| target[place] = value);
                let found =
                    own.changes.iter().all(|change| change.1 <= cap).then(|| space.index.find(&target)).flatten();
                targets.extend(found);
                found.is_some()
            })?;
            for (candidate, &to) in candidates.iter().zip(&targets) {
                let log_tilt = k * counter.tilted_increment(candidate) - if discrete { solution.scgf } else { 0.0 };
                let flux = share * candidate.rate * libm::exp(log_left[state] + log_tilt + log_right[to]);
                counter.add(candidate, flux, &mut counts);
            }
        }
        Ok(())
    };
    match model.period() {
        Some(period) => each_phase(model, period, space, (k, solution), &mut add_phase),
        None => add_phase(0.0, 1.0, &solution.log_left, &solution.log_right),
    }?;
    let mut row = readings.finish()?;
    row.truncate(row.len() - counter.fluxes);
    row.extend(counts.drain(counter.watched..));
    row.iter_mut().chain(&mut counts).for_each(|sum| *sum /= total);
    Ok(Means { measures: Quantity::report(&plan.quantities, row), slopes: counts })
}
