//! What is read off one state.

mod correlation;
mod function;
mod probe;

pub use function::StateFunction;
pub use probe::{Probe, Readings};
