//! The eigenvectors of a periodic model at the times within its period.

use super::generator::Generator;
use super::propagator::Propagator;
use crate::error::{Error, Result};
use crate::exact::solve::Solution;
use crate::model::{Model, StateSpace};
use crate::numeric::math::dot;
use crate::stop;

/// Gauss's rule of four points on (0, 1), as (point, weight).
const RULE: [(f64, f64); 4] = [
    (0.069_431_844_202_973_71, 0.173_927_422_568_726_93),
    (0.330_009_478_207_571_87, 0.326_072_577_431_273_07),
    (0.669_990_521_792_428_1, 0.326_072_577_431_273_07),
    (0.930_568_155_797_026_3, 0.173_927_422_568_726_93),
];
/// Slow rates allow long steps, which are cut to this share of the period, since what is measured may vary faster.
const LONGEST_PIECE: f64 = 1.0 / 32.0;
/// States times the times at which a vector is held.
const MOST_HELD: usize = 250_000_000;

/// Sees a time, its share of the period, and log μ and log h at that time, with Σ μh = 1.
pub type Visit<'a> = &'a mut dyn FnMut(f64, f64, &[f64], &[f64]) -> Result<()>;

/// Visits the points of a rule for the mean over one period.
pub fn each_phase(
    model: &dyn Model,
    period: f64,
    space: &StateSpace,
    (k, solution): (f64, &Solution),
    visit: Visit,
) -> Result<()> {
    let generator = Generator::new(model, period, space, k)?;
    let propagator = Propagator::new(&generator)?;
    // (start, end, share): a stretch within one step, and the weight of the point at its end.
    let mut stretches = Vec::new();
    for &(start, length) in propagator.steps_of_a_period() {
        let count = (length / period / LONGEST_PIECE).ceil();
        let (piece, mut from) = (length / count, start);
        for (index, (point, weight)) in (0..count as usize).flat_map(|index| RULE.map(|own| (index as f64, own))) {
            stop::check()?;
            let to = start + (index + point) * piece;
            stretches.push((std::mem::replace(&mut from, to), to, weight * piece / period));
        }
        stretches.push((from, start + length, 0.0));
    }
    if stretches.len() * generator.states > MOST_HELD {
        return Err(Error::input(
            "the period holds too many jumps of too many states to measure over it; use `fkclone run`",
        ));
    }
    let [mut left, mut right] = [&solution.log_left, &solution.log_right]
        .map(|logs| logs.iter().map(|&log| libm::exp(log)).collect::<Vec<_>>());
    let carried = |&(from, to, _): &(f64, f64, f64)| {
        propagator.carry_within_a_step(&mut left, [from, to], false);
        left.clone()
    };
    let lefts: Vec<Vec<f64>> = stretches.iter().map(carried).collect();
    let logs =
        |vector: &[f64], scale: f64| vector.iter().map(|own| libm::log(own.max(0.0) / scale)).collect::<Vec<_>>();
    for (&(from, to, share), left) in stretches.iter().zip(&lefts).rev() {
        if share > 0.0 {
            visit(to, share, &logs(left, dot(left, &right)), &logs(&right, 1.0))?;
        }
        propagator.carry_within_a_step(&mut right, [from, to], true);
    }
    Ok(())
}
