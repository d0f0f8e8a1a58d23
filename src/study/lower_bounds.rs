//! Lower bounds on Λ, from the scouts and from convexity along a scan. An estimate below one is in the wrong phase.

use super::remedy::Remedies;
use super::window::{FALSE_ALARM, resolution};
use crate::guide::Rival;
use crate::results::{Estimate, Warning};
use crate::stats::student;
use crate::text::format::short;

/// The degrees of freedom of a scout's error, and the fewest of an estimate's.
const FREEDOM: f64 = 7.0;

/// `source` says who claims that Λ is at least `bound`, give or take `stderr`.
fn outgrown(estimate: &Estimate, (bound, stderr): (f64, f64), source: String, remedies: Remedies) -> Option<Warning> {
    let (scgf, run) = (estimate.scgf?, remedies.run);
    let noise = student(FALSE_ALARM, FREEDOM) * stderr.hypot(estimate.stderr?);
    let allowed =
        noise + 2.0 * estimate.bias.unwrap_or(0.0).abs() + resolution(scgf) + 0.25 * run.target_error.unwrap_or(0.0);
    (bound - scgf > allowed).then(|| {
        let mut changes = [remedies.search(), remedies.guide(true)].concat();
        if changes.is_empty() {
            changes = [remedies.clones(4.0 * run.clones as f64), remedies.burn_in(2.0 * run.burn_in.max(0.1 * run.time))].concat();
        }
        let message = format!("{source} Λ to be at least {}, so the clones are in another phase than the one that counts; start them there", short(bound, 3));
        Warning::new("other-phase", message).with_remedy(changes)
    })
}

pub fn behind_a_scout(estimate: &Estimate, rival: &Rival, remedies: Remedies) -> Option<Warning> {
    outgrown(estimate, (rival.scgf, rival.stderr), "a population from another start shows".into(), remedies)
}

/// A convex Λ lies above the tangent at any other k. Only sound estimates give one, and the slope's own bias is allowed
/// for, as a twentieth of its rise.
pub fn below_a_tangent(estimate: &Estimate, others: &[Estimate], remedies: Remedies) -> Option<Warning> {
    let nearest = |sense: f64| {
        let beyond = others.iter().filter(|other| sense * (other.k - estimate.k) > 0.0);
        beyond.min_by(|a, b| (sense * a.k).total_cmp(&(sense * b.k))).filter(|other| other.warnings.is_empty())
    };
    [1.0, -1.0].into_iter().filter_map(nearest).find_map(|other| {
        let (step, slope) = (estimate.k - other.k, other.slope?);
        let doubt = (0.05 * slope * step).abs() + (2.0 * other.slope_bias.unwrap_or(0.0) * step).abs();
        let bound = (other.scgf? + slope * step - doubt, other.stderr?.hypot(step * other.slope_stderr?));
        outgrown(estimate, bound, format!("the tangent at k = {} shows", other.k), remedies)
    })
}
