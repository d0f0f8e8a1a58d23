//! Whether a mean stays the same through a run, from its values in equal stretches of time.

use super::basic::{Measured, mean, variance};
use super::growth::ENOUGH_REPLICAS;
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

/// Neighbouring stretches may be correlated, which spreads the replicas by up to this factor in variance.
const CORRELATION: f64 = 4.0;

/// For each replica, its values in the same eight or more stretches.
pub struct Stretches(pub Vec<Vec<f64>>);

impl Stretches {
    /// For each quarter of the time, the value in each replica.
    fn quarters(&self) -> [Vec<f64>; 4] {
        let of = |own: &Vec<f64>, quarter: usize| mean(&own[quarter * own.len() / 4..(quarter + 1) * own.len() / 4]);
        std::array::from_fn(|quarter| self.0.iter().map(|own| of(own, quarter)).collect())
    }

    /// The first quarter less the last half.
    pub fn drift(&self) -> Measured {
        let (quarters, replicas, count) = (self.quarters(), self.0.len() as f64, self.0[0].len() as f64);
        let means = quarters.each_ref().map(|own| mean(own));
        let (of_a_quarter, freedom) = if self.0.len() >= ENOUGH_REPLICAS {
            // What is left when each quarter's and each replica's own level are taken out.
            let of_replica = |replica: usize| variance(&[0, 1, 2, 3].map(|own| quarters[own][replica] - means[own]));
            ((0..self.0.len()).map(of_replica).sum::<f64>() / (replicas - 1.0), 3.0 * (replicas - 1.0))
        } else {
            // A smooth drift adds little to the steps from one stretch to the next.
            let steps = self.0.iter().flat_map(|own| own.windows(2)).map(|pair| 0.5 * (pair[1] - pair[0]).powi(2));
            (4.0 / count * mean(&Vec::from_iter(steps)), 2.0 / 3.0 * replicas * (count - 1.0))
        };
        let value = means[0] - 0.5 * (means[2] + means[3]);
        Measured { value, stderr: Some((1.5 * of_a_quarter / replicas).sqrt()), freedom }
    }

    /// The share of the run after which such a drift has fallen to `tolerance`, if it decays exponentially.
    pub fn settles_after(&self, tolerance: f64) -> f64 {
        let means = self.quarters().map(|own| mean(&own));
        // Noise can make a decay look like none, or like a step.
        let ratio = ((means[2] - means[3]) / (means[0] - means[1])).clamp(0.05, 0.7);
        let (time, amplitude) = (-0.5 / libm::log(ratio), (means[0] - means[2]).abs() / (1.0 - ratio));
        (time * libm::log(2.0 * amplitude / tolerance).min(6.0)).max(0.5)
    }

    /// The chance that replicas in one and the same phase would keep so far apart.
    pub fn chance_of_one_phase(&self) -> f64 {
        let (replicas, count) = (self.0.len() as f64, self.0[0].len() as f64);
        let between = count * variance(&Vec::from_iter(self.0.iter().map(|own| mean(own))));
        let within = mean(&Vec::from_iter(self.0.iter().map(|own| variance(own))));
        match FisherSnedecor::new(replicas - 1.0, replicas * (count - 1.0)) {
            Ok(law) if between > CORRELATION * within => law.sf((between / within / CORRELATION).min(1e12)),
            _ => 1.0,
        }
    }
}
