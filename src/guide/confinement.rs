//! Which values a polynomial guide may depend on.
//!
//! The estimate leaves out u(X₀)/u(X_t), which is right only if that ratio stays bounded in probability. A term in a
//! value that wanders off, such as an angle on a ring or a product that piles up, could cancel the tilt itself and
//! give a wrong Λ with no noise at all. So a value takes part only if it is pulled back ever harder from far away.

use crate::models::Model;
use crate::models::diffusion::Diffusion;

/// Whether the speed `inward` at each distance is positive and keeps growing.
fn pulls_back(near: f64, inward: impl Fn(f64) -> f64) -> bool {
    let speeds = [1.0, 7.3, 53.0].map(|factor| inward(near * factor));
    speeds[0] > 0.0 && speeds[1] > 2.0 * speeds[0] && speeds[2] > 2.0 * speeds[1]
}

pub fn of_network(model: &dyn Model) -> Vec<bool> {
    let mut start = vec![0.0; model.width()];
    model.start(&mut crate::numeric::random::stream(&[]), &mut start);
    let confined = |species: usize| {
        pulls_back(300.0 + 3.0 * start[species], |count| {
            let mut counts: Vec<f64> = start.iter().map(|count| count.max(1.0)).collect();
            counts[species] = count.round();
            let mut inward = 0.0;
            let mut add = |step: crate::process::Move| {
                let own = step.changes.iter().filter(|change| change.0 == species);
                inward += step.rate * own.map(|change| counts[species] - change.1).sum::<f64>();
            };
            let listed = model.listing().is_some_and(|listing| listing.moves(&counts, &mut add).is_ok());
            if listed { inward } else { 0.0 }
        })
    };
    (0..start.len()).map(confined).collect()
}

pub fn of_diffusion(diffusion: &Diffusion) -> Vec<usize> {
    let axes = &diffusion.axes;
    let mut formulas =
        axes.iter().flat_map(|axis| [&axis.drift, &axis.noise, &axis.current]).chain([&diffusion.state_term]);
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
