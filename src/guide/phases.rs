//! Looks for a second dynamical phase that a population cannot reach from the initial law.
//!
//! Past a first-order transition Λ belongs to an ordered phase. Clones from a disordered start freeze into several
//! ordered regions and stay there, and a guide fitted to those states only holds them there more firmly. Λ is the
//! same from any start that the initial law can give and that lies in the leading phase, so the run may start there.

use super::pilot::{Origin, Pilot, PilotPlan};
use crate::error::Result;
use crate::kernels::Kernel;
use crate::numeric::random::Stream;

/// An ordered start from which Z_t seems to grow faster, with the pilot that showed it.
pub struct OrderedPhase {
    pub start: Vec<f64>,
    pub pilot: Pilot,
}

/// Whether `ahead` grows faster than `behind` by this many standard errors.
fn outgrows(ahead: &Pilot, behind: &Pilot, errors: f64) -> bool {
    let [ahead, behind] = [ahead, behind].map(|pilot| pilot.growth);
    ahead.value - behind.value > errors * ahead.stderr.unwrap_or(0.0).hypot(behind.stderr.unwrap_or(0.0))
}

/// Tries the ordered start of the highest potential against `first`, the pilot from the initial law.
pub fn scout(
    plan: &PilotPlan,
    plain: &dyn Kernel,
    k: f64,
    first: &Pilot,
    stream: Stream,
) -> Result<Option<OrderedPhase>> {
    let (mut best, mut state) = ((first.growth.value, None), vec![0; plain.words()]);
    for start in plan.model.ordered_starts() {
        plain.load(&start, &mut state)?;
        let potential = plain.local_at(&state, 0.0).potential;
        if potential > best.0 {
            best = (potential, Some(start));
        }
    }
    let Some(start) = best.1 else { return Ok(None) };
    let pilot = plan.run_pilot(plain, k, Origin::State(&start), stream, f64::INFINITY)?;
    Ok(outgrows(&pilot, first, 2.0).then_some(OrderedPhase { start, pilot }))
}

impl OrderedPhase {
    /// Whether any of a few pilots from the initial law stays behind for all of `plan`, which must be long, under the
    /// kernel that the run will follow. One may escape by luck, but a run needs all its replicas to escape.
    pub fn is_out_of_reach(&self, plan: &PilotPlan, kernel: &dyn Kernel, k: f64, streams: [Stream; 4]) -> bool {
        let [own, others @ ..] = streams;
        let Ok(ordered) = plan.run_pilot(kernel, k, Origin::After(&self.pilot), own, f64::INFINITY) else {
            return false;
        };
        others.into_iter().any(|stream| {
            let fresh = plan.run_pilot(kernel, k, Origin::InitialLaw, stream, 1e3 * ordered.jumps + 1e6);
            fresh.ok().is_none_or(|fresh| outgrows(&ordered, &fresh, 4.0))
        })
    }
}
