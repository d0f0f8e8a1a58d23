//! Λ(k) for periodic rates: the Floquet exponent, log ρ over the period, with ρ the leading eigenvalue of the
//! propagator of the tilted generator over one period.

pub mod generator;
pub mod phases;
mod propagator;
pub mod solve;
