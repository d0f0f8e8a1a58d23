//! The kernel for jump models whose rates are periodic in time.

mod cache;
pub mod kernel;
mod path;
