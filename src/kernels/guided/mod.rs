//! Kernels under a guide, which acts either in the jumps or in the weights. [`choose`] picks one.

mod block;
pub mod choose;
pub mod function;
mod lanes;
mod moves;
pub mod mps;
mod octets;
pub mod shifts;
mod strip;
mod tables;
mod weighted;
