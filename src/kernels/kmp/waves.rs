//! A guide for a travelling wave on a ring: u = Σ_s exp Σᵢ φᵢ₊ₛeᵢ, summed over the shifts s. It acts in the weights.

use super::bonds::Bond;
use crate::error::Result;
use crate::model::kmp::Kmp;
use crate::numeric::math::{dot, exp, log_sum_exp};
use crate::tilt::Tilt;
use std::sync::Arc;

/// A shift with less than this share of u adds nothing that counts to V_u.
const NEGLIGIBLE: f64 = 1e-10;

pub struct Waves {
    model: Arc<Kmp>,
    tilt: Tilt,
    /// For each shift, its fields and the bonds under them.
    pub shifts: Vec<(Vec<f64>, Vec<Bond>)>,
}

impl Waves {
    /// With one shift it is the guide exp Σ φᵢeᵢ of any geometry.
    pub fn new(model: Arc<Kmp>, k: f64, fields: &[f64], shifts: usize) -> Result<Self> {
        let tilt = Tilt::new(k);
        let shifted = |shift: usize| {
            let own = [&fields[shift..], &fields[..shift]].concat();
            Bond::all(&model, &tilt, Some(&own)).map(|bonds| (own, bonds))
        };
        Ok(Self { shifts: (0..shifts).map(shifted).collect::<Result<_>>()?, model, tilt })
    }

    /// log u, and each shift that counts with its share of u.
    pub fn shares(&self, energies: &[f64]) -> (f64, Vec<(usize, f64)>) {
        let logs: Vec<f64> = self.shifts.iter().map(|own| dot(&own.0, energies)).collect();
        let total = log_sum_exp(&logs);
        (total, logs.iter().map(|log| exp(log - total)).enumerate().filter(|own| own.1 > NEGLIGIBLE).collect())
    }

    /// The share of the bonds in V under one shift.
    pub fn of_bonds(&self, shift: usize, energies: &[f64]) -> f64 {
        self.shifts[shift].1.iter().map(|bond| bond.local(bond.excess(bond.theta, energies)).potential).sum()
    }

    /// k·f.
    pub fn of_sites(&self, energies: &[f64]) -> Result<f64> {
        let sites = energies.iter().enumerate().filter(|_| self.model.has_state_term());
        self.tilt.state_term(sites.map(|(site, &energy)| self.model.site_term(site, energy)).sum::<Result<f64>>()?)
    }

    /// V_u and log u.
    pub fn examine(&self, energies: &[f64]) -> Result<(f64, f64)> {
        let (log_guide, shares) = self.shares(energies);
        let of_bonds: f64 = shares.into_iter().map(|(shift, share)| share * self.of_bonds(shift, energies)).sum();
        Ok((of_bonds + self.of_sites(energies)?, log_guide))
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        self.shifts.len() as f64 * (20.0 + 4.0 * self.model.worths.len() as f64)
    }
}
