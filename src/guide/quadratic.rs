//! The guide for counts: log u = Σ aᵢ(nᵢ) + ½ Σ Jᵢⱼ zᵢ zⱼ, with z the counts up to their caps. A ring adds
//! the counts beside empty sites.

use super::stored::Fitted;
use super::terms::{SMALL_COUNTS, Terms, all_beside_empty, change_beside_empty};
use crate::numeric::math::add_scaled;
use crate::tilt::LogGuide;

/// Couplings are whole multiples of this, so the cached fields J·z are exact whatever path led to them.
const STEP: f64 = 1.0 / (1u64 << 32) as f64;

pub struct Quadratic {
    width: usize,
    /// aᵢ at the small counts, and its slope beyond them.
    singles: Vec<([f64; SMALL_COUNTS], f64)>,
    couplings: Vec<f64>,
    caps: Vec<f64>,
    beside_empty: Option<[f64; 2]>,
}

impl Quadratic {
    pub fn new(width: usize, terms: &Terms, fitted: &Fitted) -> Self {
        let single = |place: usize, count: usize| terms.single_sum(place, count as f64, &fitted.coefficients);
        let singles = (0..width).map(|place| {
            (std::array::from_fn(|count| single(place, count)), single(place, SMALL_COUNTS) / SMALL_COUNTS as f64)
        });
        let coupling = |a: usize, b: usize| {
            (terms.coupling(a, b, &fitted.coefficients) / STEP).round() * STEP * if a == b { 2.0 } else { 1.0 }
        };
        Self {
            width,
            singles: singles.collect(),
            couplings: (0..width * width).map(|entry| coupling(entry / width, entry % width)).collect(),
            caps: (0..width).map(|place| fitted.caps.get(place).copied().unwrap_or(f64::INFINITY)).collect(),
            beside_empty: terms.beside_empty(&fitted.coefficients),
        }
    }

    fn single(&self, place: usize, count: f64) -> f64 {
        let (small, slope) = &self.singles[place];
        small.get(count as usize).copied().unwrap_or(slope * count)
    }

    fn capped_change(&self, values: &[f64], (place, new): (usize, f64)) -> f64 {
        new.min(self.caps[place]) - values[place].min(self.caps[place])
    }

    fn weigh_beside_empty(&self, terms: impl FnOnce() -> [f64; 2]) -> f64 {
        self.beside_empty.map_or(0.0, |weights| {
            let terms = terms();
            weights[0] * terms[0] + weights[1] * terms[1]
        })
    }

    fn row(&self, place: usize) -> &[f64] {
        &self.couplings[place * self.width..][..self.width]
    }
}

impl LogGuide for Quadratic {
    fn cache_length(&self) -> usize {
        self.width
    }

    fn fill_cache(&self, values: &[f64], fields: &mut [f64]) {
        fields[..self.width].fill(0.0);
        (0..self.width).for_each(|place| add_scaled(fields, values[place].min(self.caps[place]), self.row(place)));
    }

    fn update_cache(&self, values: &[f64], changes: &[(usize, f64)], fields: &mut [f64]) {
        changes.iter().for_each(|&change| add_scaled(fields, self.capped_change(values, change), self.row(change.0)));
    }

    fn log_guide(&self, values: &[f64], fields: &[f64]) -> f64 {
        (0..self.width)
            .map(|place| self.single(place, values[place]) + 0.5 * values[place].min(self.caps[place]) * fields[place])
            .sum::<f64>()
            + self.weigh_beside_empty(|| all_beside_empty(values))
    }

    fn log_ratio(&self, values: &[f64], changes: &[(usize, f64)], fields: &[f64]) -> f64 {
        let own = |(done, &(place, new)): (usize, &(usize, f64))| {
            let count = |site: usize| {
                changes[..done].iter().find(|change| change.0 == site).map_or(values[site], |change| change.1)
            };
            let mutual: f64 =
                changes.iter().map(|&other| self.row(place)[other.0] * self.capped_change(values, other)).sum();
            let paired = self.capped_change(values, (place, new)) * (fields[place] + 0.5 * mutual);
            self.single(place, new) - self.single(place, values[place])
                + paired
                + self.weigh_beside_empty(|| change_beside_empty(self.width, count, (place, new)))
        };
        changes.iter().enumerate().map(own).sum()
    }
}
