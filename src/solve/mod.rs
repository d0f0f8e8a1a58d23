//! The exact solver over a config: Λ at its values of k, the means that follow from the eigenvectors, and whole curves.

mod chain;
mod curve;
mod doob;
mod means;
mod method;
mod slopes;
mod solved;

pub use chain::LongChain;
pub use curve::exact_curve;
pub use doob::doob_config;
pub use means::add_exact_means;
pub use method::{exact_values, long_chain};
pub use slopes::ExactSlopes;
pub use solved::Solved;
