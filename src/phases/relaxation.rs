//! The time in which the longest waves of density on a grid relax.
//!
//! A function φ of the state forgets its value in a time of at least about Var φ / (½ Σ Ŵ·(Δφ)²). Both are means over
//! states, so a pilot can tell a time that is far longer than itself.

use crate::guide::{CLONES, Pilot};
use crate::model::Model;
use crate::numeric::math::{dot, exp};
use crate::stats::variance;
use std::f64::consts::PI;
use std::sync::Arc;

/// 0 for a model without a grid.
pub fn slowest(model: &Arc<dyn Model>, k: f64, pilot: &Pilot) -> f64 {
    let Some(lattice) = model.lattice() else { return 0.0 };
    let (Some(grid), Some(jumps)) = (lattice.geometry().grid(), model.jumps()) else { return 0.0 };
    let of_waves = |waves: &[Vec<f64>]| {
        // Where a wave lies on a ring does not matter, so there φ is its power.
        let height = |parts: &[f64]| if let [only] = parts { *only } else { dot(parts, parts) };
        let parts = |state: &Vec<f64>| waves.iter().map(|wave| dot(wave, state)).collect::<Vec<_>>();
        let mut speed = 0.0;
        for state in pilot.states.iter().rev().step_by(pilot.states.len().div_ceil(CLONES)) {
            let before = parts(state);
            let _ = jumps.all_transitions(state, 0.0, &mut |step| {
                let moved = |(wave, part): (&Vec<f64>, &f64)| {
                    part + step.changes.iter().map(|&(site, new)| wave[site] * (new - state[site])).sum::<f64>()
                };
                let change = height(&Vec::from_iter(waves.iter().zip(&before).map(moved))) - height(&before);
                speed += 0.5 * step.rate * exp(k * step.increment) * change * change / CLONES as f64;
            });
        }
        let spread = variance(&Vec::from_iter(pilot.states.iter().map(|state| height(&parts(state)))));
        if speed > 1e-12 * spread * pilot.pace { spread / speed } else { 0.0 }
    };
    let along = |axis: usize| {
        let wave = |shape: fn(f64) -> f64, halves: f64| -> Vec<f64> {
            let angle =
                |site: usize| halves * PI * (grid.coordinates(site)[axis] as f64 + 0.5) / grid.shape[axis] as f64;
            (0..model.width()).map(|site| shape(angle(site))).collect()
        };
        match grid.periodic[axis] {
            true => of_waves(&[wave(libm::cos, 2.0), wave(libm::sin, 2.0)]),
            false => of_waves(&[wave(libm::cos, 1.0)]).max(of_waves(&[wave(libm::sin, 1.0)])),
        }
    };
    (0..grid.axes).map(along).fold(0.0, f64::max)
}
