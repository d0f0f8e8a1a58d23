//! Phase separation on a ring: whether a population shows it, and the profiles that a fit then starts from.
//!
//! The sum over shifts does not change to first order around a flat profile, so a fit from 0 would never find one.

use crate::model::JumpModel;
use crate::model::lattice::Lattice;
use crate::stats::{mean, variance};
use std::f64::consts::TAU;

/// The longest density wave must have this many times the power that it has among independent sites.
const SEPARATED: f64 = 2.0;
/// The share of the tilt's square that a slope of the fields must take up.
const DRIVEN: f64 = 0.5;

/// The amplitude of the longest wave in the occupied sites.
fn longest_wave(occupied: &[f64]) -> f64 {
    let step = TAU / occupied.len() as f64;
    let part = |wave: fn(f64) -> f64| (0..).zip(occupied).map(|(site, own)| own * wave(step * f64::from(site))).sum();
    2.0 * libm::hypot(part(libm::cos), part(libm::sin)) / occupied.len() as f64
}

/// The particles on a site.
fn particles(lattice: &Lattice, value: f64) -> f64 {
    if lattice.has_counts { value } else { value.min(1.0) }
}

/// The slope of the fields that best undoes the tilt of every jump, if it undoes most of it. That holds for a current.
fn undoing_slope(lattice: &Lattice, k: f64, states: &[Vec<f64>]) -> Option<f64> {
    let [mut moved, mut overlap, mut tilted] = [0.0; 3];
    for values in states {
        let sites = values.len();
        let listed = lattice.all_transitions(values, 0.0, &mut |step| {
            let place = |site: usize| ((site + sites + sites / 2 - step.changes[0].0) % sites) as f64;
            let gain = |&(site, new): &(usize, f64)| {
                place(site) * (particles(lattice, new) - particles(lattice, values[site]))
            };
            let (distance, tilt) = (step.changes.iter().map(gain).sum::<f64>(), k * step.increment);
            moved += step.rate * distance * distance;
            overlap += step.rate * distance * tilt;
            tilted += step.rate * tilt * tilt;
        });
        listed.ok()?;
    }
    (overlap * overlap > DRIVEN * moved * tilted).then(|| -overlap / moved)
}

/// The field on a particle at each offset, for each fit that is worth trying. None for a uniform population.
pub fn first_profiles(lattice: &Lattice, k: f64, states: &[Vec<f64>], are_ordered: bool) -> Vec<Vec<f64>> {
    let occupied: Vec<Vec<f64>> =
        states.iter().map(|state| state.iter().map(|&value| particles(lattice, value)).collect()).collect();
    let power = mean(&occupied.iter().map(|own| longest_wave(own).powi(2)).collect::<Vec<_>>());
    let (sites, spread) = (states[0].len(), variance(&occupied.concat()));
    let excess = power - 4.0 * spread / sites as f64;
    let has_wave = power > SEPARATED * (power - excess);
    if !(has_wave || are_ordered) {
        return Vec::new();
    }
    let profile = |field: &dyn Fn(f64) -> f64| (0..sites).map(|offset| field(offset as f64)).collect();
    // With detailed balance u is the root of the tilted law, so its field is half that which would make this wave.
    let wave = profile(&|offset| 0.5 * excess.sqrt() / spread * libm::cos(TAU * offset / sites as f64));
    // A slope moves the whole tilt of a current onto the one bond where the profile ends: the head of a jam.
    let slope = undoing_slope(lattice, k, &states[states.len().saturating_sub(16)..]);
    slope
        .map(|slope| profile(&|offset| slope * (offset - 0.5 * sites as f64)))
        .into_iter()
        .chain(has_wave.then_some(wave))
        .collect()
}
