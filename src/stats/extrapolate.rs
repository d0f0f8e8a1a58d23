//! The fit of Λ + a/N + b/t, and the exponents of convergence.
//!
//! log Z_t is nearly a Brownian motion with drift Λ + a/N and offset b. For such errors the best linear fit to all
//! the times from t₀ on uses only log Z at t₀ and at the end, and weights each size by its N.

use super::basic::{Measured, line, mean};

/// The replicas of one size of population.
pub struct Rung {
    pub clones: f64,
    /// Each replica's growth of log Z from t₀ to the end.
    pub rates: Vec<f64>,
    /// The mean of log Z(t₀) − rate·t₀.
    pub offset: f64,
}

pub struct Extrapolation {
    pub scgf: Measured,
    /// a.
    pub per_clones: f64,
    /// b.
    pub per_time: f64,
    /// The coefficient of a 1/N² term if one were fitted too; `None` with two sizes.
    pub curvature: Option<Measured>,
}

/// Σ weightᵢ·(mean of rung i). Replicas with the same number form independent sets, whose scatter gives the error.
fn combine(rungs: &[Rung], weights: &[f64]) -> Measured {
    let sets = rungs.iter().map(|rung| rung.rates.len()).min().unwrap_or(0);
    let of_set = |set: usize| rungs.iter().zip(weights).map(|(rung, weight)| weight * rung.rates[set]).sum();
    Measured::of(&(0..sets).map(of_set).collect::<Vec<f64>>())
}

/// Needs two or more sizes.
pub fn extrapolate(rungs: &[Rung]) -> Extrapolation {
    let sizes: Vec<f64> = rungs.iter().map(|rung| rung.clones).collect();
    let inverses: Vec<f64> = sizes.iter().map(|size| 1.0 / size).collect();
    let fitted = |values: Vec<f64>| line(&inverses, &values, &sizes);
    // The fit is linear in the data, so its weights are the fits of the unit vectors.
    let unit = |own: usize| fitted((0..rungs.len()).map(|other| f64::from(u8::from(own == other))).collect()).0;
    let squares: Vec<f64> = inverses.iter().map(|inverse| inverse * inverse).collect();
    let (level, slope) = fitted(squares.clone());
    let bends: Vec<f64> = (0..rungs.len()).map(|i| squares[i] - level - slope * inverses[i]).collect();
    let norm: f64 = bends.iter().zip(&sizes).map(|(bend, size)| size * bend * bend).sum();
    let bend_weights: Vec<f64> = bends.iter().zip(&sizes).map(|(bend, size)| size * bend / norm).collect();
    Extrapolation {
        scgf: combine(rungs, &(0..rungs.len()).map(unit).collect::<Vec<_>>()),
        per_clones: fitted(rungs.iter().map(|rung| mean(&rung.rates)).collect()).1,
        per_time: rungs.iter().map(|rung| rung.clones * rung.offset).sum::<f64>() / sizes.iter().sum::<f64>(),
        curvature: (rungs.len() > 2).then(|| combine(rungs, &bend_weights)),
    }
}

/// The p of |y| ∝ xᵖ, from the points that stand three standard errors clear of 0; `None` with fewer than three.
pub fn exponent(points: &[(f64, Measured)]) -> Option<f64> {
    let (mut x, mut y, mut weights) = (Vec::new(), Vec::new(), Vec::new());
    for (size, point) in points {
        let relative = point.stderr? / point.value.abs();
        if relative < 1.0 / 3.0 && point.value.abs() > 1e-12 {
            x.push(size.ln());
            y.push(point.value.abs().ln());
            // No point counts as better than 2%, since the power law itself is only asymptotic.
            weights.push(1.0 / (relative * relative + 4e-4));
        }
    }
    (x.len() >= 3).then(|| line(&x, &y, &weights).1)
}

/// The root mean square distance of `values` from `truth`.
pub fn l2_error(values: &[f64], truth: f64) -> Measured {
    let squares = Measured::of(&values.iter().map(|value| (value - truth).powi(2)).collect::<Vec<_>>());
    let value = squares.value.sqrt();
    Measured { value, stderr: squares.stderr.map(|stderr| 0.5 * stderr / value.max(f64::MIN_POSITIVE)), ..squares }
}
