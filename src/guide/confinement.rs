//! Which values a polynomial guide may depend on.
//!
//! The estimate leaves out u(X₀)/u(X_t), which is right only if that ratio stays bounded in probability. A term in a
//! value that wanders off, such as an angle on a ring or a product that piles up, could cancel the tilt itself and
//! give a wrong Λ with no noise at all. So a value takes part only if it is pulled back ever harder from far away.

use crate::model::{Diffusion, Model, Transition};
use crate::numeric::random::stream;
use rand::Rng;

/// A species that feeds more than this many is left out without a test, which would take too long.
const LARGEST_SET: usize = 64;

/// Whether the speed `inward` at each distance is positive and keeps growing.
fn pulls_back(near: f64, inward: impl Fn(f64) -> f64) -> bool {
    let speeds = [1.0, 7.3, 53.0].map(|factor| inward(near * factor));
    speeds[0] > 0.0 && speeds[1] > 2.0 * speeds[0] && speeds[2] > 2.0 * speeds[1]
}

/// The net flow out of a set of species when each of them is `far` above its start, and the others are at 0 if
/// `alone`. Also calls `fed` with each species that gains where the set loses.
fn outflow(model: &dyn Model, start: &[f64], set: &[usize], far: f64, alone: bool, fed: &mut dyn FnMut(usize)) -> f64 {
    let mut counts: Vec<f64> = start.iter().map(|count| if alone { 0.0 } else { count.max(1.0) }).collect();
    set.iter().for_each(|&species| counts[species] = (far * (1.0 + start[species] / 100.0)).round());
    let mut outflow = 0.0;
    let mut add = |step: Transition| {
        let own = step.changes.iter().filter(|change| set.contains(&change.0));
        let loss: f64 = own.map(|&(species, new)| counts[species] - new).sum();
        outflow += step.rate * loss;
        step.changes
            .iter()
            .filter(|&&(species, new)| loss > 0.0 && new > counts[species])
            .for_each(|change| fed(change.0));
    };
    let listed = model.jumps().is_some_and(|listing| listing.all_transitions(&counts, 0.0, &mut add).is_ok());
    if listed { outflow } else { 0.0 }
}

pub fn of_network(model: &dyn Model) -> Vec<bool> {
    let start = model.some_start();
    // A species that only a partner removes is free whenever that partner is gone.
    let holds = |set: &[usize]| {
        [false, true]
            .into_iter()
            .all(|alone| pulls_back(300.0, |far| outflow(model, &start, set, far, alone, &mut |_| {})))
    };
    let mut confined: Vec<bool> = (0..start.len()).map(|species| holds(&[species])).collect();
    let guided: Vec<usize> = (0..start.len()).filter(|&species| confined[species]).collect();
    let feeds: Vec<Vec<usize>> = (0..start.len())
        .map(|species| {
            let mut fed = Vec::new();
            outflow(model, &start, &[species], 300.0, false, &mut |other| fed.extend(confined[other].then_some(other)));
            fed
        })
        .collect();
    // Species that pass molecules round among themselves can each be pulled back while their sum wanders off.
    for &first in &guided {
        let (mut set, mut done) = (vec![first], 0);
        while let Some(&species) = set.get(done).filter(|_| set.len() <= LARGEST_SET) {
            for &next in &feeds[species] {
                set.extend((!set.contains(&next)).then_some(next));
            }
            done += 1;
        }
        if set.len() > 1 && (set.len() > LARGEST_SET || !holds(&set)) {
            set.into_iter().for_each(|species| confined[species] = false);
        }
    }
    confined
}

/// Whether each species keeps going up and down among a few counts, as the states of a gene do, along one long path.
pub fn switches(model: &dyn Model) -> Vec<bool> {
    const JUMPS: usize = 20_000;
    const HIGHEST: f64 = 4.0;
    let (mut counts, mut random) = (model.some_start(), stream(&[]));
    let (mut highest, mut senses) = (counts.clone(), vec![[false; 2]; counts.len()]);
    for _ in 0..JUMPS / (1 + counts.len() / 16) {
        // Every possible reaction is as likely as any other, so that slow ones are seen too.
        let (mut seen, mut chosen) = (0, Vec::new());
        let mut draw = |step: Transition| {
            seen += 1;
            if random.random_range(0..seen) == 0 {
                chosen = step.changes.to_vec();
            }
        };
        if model.jumps().is_none_or(|listing| listing.all_transitions(&counts, 0.0, &mut draw).is_err()) {
            break;
        }
        for (species, new) in chosen {
            senses[species][usize::from(new > counts[species])] = true;
            (counts[species], highest[species]) = (new, highest[species].max(new));
        }
    }
    highest.iter().zip(senses).map(|(&highest, senses)| highest <= HIGHEST && senses == [true; 2]).collect()
}

pub fn of_diffusion(diffusion: &Diffusion) -> Vec<usize> {
    let axes = &diffusion.axes;
    let mut formulas = diffusion.formulas();
    if formulas.any(|formula| formula.slots().contains(&axes.len())) {
        return Vec::new();
    }
    // Along the sum of the given axes, in both senses.
    let confined_along = |direction: &[(usize, f64)]| {
        [1.0, -1.0].into_iter().all(|sense| {
            pulls_back(100.0, |distance| {
                let mut point: Vec<f64> = axes.iter().map(|axis| axis.initial).collect();
                direction.iter().for_each(|&(slot, sign)| point[slot] += sense * sign * distance);
                direction.iter().map(|&(slot, sign)| -sense * sign * axes[slot].drift.at(&point)).sum()
            })
        })
    };
    let guided: Vec<usize> = (0..axes.len()).filter(|&slot| confined_along(&[(slot, 1.0)])).collect();
    // Forces that depend on differences alone leave the centre free.
    let together: Vec<(usize, f64)> = guided.iter().map(|&slot| (slot, 1.0)).collect();
    let in_pairs = |&a: &usize| {
        guided.iter().all(|&b| a >= b || [1.0, -1.0].iter().all(|&sign| confined_along(&[(a, 1.0), (b, sign)])))
    };
    if confined_along(&together) && guided.iter().all(in_pairs) { guided } else { Vec::new() }
}

/// Each variable that all formulas are periodic in, with its period. A periodic guide is bounded, however far it wanders.
pub fn periods(diffusion: &Diffusion) -> Vec<(usize, f64)> {
    let (axes, mut random) = (&diffusion.axes, stream(&[]));
    let formulas = diffusion.formulas();
    if formulas.clone().any(|formula| formula.slots().contains(&axes.len())) {
        return Vec::new();
    }
    let mut period_of = |slot: usize| {
        let longest = formulas.clone().flat_map(|formula| formula.periods(slot)).reduce(f64::max)?;
        let mut repeats = |period: f64| {
            let here: Vec<f64> =
                axes.iter().map(|axis| axis.initial + period * random.random_range(-3.0..3.0)).collect();
            let there = |own: usize| here[own] + if own == slot { period } else { 0.0 };
            let differs = |[a, b]: [f64; 2]| (a - b).abs() > 1e-9 * (1.0 + a.abs()) || a.is_nan() != b.is_nan();
            !formulas.clone().any(|formula| differs([formula.at(&here), formula.reading(&there)]))
        };
        // Waves of several lengths repeat together after a multiple of the longest.
        (1..=12).map(|times| longest * f64::from(times)).find(|&period| (0..16).all(|_| repeats(period)))
    };
    (0..axes.len()).filter_map(|slot| Some((slot, period_of(slot)?))).collect()
}
