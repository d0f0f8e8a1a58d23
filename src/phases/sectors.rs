//! Finds the number of particles with the highest Λ, where the rules conserve it and the initial law leaves it open.
//!
//! No clone can pass from one such *sector* to another, so a population soon holds only a few, and not always the best.

use super::race::Candidate;
use crate::guide::{CLONES, Guide, Learned, Learner, Origin, PilotPlan};
use crate::numeric::random::stream;
use std::collections::BTreeMap;

/// Draws from the initial law that supply a state of each sector: at most so many, and so many values in all.
const MOST_DRAWS: usize = 2000;
const MOST_VALUES: usize = 4_000_000;
const MOST_STEPS: isize = 24;

/// The sectors from the typical one outwards, as far as their pilots keep up. Only under a guide are pilots precise
/// enough to tell neighbouring sectors apart.
pub fn candidates(learner: &Learner, guide: &Guide, key: u64) -> Option<Vec<Candidate>> {
    let (plan, k) = (PilotPlan { snapshots: 8, ..learner.plan }, learner.planned.k);
    let (kernel, mut random, mut starts) = (learner.subject.kernel(k, guide).ok()?, stream(&[key]), BTreeMap::new());
    for _ in 0..MOST_DRAWS.min(MOST_VALUES / plan.model.width()) {
        let mut values = vec![0.0; plan.model.width()];
        plan.model.start(&mut random, &mut values);
        starts.entry(values.iter().sum::<f64>() as u64).or_insert(values);
    }
    let starts: Vec<Vec<f64>> = starts.into_values().collect();
    let most_jumps = CLONES as f64 * 1e3 * (20.0 + plan.model.width() as f64);
    let run = |sector: usize| {
        plan.run_pilot(&*kernel, k, Origin::States(starts.get(sector)?), stream(&[key, sector as u64]), most_jumps).ok()
    };
    let mut pilots = vec![run(starts.len() / 2)?];
    for sense in [1, -1] {
        for next in (1..=MOST_STEPS).map_while(|step| run((starts.len() / 2).checked_add_signed(sense * step)?)) {
            if pilots.iter().any(|known| known.outgrows(&next, 3.0)) {
                break;
            }
            pilots.push(next.thinned(1));
        }
    }
    Some(pilots.iter().map(|pilot| Candidate::new(Learned::as_it_is(guide.clone(), pilot), false)).collect())
}
