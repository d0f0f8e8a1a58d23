//! The exact solver over a config: Λ at its values of k, the means that follow from the eigenvectors, and whole curves.

mod curve;
mod means;
mod solved;

pub use curve::exact_curve;
pub use means::add_exact_means;
pub use solved::Solved;
