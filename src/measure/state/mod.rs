//! What is read off one state.

mod correlation;

mod crest;
mod probe;

pub use crest::Crest;
pub use probe::{Probe, Readings};
