//! The KMP model, whose sites hold energies.

pub mod bonds;
pub mod kernel;
pub mod waves;
