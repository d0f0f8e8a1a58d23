//! The path of least action of a diffusion: the most likely way from one state to another when the noise is weak.

mod descent;
mod functional;
mod search;

pub use search::{LeastAction, least_action};
