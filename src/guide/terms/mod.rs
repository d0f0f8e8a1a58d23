//! The features of a lattice or a network: which terms there are, and which of them share a coefficient.

mod clusters;
mod counts;
mod grid;
mod lattice;
mod line;
mod list;
mod symmetry;

pub use counts::of_network;
pub use lattice::{of_lattice, suits};
pub use line::{LONGEST_WAVE, continue_tail};
pub use list::Terms;
