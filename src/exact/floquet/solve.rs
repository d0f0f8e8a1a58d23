//! The leading eigenvalue of the propagator, its eigenvectors at the start of a period, and the slope.

use super::generator::Generator;
use super::propagator::Propagator;
use crate::error::{Error, Result};
use crate::exact::arnoldi::leading_vector;
use crate::exact::solve::Solution;
use crate::model::{Model, StateSpace};
use crate::numeric::math::dot;
use crate::stop;

/// Arnoldi's restarts for one eigenvector, and the rounds of balancing.
const MOST_RESTARTS: usize = 30;
const MOST_BALANCINGS: usize = 6;

/// The eigenvector of the propagator in one direction, divided by `scale` and then of length 1.
fn eigenvector(propagator: &Propagator, scale: &[f64], backwards: bool) -> Option<Vec<f64>> {
    let carry = |vector: &[f64]| {
        let mut carried: Vec<f64> = vector.iter().zip(scale).map(|(own, scale)| own * scale).collect();
        let log_factor = propagator.carry(&mut carried, backwards);
        carried.iter_mut().zip(scale).for_each(|(own, scale)| *own /= scale);
        (carried, log_factor)
    };
    // The growth over a period may overflow, so it is measured against that of one vector.
    let reference = carry(&vec![1.0; scale.len()]).1;
    leading_vector(scale.len(), MOST_RESTARTS, |vector| {
        let (carried, log_factor) = carry(vector);
        let factor = libm::exp(log_factor - reference);
        carried.into_iter().map(|own| own * factor).collect()
    })
}

/// The left and the right eigenvector. They are balanced as in the solver for constant rates.
fn eigenvectors(propagator: &Propagator, states: usize) -> Option<[Vec<f64>; 2]> {
    let mut scale = vec![1.0; states];
    for _ in 0..MOST_BALANCINGS {
        let inverse: Vec<f64> = scale.iter().map(|scale| 1.0 / scale).collect();
        let (left, right) =
            rayon::join(|| eigenvector(propagator, &inverse, false), || eigenvector(propagator, &scale, true));
        let (left, right) = (left?, right?);
        if dot(&left, &right) > 1e-2 {
            let unscaled =
                |vector: &[f64], scale: &[f64]| vector.iter().zip(scale).map(|(a, b)| a.max(1e-18) * b).collect();
            return Some([unscaled(&left, &inverse), unscaled(&right, &scale)]);
        }
        for (scale, (left, right)) in scale.iter_mut().zip(left.iter().zip(&right)) {
            *scale *= (right.max(1e-13) / left.max(1e-13)).sqrt();
        }
    }
    None
}

/// `space` lists the states of `model`, whose rates have this `period`.
pub fn solve_periodic(model: &dyn Model, period: f64, space: &StateSpace, k: f64) -> Result<Solution> {
    let generator = Generator::new(model, period, space, k)?;
    let propagator = Propagator::new(&generator)?;
    let unconverged = || {
        Error::run(format!(
            "the eigenvalue of the propagator over a period did not converge on {} states: it is too nearly \
             degenerate; use `fkclone run`",
            generator.states
        ))
    };
    let [left, right] = eigenvectors(&propagator, generator.states).ok_or_else(unconverged)?;
    let (mut carried, overlap, mass) = (left.clone(), dot(&left, &right), left.iter().sum::<f64>());
    let log_growth = propagator.carry(&mut carried, false) + libm::log(dot(&carried, &right) / overlap);
    let [whole, by_k, at_cap] = propagator.carry_with_derivatives(&left, &space.at_cap).map(|own| dot(&own, &right));
    let [scgf, slope, at_cap] = [log_growth, by_k / whole, at_cap / whole].map(|total| total / propagator.duration);
    stop::check()?;
    if !(scgf + slope).is_finite() {
        return Err(unconverged());
    }
    Ok(Solution {
        // At k = 0 the total probability is conserved exactly.
        scgf: if k == 0.0 { 0.0 } else { scgf },
        slope,
        log_left: left.iter().map(|own| libm::log(own / mass)).collect(),
        log_right: right.iter().map(|own| libm::log(own * mass / overlap)).collect(),
        mean_weight_at_cap: Some(at_cap.max(0.0)),
        corner: false,
        vectors_converged: true,
    })
}
