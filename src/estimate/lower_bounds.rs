//! Lower bounds on Λ, from the search for phases and from convexity along a scan. An estimate below one is in the wrong phase.

use super::diagnosis::{BoundFrom, Diagnosis, Finding};
use super::window::{FALSE_ALARM, resolution};
use crate::config::Run;
use crate::results::Estimate;
use crate::stats::student;

/// The degrees of freedom of a scout's error, and the fewest of an estimate's.
const FREEDOM: f64 = 7.0;
/// A false alarm costs a run with a target only a revision.
const ALARM_BELOW_A_PROOF: f64 = 1e-2;

/// Λ is at least `bound`, give or take `stderr`.
pub fn outgrown(estimate: &Estimate, (bound, stderr): (f64, f64), source: BoundFrom, run: &Run) -> Option<Diagnosis> {
    let scgf = estimate.scgf?;
    let noise = student(FALSE_ALARM, FREEDOM) * stderr.hypot(estimate.stderr?);
    let bias = 2.0 * estimate.bias.unwrap_or(0.0).abs();
    let allowed = noise + bias + resolution(scgf) + 0.25 * run.target_error.unwrap_or(0.0);
    // A run that claims its target has no allowance below a proof but its own errors, and never much more than the target.
    let claimed =
        run.target_error.filter(|&target| stderr == 0.0 && estimate.ci95.is_some_and(|own| own[1] - scgf <= target));
    let own_errors = student(ALARM_BELOW_A_PROOF, FREEDOM) * estimate.stderr? + bias + resolution(scgf);
    let least = bound - student(FALSE_ALARM, FREEDOM) * stderr;
    (bound - scgf > claimed.map_or(allowed, |target| own_errors.min(1.25 * target)))
        .then_some(Diagnosis::OtherPhase { bound: least, source })
}

/// A convex Λ lies above the tangent at any other k. Only sound estimates give one, and the slope's own bias is allowed
/// for, as a twentieth of its rise.
pub fn below_a_tangent(estimate: &Estimate, others: &[Finding], run: &Run) -> Option<Diagnosis> {
    let nearest = |sense: f64| {
        let beyond = others.iter().filter(|other| sense * (other.estimate.k - estimate.k) > 0.0);
        let nearest = beyond.min_by(|a, b| (sense * a.estimate.k).total_cmp(&(sense * b.estimate.k)))?;
        (nearest.diagnoses.is_empty() && nearest.estimate.warnings.is_empty()).then_some(&nearest.estimate)
    };
    [1.0, -1.0].into_iter().filter_map(nearest).find_map(|other| {
        let (step, slope) = (estimate.k - other.k, other.slope?);
        let doubt = (0.05 * slope * step).abs() + (2.0 * other.slope_bias.unwrap_or(0.0) * step).abs();
        let bound = (other.scgf? + slope * step - doubt, other.stderr?.hypot(step * other.slope_stderr?));
        outgrown(estimate, bound, BoundFrom::Tangent { k: other.k }, run)
    })
}
