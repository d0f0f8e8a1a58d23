//! Starts that lie far apart, all among the states that the initial law can reach.

use crate::kernels::Kernel;
use crate::model::{JumpModel, Model};
use crate::numeric::math::exp;
use crate::numeric::random::{Stream, unit};
use rand::Rng;

/// The most values of a site for which uniform states are tried.
const MOST_VALUES: u64 = 4;

type Changes = Vec<(usize, f64)>;

pub fn potential(kernel: &dyn Kernel, values: &[f64]) -> Option<f64> {
    Some(kernel.local_at(&kernel.state(values).ok()?, 0.0).potential)
}

/// Makes the changes, and returns those that undo them.
fn apply(values: &mut [f64], changes: &[(usize, f64)]) -> Changes {
    changes.iter().map(|&(place, new)| (place, std::mem::replace(&mut values[place], new))).collect()
}

/// The state of the highest V on a walk of so many `steps` that is drawn ever more strongly uphill. It takes any move
/// that has a rate, however small, and so crosses barriers that no clone would.
pub fn climb(
    model: &dyn Model,
    kernel: &dyn Kernel,
    from: &[f64],
    steps: usize,
    stream: &mut Stream,
) -> Option<Vec<f64>> {
    let (jumps, mut values) = (model.jumps()?, from.to_vec());
    let (mut height, mut roughness) = (potential(kernel, from)?, 0.0);
    let mut best = (height, values.clone());
    for step in 0..steps {
        let (mut seen, mut chosen) = (0, Changes::new());
        let listed = jumps.all_transitions(&values, 0.0, &mut |own| {
            seen += 1;
            if stream.random_range(0..seen) == 0 {
                chosen = own.changes.to_vec();
            }
        });
        if listed.is_err() || seen == 0 {
            break;
        }
        let undoing = apply(&mut values, &chosen);
        let rise = potential(kernel, &values)? - height;
        roughness += (rise.abs() - roughness) / (step + 1) as f64;
        let temperature = roughness * (1.0 - step as f64 / steps as f64).powi(2);
        if rise >= 0.0 || unit(stream.random()) < exp(rise / temperature) {
            height += rise;
        } else {
            apply(&mut values, &undoing);
        }
        if height > best.0 {
            best = (height, values.clone());
        }
    }
    Some(best.1)
}

/// Whether some transition out of `values` makes exactly these changes.
fn can_make(jumps: &dyn JumpModel, values: &[f64], changes: &[(usize, f64)]) -> bool {
    let mut found = false;
    for &(place, _) in changes {
        jumps.dependents(place, &mut |unit| {
            let _ = jumps.transitions(values, unit, 0.0, &mut |own| {
                found |= own.changes.len() == changes.len() && own.changes.iter().all(|one| changes.contains(one))
            });
        });
    }
    found
}

/// Where a state ends when it takes every move that adds to the sum of its values, or for a negative `sense` takes from
/// it. With `both_ways`, only moves that can be undone are taken.
fn saturated(jumps: &dyn JumpModel, from: &[f64], sense: f64, both_ways: bool) -> Vec<f64> {
    let (mut values, mut open) = (from.to_vec(), (0..jumps.units()).collect::<Vec<_>>());
    while let Some(unit) = open.pop() {
        let mut moves: Vec<Changes> = Vec::new();
        let _ = jumps.transitions(&values, unit, 0.0, &mut |own| {
            let gain: f64 = own.changes.iter().map(|&(place, new)| new - values[place]).sum();
            moves.extend((sense * gain > 0.0).then(|| own.changes.to_vec()));
        });
        for changes in moves {
            let undoing = apply(&mut values, &changes);
            if !both_ways || can_make(jumps, &values, &undoing) {
                changes.iter().for_each(|change| jumps.dependents(change.0, &mut |unit| open.push(unit)));
                break;
            }
            apply(&mut values, &undoing);
        }
    }
    values
}

/// The ordered states that the initial law can give, and the uniform ones, or uniform but for one end, that it can be
/// shown to reach: both fill up, or both empty, to the same state, and the way back from there is open.
pub fn ordered(model: &dyn Model) -> Vec<Vec<f64>> {
    let (mut found, sites) = (model.ordered_starts(), model.width());
    let top = model.largest_value().filter(|&top| top < MOST_VALUES && sites > 1);
    let Some((top, jumps)) = top.zip(model.jumps()).filter(|_| model.period().is_none()) else { return found };
    let start = model.some_start();
    let ends = [1.0, -1.0].map(|sense| (sense, saturated(jumps, &start, sense, false)));
    for (bulk, odd) in (0..=top).flat_map(|bulk| (0..=top).map(move |odd| (bulk as f64, odd as f64))) {
        for site in [0, sites - 1] {
            let mut values = vec![bulk; sites];
            values[site] = odd;
            if !found.contains(&values)
                && ends.iter().any(|(sense, end)| saturated(jumps, &values, *sense, true) == *end)
            {
                found.push(values);
            }
        }
    }
    found
}
