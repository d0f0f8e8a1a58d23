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

/// One reading of each observable's moments.
pub fn read(past: &Retrospect) -> Vec<f64> {
    let observables = past.now.totals.len() / past.weights.len();
    let (near_span, far_span) = (past.now.time - past.near.time, past.now.time - past.far.time);
    let moments = |observable: usize| {
        let mut sums = [0.0; 4];
        let totals = past.now.totals[observable..].iter().step_by(observables);
        for ((total, weight), &ancestor) in totals.zip(past.weights).zip(past.ancestors) {
            let near = total - past.near.totals[ancestor as usize * observables + observable];
            let far = total - past.far.totals[past.parents[ancestor as usize] as usize * observables + observable];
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
    let of =
        |part: &Block| part.sums.as_chunks::<MOMENTS>().0.iter().map(|own| (own[3] - own[0]) / part.step).collect();
    parts.iter().map(of).collect()
}

/// For each part, the curvature of each observable.
pub fn curvatures(parts: &[Block]) -> Vec<Vec<f64>> {
    let (slopes, total) = (growth_rates(parts), Block::total(parts));
    let of = |(part, own_slopes): (&Block, &Vec<f64>)| {
        let curvature = |(observable, own): (usize, &[f64; MOMENTS])| {
            let slope = mean(&slopes.iter().map(|slopes| slopes[observable]).collect::<Vec<_>>());
            let spread = |[square, product, span]: [f64; 3]| square - 2.0 * slope * product + slope * slope * span;
            let growth = spread([own[4], own[5], own[7]]) - spread([own[1], own[2], own[6]]);
            // The constant in E X(s) cancels over all parts, but would add to their scatter.
            let constant = (total.sums[MOMENTS * observable] - slope * total.lag) / total.readings;
            growth / part.step - 2.0 * constant * (own_slopes[observable] - slope)
        };
        part.sums.as_chunks().0.iter().enumerate().map(curvature).collect()
    };
    parts.iter().zip(&slopes).map(of).collect()
}
