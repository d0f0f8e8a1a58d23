//! Looks for a dynamical phase that a population from the initial law does not find.
//!
//! Λ is the largest growth rate of any phase. Past a first-order transition it belongs to an ordered one, while clones
//! from a disordered start freeze into several ordered regions and stay there. So small populations, the *scouts*, are
//! sent from starts that lie far apart, and one that grows faster proves the first wrong.

use super::pilot::{CLONES, Origin, Pilot, PilotPlan};
use super::scouts;
use crate::kernels::guided::choose::Guidable;
use crate::kernels::kernel_for;
use crate::numeric::random::{Stream, stream};

/// The standard errors by which a scout must lead to be followed up.
const SUSPICIOUS: f64 = 3.0;
const MOST_ORDERED: usize = 4;
/// A scout is cut short past this many times the jumps of the first pilot, or of a fifth of the budget.
const MOST_JUMPS: f64 = 5.0;

/// The scout that grows fastest, if it outgrows `first`, the pilot from the initial law. The search ends when it has
/// spent its `budget` of nominal nanoseconds.
pub fn scout(plan: &PilotPlan, tilted: &Guidable, first: &Pilot, key: u64, mut budget: f64) -> Option<Pilot> {
    let (model, plain, k) = (plan.model, &*tilted.plain, tilted.k);
    let (plan, mut count) = (PilotPlan { snapshots: 8, ..*plan }, 0);
    let mut next_stream = || -> Stream {
        count += 1;
        stream(&[key, count])
    };
    let most_jumps = (MOST_JUMPS * first.jumps).max(0.2 * budget.min(1e9) / plain.cost());
    let (overhead, mut best) = (plan.overhead(), None::<Pilot>);
    let mut send = |origin: Origin, stream: Stream, budget: &mut f64| {
        let found = plan.run_pilot(plain, k, origin, stream, most_jumps).ok();
        *budget -= overhead + plain.cost() * found.as_ref().map_or(most_jumps, |found| found.jumps);
        let leads = |found: &Pilot| best.as_ref().is_none_or(|best| found.growth.value > best.growth.value);
        best = found.filter(|found| found.outgrows(first, SUSPICIOUS) && leads(found)).or(best.take());
    };

    let height = |values: &Vec<f64>| scouts::potential(plain, values).unwrap_or(f64::NEG_INFINITY);
    let mut starts: Vec<(f64, Vec<f64>)> = scouts::ordered(model).into_iter().map(|own| (height(&own), own)).collect();
    starts.sort_by(|a, b| b.0.total_cmp(&a.0));
    starts.dedup_by(|a, b| a.0 == b.0 && a.1.iter().sum::<f64>() == b.1.iter().sum::<f64>());
    // The highest, and the lowest, which lies farthest from them.
    starts.drain(
        (MOST_ORDERED - 1).min(starts.len())..starts.len().saturating_sub(1).max((MOST_ORDERED - 1).min(starts.len())),
    );
    for (_, start) in &starts {
        if budget > 0.0 {
            send(Origin::State(start), next_stream(), &mut budget);
        }
    }

    let (each_step, last) = (100.0 + 80.0 * model.width() as f64, &first.states[first.states.len() - CLONES]);
    let steps = ((300 + 30 * model.width()) as f64).min(0.3 * budget / each_step);
    if steps > model.width() as f64
        && let Some(top) = scouts::climb(model, plain, last, steps as usize, &mut next_stream())
    {
        budget -= steps * each_step;
        send(Origin::State(&top), next_stream(), &mut budget);
    }

    // A tilt under which V varies by about as much as selection can follow in a pilot.
    let stronger = (20.0 / (first.variance.sqrt() * plan.duration)).clamp(4.0, 4f64.max(1.0 / k.abs()));
    for other in [stronger * k, -stronger * k] {
        let kernel = (budget > 0.0).then(|| kernel_for(&tilted.model, other).ok()).flatten();
        let Some(kernel) = kernel else { continue };
        let reached = plan.run_pilot(&*kernel, other, Origin::After(first), next_stream(), most_jumps).ok();
        budget -= overhead + plain.cost() * reached.as_ref().map_or(most_jumps, |reached| reached.jumps);
        reached.iter().for_each(|reached| send(Origin::After(reached), next_stream(), &mut budget));
    }
    // A lead that is gone at a second look was only the first pilot's slow start.
    let best = best?;
    let [behind, ahead] =
        [first, &best].map(|own| plan.run_pilot(plain, k, Origin::After(own), next_stream(), most_jumps));
    let is_gone = behind
        .ok()
        .zip(ahead.ok())
        .is_some_and(|(behind, ahead)| !ahead.outgrows(&behind, 1.0) && !best.outgrows(&behind, 2.0 * SUSPICIOUS));
    (!is_gone).then_some(best)
}
