//! Finds the number of particles with the highest Λ, where the rules conserve it and the initial law leaves it open.
//!
//! No clone can pass from one such *sector* to another, so a population soon holds only a few, and not always the best.

use super::pilot::{CLONES, Origin, Pilot, PilotPlan};
use crate::kernels::Kernel;
use crate::numeric::random::stream;
use std::collections::BTreeMap;

/// Draws from the initial law that supply a state of each sector: at most so many, and so many values in all.
const MOST_DRAWS: usize = 2000;
const MOST_VALUES: usize = 4_000_000;
const MOST_STEPS: usize = 24;
/// Rounds, each twice as long as the last, between the sectors that may be the best.
const MOST_ROUNDS: u64 = 6;

fn contenders(pilots: Vec<Pilot>) -> Vec<Pilot> {
    let is_beaten = |own: &Pilot| pilots.iter().any(|other| other.outgrows(own, 3.0));
    pilots.iter().filter(|own| !is_beaten(own)).map(|own| own.thinned(1)).collect()
}

/// Climbs from the typical sector to the best. Returns its pilot, and the last states of all that may be as good.
/// Those would go on competing in the run, as slowly as they are close, so up to `spare` more units of time go into
/// telling them apart.
pub fn best(plan: &PilotPlan, kernel: &dyn Kernel, k: f64, key: u64, mut spare: f64) -> Option<(Pilot, Vec<f64>)> {
    let (model, mut random, mut starts) = (plan.model, stream(&[key]), BTreeMap::new());
    for _ in 0..MOST_DRAWS.min(MOST_VALUES / model.width()) {
        let mut values = vec![0.0; model.width()];
        model.start(&mut random, &mut values);
        starts.entry(values.iter().sum::<f64>() as u64).or_insert(values);
    }
    let starts: Vec<Vec<f64>> = starts.into_values().collect();
    let most_jumps = CLONES as f64 * 1e3 * (20.0 + model.width() as f64);
    let run = |sector: usize| {
        plan.run_pilot(kernel, k, Origin::State(starts.get(sector)?), stream(&[key, sector as u64]), most_jumps).ok()
    };
    let middle = starts.len() / 2;
    let mut pilots = vec![run(middle)?];
    for sense in [1, -1] {
        for step in 1..=MOST_STEPS as isize {
            let Some(next) = middle.checked_add_signed(sense * step).and_then(run) else { break };
            if pilots.iter().any(|known| known.outgrows(&next, 3.0)) {
                break;
            }
            pilots.push(next.thinned(1));
        }
    }
    let (mut close, mut plan) = (contenders(pilots), *plan);
    for round in 1..=MOST_ROUNDS {
        plan.duration *= 2.0;
        spare -= plan.duration * close.len() as f64;
        if close.len() < 2 || spare < 0.0 {
            break;
        }
        let go_on = |(place, pilot): (u64, &Pilot)| {
            plan.run_pilot(kernel, k, Origin::After(pilot), stream(&[key, round, place]), f64::INFINITY).ok()
        };
        close = contenders((0..).zip(&close).map(go_on).collect::<Option<_>>()?);
    }
    let states = close.iter().flat_map(|pilot| pilot.states.concat()).collect();
    Some((close.into_iter().max_by(|a, b| a.growth.value.total_cmp(&b.growth.value))?, states))
}
