//! The guided kernel for two-valued lattices.

mod channel;
mod counts;
pub mod fixed_point;
pub mod kernel;
mod plan;
mod rates;
mod sites;
