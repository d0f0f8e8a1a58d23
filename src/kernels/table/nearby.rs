//! The short-range part of a guide on a lattice with two values, which the tables can hold beside the rates.

use super::units::LogRatio;
use crate::expr::Expr;
use crate::model::lattice::{Action, Geometry, Input, Lattice};
use serde::{Deserialize, Serialize};

/// log u = `field`·Σ nᵢ + `coupling`·Σ nᵢnⱼ, with the second sum over all bonds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Nearby {
    pub field: f64,
    pub coupling: f64,
}

impl Nearby {
    /// The change of the two sums, when each of some sites gains an amount.
    pub fn changes(geometry: &Geometry, amounts: &[(usize, f64)], state: &impl Fn(Input) -> f64) -> [f64; 2] {
        let gained = |site: usize| amounts.iter().find(|own| own.0 == site).map_or(0.0, |own| own.1);
        let bonds = |&(site, amount): &(usize, f64)| {
            amount * (state(Input::Sum(site)) + 0.5 * Input::Sum(site).given(geometry, gained))
        };
        [amounts.iter().map(|own| own.1).sum(), amounts.iter().map(bonds).sum()]
    }

    pub fn log_ratio(&self, lattice: &Lattice, action: &Action) -> LogRatio {
        let amounts = lattice.rules.changes(action);
        let [sites, bonds] = Self::changes(lattice.geometry(), &amounts, &|_| 0.0);
        let slopes =
            amounts.iter().enumerate().map(|(slot, own)| Expr::constant(self.coupling * own.1) * Expr::slot(slot));
        let formula = Expr::constant(self.field * sites + self.coupling * bonds) + slopes.sum();
        (amounts.iter().map(|own| Input::Sum(own.0)).collect(), formula)
    }
}

/// Works out log u of a packed state, for many bonds in each step.
pub struct PackedNearby {
    nearby: Nearby,
    /// Two words, how far the second turns to face the first, and the bonds among them.
    groups: Vec<([usize; 2], u32, u64)>,
}

impl PackedNearby {
    /// `None` if a site is its own neighbour.
    pub fn new(nearby: Nearby, geometry: &Geometry) -> Option<Self> {
        let mut bonds = Vec::new();
        for site in 0..geometry.sites() {
            geometry.neighbours(site, |other| {
                bonds.extend(other.filter(|&other| other >= site).map(|other| (site, other)))
            });
        }
        let key = |&(low, high): &(usize, usize)| ([low / 64, high / 64], ((high - low) % 64) as u32);
        bonds.sort_unstable_by_key(|bond| (key(bond), *bond));
        let mut groups: Vec<([usize; 2], u32, u64)> = Vec::new();
        for bond in &bonds {
            let ((words, turn), bit) = (key(bond), 1 << (bond.0 % 64));
            match groups.last_mut().filter(|last| (last.0, last.1) == (words, turn) && last.2 & bit == 0) {
                Some(last) => last.2 |= bit,
                None => groups.push((words, turn, bit)),
            }
        }
        bonds.iter().all(|bond| bond.0 != bond.1).then_some(Self { nearby, groups })
    }

    pub fn log_guide(&self, row: &[u64]) -> f64 {
        let sites: u32 = row.iter().map(|word| word.count_ones()).sum();
        let filled = |&([low, high], turn, mask): &([usize; 2], u32, u64)| {
            (row[low] & row[high].rotate_right(turn) & mask).count_ones()
        };
        self.nearby.field * f64::from(sites)
            + self.nearby.coupling * f64::from(self.groups.iter().map(filled).sum::<u32>())
    }
}
