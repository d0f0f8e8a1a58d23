//! The slope and the curvature of Λ from the growth of an observable along the clones' lines.
//!
//! Let X(s) be its growth over the last stretch of length s. Once s is some correlation times,
//!
//! ```text
//! E X(s) = Λ′·s + constant        Var X(s) = Λ″·s + constant
//! ```
//!
//! so the differences between the far frame and the near one give both, free of the effects of the path's end. The
//! variance is taken about the mean of all times and replicas; about each population's own it would be too low.
//!
//! Where A counts every jump, the eigenvalue equation gives Λ′ = Λ + ⟨r⟩, with r the untilted escape rate. So
//! A − ∫r − Λt has the mean 0, and is used as a control variate. It takes out the Poisson noise of the jumps.

use super::genealogy::Retrospect;
use super::sums::Block;
use crate::stats::mean;

/// X, X² and X·s for the near frame and then for the far one, followed by s² for both.
const MOMENTS: usize = 8;

/// The mean rate at which each observable has grown so far.
pub fn offsets(past: &Retrospect) -> Vec<f64> {
    let observables = past.now.totals.len() / past.weights.len();
    let total = |observable: usize| past.now.totals[observable..].iter().step_by(observables).sum::<f64>();
    (0..observables).map(|own| total(own) / past.weights.len() as f64 / past.now.time).collect()
}

fn offset(offsets: &[f64], observable: usize) -> f64 {
    offsets.get(observable).copied().unwrap_or(0.0)
}

/// One reading of each observable's moments, less its growth at the rate of its offset.
pub fn read(past: &Retrospect, offsets: &[f64]) -> Vec<f64> {
    let observables = past.now.totals.len() / past.weights.len();
    let (near_span, far_span) = (past.now.time - past.near.time, past.now.time - past.far.time);
    let moments = |observable: usize| {
        let (mut sums, offset) = ([0.0; 4], offset(offsets, observable));
        let totals = past.now.totals[observable..].iter().step_by(observables);
        for ((total, weight), &ancestor) in totals.zip(past.weights).zip(past.ancestors) {
            let near = total - past.near.totals[ancestor as usize * observables + observable];
            let far = total - past.far.totals[past.parents[ancestor as usize] as usize * observables + observable];
            let (near, far) = (near - offset * near_span, far - offset * far_span);
            let terms = [near, near * near, far, far * far];
            sums = std::array::from_fn(|place| sums[place] + weight * terms[place]);
        }
        let [near, near_square, far, far_square] = sums;
        [
            near,
            near_square,
            near * near_span,
            far,
            far_square,
            far * far_span,
            near_span * near_span,
            far_span * far_span,
        ]
    };
    let mut sums: Vec<f64> = (0..observables).flat_map(moments).collect();
    sums.extend((!past.near.escapes.is_empty()).then(|| control(past)).into_iter().flatten());
    sums
}

/// From the far frame to the near one: the mean growth of A − ∫r, its covariance with that of A, and its variance.
fn control(past: &Retrospect) -> [f64; 3] {
    let (near, far, mut sums) = (past.near, past.far, [0.0; 4]);
    for (slot, (weight, &parent)) in past.inherited.iter().zip(past.parents).enumerate() {
        let jumps = near.totals[slot] - far.totals[parent as usize];
        let excess = jumps - (near.escapes[slot] - far.escapes[parent as usize]);
        let terms = [jumps, excess, jumps * excess, excess * excess];
        sums = std::array::from_fn(|place| sums[place] + weight * terms[place]);
    }
    let [jumps, excess, product, square] = sums;
    [excess, product - jumps * excess, square - excess * excess]
}

/// Whether the slope of the first observable has the control variate.
pub fn has_control(part: &Block) -> bool {
    !part.sums.len().is_multiple_of(MOMENTS)
}

/// For each part, the slope of each observable.
pub fn slopes(parts: &[Block]) -> Vec<Vec<f64>> {
    let mut slopes = growth_rates(parts);
    if let [_, covariance, variance] = *Block::total(parts).sums.as_chunks::<MOMENTS>().1
        && variance > 0.0
    {
        let factor = (covariance / variance).clamp(0.0, 1.5);
        for (own, part) in slopes.iter_mut().zip(parts) {
            own[0] -= factor * part.sums.get(MOMENTS).map_or(0.0, |excess| (excess - part.log_z) / part.step);
        }
    }
    slopes
}

fn growth_rates(parts: &[Block]) -> Vec<Vec<f64>> {
    let of = |part: &Block| {
        let each = part.sums.as_chunks::<MOMENTS>().0.iter().enumerate();
        each.map(|(observable, own)| (own[3] - own[0]) / part.step + offset(&part.offsets, observable)).collect()
    };
    parts.iter().map(of).collect()
}

/// For each part, the curvature of each observable.
pub fn curvatures(parts: &[Block]) -> Vec<Vec<f64>> {
    let (slopes, mut curvatures) = (growth_rates(parts), vec![Vec::new(); parts.len()]);
    for observable in 0..slopes[0].len() {
        let pooled = mean(&slopes.iter().map(|slopes| slopes[observable]).collect::<Vec<_>>());
        let moments =
            |part: &Block| (part.sums.as_chunks::<MOMENTS>().0[observable], pooled - offset(&part.offsets, observable));
        // The constant in E X(s) cancels over all parts, but would add to their scatter.
        let sum = |of: &dyn Fn(&Block) -> f64| parts.iter().map(of).sum::<f64>();
        let first = moments(&parts[0]).1;
        let expected = first * sum(&|part| part.lag) + sum(&|part| (moments(part).1 - first) * part.lag);
        let constant = (sum(&|part| moments(part).0[0]) - expected) / sum(&|part| part.readings);
        for ((part, slopes), curvatures) in parts.iter().zip(&slopes).zip(&mut curvatures) {
            let (own, slope) = moments(part);
            let spread = |[square, product, span]: [f64; 3]| square - 2.0 * slope * product + slope * slope * span;
            let growth = spread([own[4], own[5], own[7]]) - spread([own[1], own[2], own[6]]);
            curvatures.push(growth / part.step - 2.0 * constant * (slopes[observable] - pooled));
        }
    }
    curvatures
}
