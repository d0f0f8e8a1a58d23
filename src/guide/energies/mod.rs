//! Guides for the KMP model.

mod local_equilibrium;
pub mod profiles;
pub mod ring;
