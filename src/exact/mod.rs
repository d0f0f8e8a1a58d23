//! Λ(k) as the leading eigenvalue of the tilted generator, for models whose states can be listed.

mod arnoldi;
mod banded;
mod classes;
mod floquet;
mod gap;
mod matrix;
pub mod mps;
mod solve;

pub use floquet::generator::list_states;
pub use floquet::phases::each_phase;
pub use floquet::solve::solve_periodic;
pub use gap::gap;
pub use solve::{Solution, solve, solve_within, stationary_law};
