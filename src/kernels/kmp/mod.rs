//! The KMP model, whose sites hold energies.

pub mod bonds;
pub mod domain;
pub mod heights;
pub mod kernel;
mod links;
mod sums;
pub mod waves;

#[cfg(test)]
mod tests;
