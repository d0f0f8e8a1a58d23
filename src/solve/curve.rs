//! The exact Λ and its slope along a fine grid, for plots, from as few eigenvalues as its shape needs.

use super::method::long_chain;
use super::solved::Solved;
use crate::config::Config;
use crate::error::Result;
use crate::exact::Solution;
use rayon::prelude::*;

/// (k, Λ, Λ′).
type Point = (f64, f64, f64);

const FIRST_PIECES: usize = 4;
const DRAWN_PIECES: usize = 64;
/// As a share of the ranges of Λ and Λ′. The curve is drawn through twice as many points as met this.
const TOLERANCE: f64 = 0.01;

/// Nominal nanoseconds that each refinement of the grid may take on a long chain.
const CHAIN_WORK: f64 = 4e9;

/// The middle of the cubic that has the values and slopes of both ends.
fn middle((k, value, slope): Point, (next_k, next_value, next_slope): Point) -> Point {
    let (step, rise) = (next_k - k, next_value - value);
    let middle_value = value + rise / 2.0 + step * (slope - next_slope) / 8.0;
    (k + step / 2.0, middle_value, 1.5 * rise / step - (slope + next_slope) / 4.0)
}

/// `points` with one of `middles` between each two.
fn interleaved(points: &[Point], middles: &[Point]) -> Vec<Point> {
    let pairs = points.iter().zip(middles).flat_map(|(&point, &middle)| [point, middle]);
    pairs.chain(points.last().copied()).collect()
}

/// From `low` to `high`, less the points that a cap on counts would change. Refuses past `most` states.
pub fn exact_curve(config: &Config, low: f64, high: f64, most: usize) -> Result<Vec<Point>> {
    let chain = long_chain(config, most)?;
    let solved = |ks: Vec<f64>| -> Result<Vec<Point>> {
        if let Some(chain) = &chain {
            return ks.par_iter().map(|&k| chain.point(k, CHAIN_WORK / ks.len() as f64)).collect();
        }
        let Solved { space, ks, solutions } = Solved::new(config, ks, most, false)?;
        let point =
            |(k, own): (f64, Solution)| (k, own.check_cap(&space.at_cap, k).map_or(f64::NAN, |()| own.scgf), own.slope);
        Ok(ks.into_iter().zip(solutions).map(point).collect())
    };
    let grid = (0..=FIRST_PIECES).map(|place| low + (high - low) * place as f64 / FIRST_PIECES as f64);
    let (mut points, mut is_smooth) = (solved(grid.collect())?, false);
    while points.len() <= DRAWN_PIECES && low < high {
        let mut middles: Vec<Point> = points.windows(2).map(|ends| middle(ends[0], ends[1])).collect();
        if !is_smooth {
            let guesses = middles;
            middles = solved(guesses.iter().map(|guess| guess.0).collect())?;
            let agrees = |part: fn(&Point) -> f64| {
                let values = || points.iter().map(part);
                let range = values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min);
                guesses.iter().zip(&middles).all(|(guess, own)| (part(guess) - part(own)).abs() <= TOLERANCE * range)
            };
            is_smooth = agrees(|point| point.1) && agrees(|point| point.2);
        }
        points = interleaved(&points, &middles);
    }
    points.retain(|point| (point.1 + point.2).is_finite());
    Ok(points)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn smooth_curves_and_sharp_bends_follow_their_closed_form() {
        for rate in [1.0, 1e-3] {
            let model = format!("model = {{ kind = 'chain', rates = [[0, {rate}], [{rate}, 0]] }}");
            let config = Config::from_toml(&format!("{model}\nobservable = {{ kind = 'custom', state = [-1, 1] }}"));
            let points = exact_curve(&config.unwrap(), -0.7, 1.0, 10).unwrap();
            assert_eq!(points.len(), DRAWN_PIECES + 1);
            for (k, scgf, slope) in points {
                let root = k.hypot(rate);
                assert!((scgf - root + rate).abs() < 1e-4 && (slope - k / root).abs() < 2e-3, "{rate} {k}");
            }
        }
    }
}
