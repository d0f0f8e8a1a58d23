//! The kernel for networks of up to some dozens of reactions.

mod formula;
pub mod kernel;
mod plan;
mod rows;
