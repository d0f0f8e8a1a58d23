//! The largest value that A_t can take at all, which tells an impossible event from a very rare one.

use crate::control::Control;
use crate::model::{Recursion, StateSpace};

/// Additions that the search for the best path may take.
const MOST_WORK: f64 = 3e8;

/// A bound on sense·A_t, and whether a path can reach it.
pub struct Ceiling {
    pub value: f64,
    pub reachable: bool,
}

/// With an infinite `time`, the bound is on the running maximum.
pub fn of_iid(iid: &Recursion, sense: f64, time: f64) -> Option<Ceiling> {
    let (least, most, reachable) = iid.range()?;
    let step = (sense * least).max(sense * most);
    Some(Ceiling { value: if time.is_infinite() && step <= 0.0 { 0.0 } else { step * time }, reachable })
}

pub fn of_listed(space: &StateSpace, sense: f64, time: f64, control: &Control) -> Option<Ceiling> {
    let graph = &space.graph;
    // In discrete time a path has exactly `time` steps; otherwise it may end after any number of jumps.
    let fixed = graph.discrete && time.is_finite();
    let rounds = if fixed { time } else { graph.states() as f64 + 1.0 };
    let affordable = MOST_WORK / (graph.rates.len() + graph.states()) as f64;
    let (mut best, mut settled) = (vec![0.0; graph.states()], false);
    for _ in 0..if fixed && rounds > affordable { 0 } else { rounds.min(affordable) as usize } {
        if control.stopped() {
            return None;
        }
        let onward = |state: usize| {
            graph
                .row(state)
                .map(|edge| sense * graph.increments[edge] + best[graph.targets[edge] as usize])
                .fold(f64::MIN, f64::max)
        };
        let next: Vec<f64> =
            (0..graph.states()).map(|state| if fixed { onward(state) } else { onward(state).max(0.0) }).collect();
        settled = next == std::mem::replace(&mut best, next.clone());
        if settled {
            break;
        }
    }
    let state_term = graph.state_terms.iter().map(|state_term| sense * state_term).fold(f64::MIN, f64::max);
    let flowed = if time.is_infinite() && state_term <= 0.0 { 0.0 } else { state_term * time };
    let jumped = best[..space.starts].iter().copied().fold(f64::MIN, f64::max);
    (settled || fixed && rounds <= affordable).then_some(Ceiling { value: jumped + flowed, reachable: true })
}
