//! Finds the dynamical phase with the highest Λ, and a start and a guide that hold the clones in it.
//!
//! Past a first-order transition Λ belongs to a phase that no population from the initial law finds. `climb` and `set`
//! find such phases without a population, and prove bounds on Λ. `search` gives each phase a guide, and `race` compares
//! them under their guides.

mod budget;
mod climb;
mod mps;
mod prepare;
mod prepared;
mod race;
mod relaxation;
mod request;
mod search;
mod sectors;
mod set;

pub use prepare::{prepare, rough_range};
pub use prepared::{Evidence, Prepared, Prospects, Start, Starter};
pub use request::{Request, Wanted};
pub use search::Phases;

#[cfg(test)]
mod tests;
