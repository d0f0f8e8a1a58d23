//! The kernel of the models that are driven by draws.

mod quadrature;
pub mod recursion;
mod tilting;
