//! The named lattice models, as rules.

use super::rules::{Lattice, Place};
use crate::model::observable::Observable;

/// Hops at `[right, left]`; the reservoirs' rates are `[alpha, beta, gamma, delta]`.
pub fn exclusion(lattice: &mut Lattice, [right, left]: [f64; 2], [alpha, beta, gamma, delta]: [f64; 4]) {
    lattice.add("right", "10", "01", right, Place::Bulk);
    lattice.add("left", "01", "10", left, Place::Bulk);
    lattice.add("alpha", "0", "1", alpha, Place::Left);
    lattice.add("gamma", "1", "0", gamma, Place::Left);
    lattice.add("beta", "1", "0", beta, Place::Right);
    lattice.add("delta", "0", "1", delta, Place::Right);
}

/// The East model, or with `both_sides` Fredrickson and Andersen's.
pub fn facilitated(lattice: &mut Lattice, c: f64, both_sides: bool) {
    lattice.add("up", "10", "11", c, Place::Bulk);
    lattice.add("down", "11", "10", 1.0 - c, Place::Bulk);
    if both_sides {
        lattice.add("up", "01", "11", c, Place::Bulk);
        lattice.add("down", "11", "01", 1.0 - c, Place::Bulk);
    }
}

pub fn contact(lattice: &mut Lattice, infection: f64, recovery: f64, field: f64) {
    lattice.add("infection", "10", "11", infection, Place::Bulk);
    lattice.add("infection", "01", "11", infection, Place::Bulk);
    lattice.add("recovery", "1", "0", recovery, Place::Bulk);
    lattice.add("field", "0", "1", field, Place::Bulk);
}

/// Glauber dynamics for E = −Σ sᵢsⱼ − field·Σ sᵢ. The site value 1 is s = +1, and 0 is s = −1.
#[derive(Clone, Copy)]
pub struct Spins {
    pub beta: f64,
    pub field: f64,
}

impl Spins {
    /// The flip rate, g and the share of f of a site whose neighbours' spins add up to `neighbours`.
    pub fn site(self, value: u8, neighbours: f64, observable: Observable) -> (f64, f64, f64) {
        let spin = f64::from(2 * value) - 1.0;
        let cost = self.beta * 2.0 * spin * (neighbours + self.field);
        let (increment, state_term) = match observable {
            Observable::Activity => (1.0, 0.0),
            Observable::Entropy => (-cost, 0.0),
            Observable::Occupation => (0.0, value.into()),
            Observable::Magnetisation => (0.0, spin),
            Observable::Energy => (0.0, -spin * (0.5 * neighbours + self.field)),
            _ => (0.0, 0.0),
        };
        (1.0 / (1.0 + libm::exp(cost)), increment, state_term)
    }

    /// Every site matches exactly one of these eight rules, so they carry f as well.
    pub fn ring(self, lattice: &mut Lattice, observable: Observable) {
        for pattern in 0..8u8 {
            let [left, value, right] = [2, 1, 0].map(|bit| pattern >> bit & 1);
            let (rate, increment, state_term) = self.site(value, f64::from(2 * (left + right)) - 2.0, observable);
            for rule in lattice.add("flip", &format!("{pattern:03b}"), &format!("*{}*", 1 - value), rate, Place::Bulk) {
                (rule.increment, rule.state_term) = (increment, state_term);
            }
        }
        lattice.rules.retain(|rule| rule.rate > 0.0 || rule.state_term != 0.0);
    }
}
