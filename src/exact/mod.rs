//! Λ(k) as the leading eigenvalue of the tilted generator, for models whose states can be listed.

mod arnoldi;
mod banded;
mod classes;
mod matrix;
mod solve;

pub use solve::{Solution, solve, stationary_law};
