//! Whether the entropy of jumps between states falls short of the entropy of their channels.
//!
//! Where two channels, such as a hot and a cold reservoir, make the same jump, log W(x,y)/W(y,x) sees only their sum.
//! Nothing is lost if the reverse jump is shared among its channels in the same proportions.

use super::process::{JumpModel, Model, Transition};
use crate::numeric::random::stream;
use rand::Rng;

/// The search follows one path for this many jumps, or until it has visited `MOST_VISITS` units.
const MOST_JUMPS: usize = 300;
const MOST_VISITS: usize = 300_000;
/// The shares of a period at which rates that depend on time are tried. Round ones would meet the zeros of a sine.
const PHASES: [f64; 5] = [0.07, 0.29, 0.47, 0.69, 0.87];

type Changes = Vec<(usize, f64)>;

/// The changes, in order, and the rate of every transition.
fn listed(jumps: &dyn JumpModel, values: &[f64], time: f64) -> Option<Vec<(Changes, f64)>> {
    let mut found = Vec::new();
    let mut note = |transition: Transition| {
        let mut changes = transition.changes.to_vec();
        changes.sort_by_key(|change| change.0);
        found.push((changes, transition.rate));
    };
    jumps.all_transitions(values, time, &mut note).ok()?;
    Some(found)
}

/// Each channel's share of the jump that makes these changes, rising.
fn shares(transitions: &[(Changes, f64)], changes: &Changes) -> Vec<f64> {
    let mut rates: Vec<f64> = transitions.iter().filter(|own| own.0 == *changes).map(|own| own.1).collect();
    rates.sort_by(f64::total_cmp);
    let total: f64 = rates.iter().sum();
    rates.into_iter().map(|rate| rate / total).collect()
}

/// Looks along a random path that takes every kind of jump about as often. A fault on the way is the run's to report.
pub fn hides_entropy(model: &dyn Model) -> bool {
    let search = |time: f64| {
        let (jumps, mut values, mut random) = (model.jumps()?, model.some_start(), stream(&[]));
        let mut forward = listed(jumps, &values, time)?;
        (0..MOST_JUMPS.min(MOST_VISITS / jumps.units().max(1))).find_map(|_| {
            let changes = forward.get(random.random_range(0..forward.len().max(1)))?.0.clone();
            let undo =
                changes.iter().map(|&(place, new)| (place, std::mem::replace(&mut values[place], new))).collect();
            let there = shares(&forward, &changes);
            forward = listed(jumps, &values, time).unwrap_or_default();
            let back = shares(&forward, &undo);
            let differ = there.len() != back.len() || there.iter().zip(&back).any(|(a, b)| (a - b).abs() > 1e-9);
            (differ && !back.is_empty()).then_some(())
        })
    };
    model
        .period()
        .map_or_else(|| search(0.0), |period| PHASES.iter().find_map(|phase| search(phase * period)))
        .is_some()
}
