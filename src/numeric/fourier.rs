//! The discrete Fourier transform on a torus of any shape.

use faer::c64;
use rustfft::{Fft, FftPlannerScalar};
use std::sync::Arc;

pub struct Fourier {
    /// One for each axis. They use no vector instructions, so that their sums have one order on every processor.
    transforms: Vec<Arc<dyn Fft<f64>>>,
}

impl Fourier {
    /// The first axis runs fastest.
    pub fn new(shape: &[usize]) -> Self {
        let mut planner = FftPlannerScalar::new();
        Self { transforms: shape.iter().map(|&length| planner.plan_fft_forward(length)).collect() }
    }

    /// About the multiplications for each site in one transform.
    pub fn work(&self) -> usize {
        self.transforms.iter().map(|own| 1 + own.len().ilog2() as usize).sum()
    }

    /// Σ_x values(x)·e^{−iq·x} for each wave vector q, in the order of the sites.
    pub fn of(&self, values: &[f64]) -> Vec<c64> {
        let mut all: Vec<c64> = values.iter().map(|&value| c64::new(value, 0.0)).collect();
        for transform in &self.transforms {
            transform.process(&mut all);
            // The next axis comes to run fastest, and this one slowest.
            all =
                (0..transform.len()).flat_map(|first| all[first..].iter().step_by(transform.len())).copied().collect();
        }
        all
    }

    /// Σ_x values(x)·cos(q·x).
    pub fn cosine_sums(&self, values: &[f64]) -> Vec<f64> {
        self.of(values).iter().map(|sum| sum.re).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::TAU;

    #[test]
    fn it_is_the_plain_sum_for_lengths_with_any_factors() {
        let values: Vec<f64> = (0..12 * 7 * 2).map(|site| f64::from(site * site % 11)).collect();
        let place = |site: usize| [site % 12, site / 12 % 7, site / 84].map(|own| own as f64);
        for (wave, found) in Fourier::new(&[12, 7, 2]).of(&values).into_iter().enumerate() {
            let term = |(site, value): (usize, &f64)| {
                let (q, x) = (place(wave), place(site));
                c64::from_polar(*value, -TAU * (q[0] * x[0] / 12.0 + q[1] * x[1] / 7.0 + q[2] * x[2] / 2.0))
            };
            assert!((found - values.iter().enumerate().map(term).sum::<c64>()).norm() < 1e-9, "{wave}");
        }
    }
}
