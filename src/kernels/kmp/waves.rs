//! The guide of a ring in files of 85a1eb9: u = Σ_s exp Σᵢ φᵢ₊ₛeᵢ, summed over the shifts s. It acts in the weights.
//! Runs that were stored under it go on under it; new ones get [`super::heights`].

use super::bonds::{Bond, shared_excesses};
use crate::error::Result;
use crate::kernels::cpu;
use crate::model::kmp::Kmp;
use crate::numeric::math::{LANES, dot, exp, log_sum_exp};
use crate::tilt::Tilt;
use std::sync::Arc;

/// A shift with less than this share of u adds nothing that counts to V_u.
const NEGLIGIBLE: f64 = 1e-10;

pub struct Waves {
    model: Arc<Kmp>,
    tilt: Tilt,
    /// For each shift, its fields and the bonds under them.
    shifts: Vec<(Vec<f64>, Vec<Bond>)>,
    /// For each shift, the θ and the tilted rate of those bonds, side by side.
    lanes: Vec<Vec<[[f64; LANES]; 2]>>,
}

/// Two numbers of each bond, with zeros after the last.
fn side_by_side(bonds: &[Bond], numbers: impl Fn(&Bond) -> [f64; 2]) -> Vec<[[f64; LANES]; 2]> {
    let mut all = vec![[[0.0; LANES]; 2]; bonds.len().div_ceil(LANES)];
    for (place, bond) in bonds.iter().enumerate() {
        let [first, second] = &mut all[place / LANES];
        [first[place % LANES], second[place % LANES]] = numbers(bond);
    }
    all
}

impl Waves {
    pub fn new(model: Arc<Kmp>, k: f64, fields: &[f64]) -> Result<Self> {
        let tilt = Tilt::new(k);
        let shifted = |shift: usize| {
            let own = [&fields[shift..], &fields[..shift]].concat();
            Bond::all(&model, &tilt, Some(&own)).map(|bonds| (own, bonds))
        };
        let shifts: Vec<_> = (0..fields.len()).map(shifted).collect::<Result<_>>()?;
        let lanes = shifts.iter().map(|own| side_by_side(&own.1, |bond| [bond.theta, bond.tilted.rate])).collect();
        Ok(Self { shifts, lanes, model, tilt })
    }

    /// log u, and each shift that counts with its share of u.
    fn shares(&self, energies: &[f64]) -> (f64, Vec<(usize, f64)>) {
        let logs: Vec<f64> = self.shifts.iter().map(|own| dot(&own.0, energies)).collect();
        let total = log_sum_exp(&logs);
        (total, logs.iter().map(|log| exp(log - total)).enumerate().filter(|own| own.1 > NEGLIGIBLE).collect())
    }

    /// V_u and log u, on a ring.
    pub fn examine(&self, energies: &[f64]) -> Result<(f64, f64)> {
        let ((log_guide, shares), bonds) = (self.shares(energies), &self.shifts[0].1);
        let ends = side_by_side(bonds, |bond| bond.ends.map(|end| energies[end as usize]));
        let mut sums = [0.0; LANES];
        cpu::wide(
            #[inline(always)]
            |_| {
                for &(shift, share) in &shares {
                    for (&[thetas, rates], &ends) in self.lanes[shift].iter().zip(&ends) {
                        let excesses = shared_excesses(thetas, ends);
                        for lane in 0..LANES {
                            sums[lane] += share * rates[lane] * excesses[lane];
                        }
                    }
                }
            },
        );
        let of_bonds: f64 = bonds.iter().map(|bond| bond.tilted.excess).chain(sums).sum();
        Ok((of_bonds + self.tilt.state_term(self.model.term_of_all(energies)?)?, log_guide))
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        self.shifts.len() as f64 * (20.0 + 2.0 * self.model.worths.len() as f64)
    }
}
