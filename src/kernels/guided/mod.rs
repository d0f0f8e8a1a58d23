//! Kernels under a guide, which acts either in the jumps or in the weights. [`choose`] picks one.

mod block;
pub mod chain;
pub mod choose;
pub mod function;
mod lanes;
mod moves;
mod octets;
pub mod shifts;
mod strip;
mod tables;
mod weighted;
