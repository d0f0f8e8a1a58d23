//! Means, intervals, lines and correlation times.

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

pub fn mean(values: &[f64]) -> f64 {
    // About the first value, so that equal values give exactly that value and no variance.
    let first = values.first().copied().unwrap_or(f64::NAN);
    first + values.iter().map(|value| value - first).sum::<f64>() / values.len() as f64
}

/// The unbiased sample variance.
pub fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|value| (value - centre) * (value - centre)).sum::<f64>() / (values.len() as f64 - 1.0)
}

/// The t that Student's distribution exceeds in size with probability `chance`.
pub fn student(chance: f64, freedom: f64) -> f64 {
    match StudentsT::new(0.0, 1.0, freedom) {
        Ok(law) if freedom < 1e4 => law.inverse_cdf(1.0 - chance / 2.0),
        _ => Normal::standard().inverse_cdf(1.0 - chance / 2.0),
    }
}

/// A value with its standard error, and the degrees of freedom behind that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measured {
    pub value: f64,
    pub stderr: Option<f64>,
    pub freedom: f64,
}

impl Measured {
    /// The mean of independent values.
    pub fn of(values: &[f64]) -> Self {
        let count = values.len() as f64;
        Self {
            value: mean(values),
            stderr: (count > 1.0).then(|| (variance(values) / count).sqrt()),
            freedom: count - 1.0,
        }
    }

    pub fn ci95(&self) -> Option<[f64; 2]> {
        let half = self.stderr? * student(0.05, self.freedom);
        Some([self.value - half, self.value + half])
    }

    /// Whether noise alone would give a value this far from 0 with less than `chance`.
    pub fn stands_out(&self, chance: f64) -> bool {
        self.stderr.is_some_and(|stderr| self.value.abs() > stderr * student(chance, self.freedom))
    }
}

/// The weighted least-squares line through the points, as (intercept, slope).
pub fn line(x: &[f64], y: &[f64], weights: &[f64]) -> (f64, f64) {
    let total: f64 = weights.iter().sum();
    let average =
        |values: &[f64]| values.iter().zip(weights).map(|(value, weight)| value * weight).sum::<f64>() / total;
    let (centre, level) = (average(x), average(y));
    let moment =
        |values: &[f64], own: f64| (0..x.len()).map(|i| weights[i] * (x[i] - centre) * (values[i] - own)).sum::<f64>();
    let slope = moment(y, level) / moment(x, centre);
    (level - slope * centre, slope)
}

/// The integrated autocorrelation time of some equally spaced series, in steps: ½ for independent values. The sum
/// stops at the first pair of lags that adds nothing (Geyer's rule).
pub fn correlation_time(series: &[Vec<f64>]) -> f64 {
    const MOST_LAGS: usize = 256;
    const BLOCK: usize = 8;
    let centre = mean(&series.concat());
    let covariance = |lag: usize| -> f64 {
        let pairs = series.iter().flat_map(|values| values.iter().zip(values.iter().skip(lag)));
        pairs.map(|(a, b)| (a - centre) * (b - centre)).sum()
    };
    let (zero, longest) = (covariance(0), series.iter().map(Vec::len).max().unwrap_or(0));
    let pairs = (0..longest.min(MOST_LAGS) / 2).map(|pair| covariance(2 * pair) + covariance(2 * pair + 1));
    let pairs: Vec<f64> = pairs.take_while(|&sum| sum > 0.0).collect();
    if 2 * pairs.len() < MOST_LAGS {
        return (pairs.iter().sum::<f64>() / zero - 0.5).max(0.5);
    }
    // The means of short blocks have the same variance of their total, and a shorter memory.
    let blocks: Vec<Vec<f64>> = series.iter().map(|values| values.chunks_exact(BLOCK).map(mean).collect()).collect();
    BLOCK as f64 * correlation_time(&blocks) * variance(&blocks.concat()) / variance(&series.concat())
}
