//! What is read off one state.

mod correlation;

mod probe;

pub use probe::{Probe, Readings};
