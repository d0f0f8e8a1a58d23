//! Discrete-time models with a real state, driven by draws.

mod law;
mod recursion;

pub use law::{Keys, Law};
pub use recursion::{Draw, Recursion, not_finite};
