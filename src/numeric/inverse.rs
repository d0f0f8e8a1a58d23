//! Inverts a rising function that is dear, and may be noisy. All that is known of it serves every wanted value.

use crate::error::Result;

/// A value of the function.
#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    /// Values that differ by less than this cannot be told apart.
    pub noise: f64,
    pub derivative: Option<f64>,
}

/// Where to look next for `wanted`, and whether the points enclose or meet it. `known` is in rising order of x.
fn guess(known: &[Point], wanted: f64, unit: f64, bisects: bool) -> (f64, bool) {
    let distance = |own: &Point| (own.y - wanted).abs();
    let mut near: Vec<&Point> = known.iter().collect();
    near.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    let nearest = near[0];
    let other = near.iter().find(|own| (own.y - nearest.y).abs() > 2.0 * (own.noise + nearest.noise));
    let secant = other.map(|own| (own.y - nearest.y) / (own.x - nearest.x));
    let derivative = nearest.derivative.or(secant).filter(|&own| own > 0.0);
    let newton = derivative.map(|own| nearest.x + (wanted - nearest.y) / own);
    if distance(nearest) <= nearest.noise {
        // A step that small is rounding.
        return (newton.filter(|x| (1e-11 * unit..unit).contains(&(x - nearest.x).abs())).unwrap_or(nearest.x), true);
    }
    let below = known.iter().rfind(|own| own.y < wanted).map(|own| own.x);
    match (below, known.iter().find(|own| own.y > wanted).map(|own| own.x)) {
        (Some(low), Some(high)) => {
            (newton.filter(|&x| !bisects && low < x && x < high).unwrap_or(0.5 * (low + high)), true)
        }
        (Some(low), None) => (newton.filter(|&x| x > low).unwrap_or(f64::MAX).min(low + unit.max(low)), false),
        _ => {
            let high = known[0].x;
            (newton.filter(|&x| x < high).unwrap_or(f64::MIN).max(high - unit.max(-high)), false)
        }
    }
}

/// The x for each of the `wanted` values, or else the nearest value that was met. The search goes out from `first` in steps
/// of at most `unit` or |x|. `measure` gives the points at some x, less those where it fails.
pub fn invert(
    wanted: &[f64],
    (first, unit): (Point, f64),
    rounds: usize,
    mut measure: impl FnMut(&[f64]) -> Result<Vec<Point>>,
) -> Result<Vec<std::result::Result<f64, f64>>> {
    let mut known = vec![first];
    for round in 1..=rounds {
        let open = wanted.iter().filter(|&&y| known.iter().all(|own| (own.y - y).abs() > own.noise));
        let mut next: Vec<f64> = open.map(|&y| guess(&known, y, unit, round % 5 == 0).0).collect();
        next.sort_by(f64::total_cmp);
        next.dedup();
        next.retain(|&x| known.iter().all(|own| own.x != x));
        let found = if next.is_empty() { Vec::new() } else { measure(&next)? };
        if found.is_empty() {
            break;
        }
        known.extend(found);
        known.sort_by(|a, b| a.x.total_cmp(&b.x));
    }
    let answer = |&y: &f64| match guess(&known, y, unit, false) {
        (x, true) => Ok(x),
        _ => Err(known
            .iter()
            .map(|own| own.y)
            .fold(first.y, |best, own| if (own - y).abs() < (best - y).abs() { own } else { best })),
    };
    Ok(wanted.iter().map(answer).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steep_flat_and_unreachable_values() {
        let at = |x: f64| Point { x, y: x.exp() + (200.0 * (x - 1.0)).tanh() + 1.0, noise: 1e-12, derivative: None };
        let wanted = [1e-3, 1.0, 3.0, 4.5, 1e4, -1.0];
        let found = invert(&wanted, (at(0.0), 1.0), 60, |xs| Ok(xs.iter().map(|&x| at(x)).collect())).unwrap();
        for (x, y) in found.iter().zip(&wanted[..5]) {
            assert!((at(x.unwrap()).y / y - 1.0).abs() < 1e-8, "{y}");
        }
        assert!(found[5].unwrap_err().abs() < 1e-9);
    }
}
