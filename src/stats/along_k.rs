//! Checks across the values of k. Every function takes them in rising order.

use super::basic::Measured;

/// ∫₀ᵏ slope at each k, through local cubics; `None` unless three or more points lie around 0.
pub fn integrate_slopes(ks: &[f64], slopes: &[f64]) -> Option<Vec<f64>> {
    if ks.len() < 3 || ks[0] > 0.0 || ks[ks.len() - 1] < 0.0 {
        return None;
    }
    // Simpson's rule is exact for the cubic through the four points around a gap.
    let within = |gap: usize, to: f64| {
        let first = gap.saturating_sub(1).min(ks.len().saturating_sub(4));
        let nodes = first..ks.len().min(first + 4);
        let basis = |own: usize, k: f64| {
            nodes
                .clone()
                .filter(|&other| other != own)
                .map(|other| (k - ks[other]) / (ks[own] - ks[other]))
                .product::<f64>()
        };
        let cubic = |k: f64| nodes.clone().map(|own| slopes[own] * basis(own, k)).sum::<f64>();
        (to - ks[gap]) / 6.0 * (cubic(ks[gap]) + 4.0 * cubic(0.5 * (ks[gap] + to)) + cubic(to))
    };
    let mut integrals = vec![0.0];
    (1..ks.len()).for_each(|point| integrals.push(integrals[point - 1] + within(point - 1, ks[point])));
    let below = ks.partition_point(|&k| k <= 0.0) - 1;
    let at_zero = integrals[below] + within(below, 0.0);
    Some(integrals.iter().map(|integral| integral - at_zero).collect())
}

/// For each inner point, its height above the chord of its neighbours, which a convex function never has.
pub fn bulges(ks: &[f64], values: &[Measured]) -> Vec<Measured> {
    let bulge = |(k, value): (&[f64], &[Measured])| {
        let weights = [(k[1] - k[2]) / (k[2] - k[0]), 1.0, (k[0] - k[1]) / (k[2] - k[0])];
        let parts: Option<Vec<f64>> =
            (0..3).map(|i| value[i].stderr.map(|stderr| (weights[i] * stderr).powi(2))).collect();
        let total = parts.as_ref().map(|parts| parts.iter().sum::<f64>());
        // Welch and Satterthwaite's degrees of freedom.
        let spread = parts.iter().flatten().zip(value).map(|(part, value)| part * part / value.freedom).sum::<f64>();
        Measured {
            value: (0..3).map(|i| weights[i] * value[i].value).sum(),
            stderr: total.map(f64::sqrt),
            freedom: total.map_or(1.0, |total| (total * total / spread).max(1.0)),
        }
    };
    ks.windows(3).zip(values.windows(3)).map(bulge).collect()
}
