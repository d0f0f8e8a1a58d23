//! The exact solver over a config: Λ at its values of k, the means that follow from the eigenvectors, and whole curves.

mod curve;
mod doob;
mod means;
mod method;
mod mps;
mod slopes;
mod solved;

pub use curve::exact_curve;
pub use doob::doob_config;
pub use means::add_exact_means;
pub use method::{exact_values, long_chain};
pub use mps::LongChain;
pub use slopes::ExactSlopes;
pub use solved::Solved;
