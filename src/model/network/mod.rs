//! Reaction networks.

mod advice;
mod reactions;

pub use reactions::{LARGEST_COUNT, MOST_CHANGES, Network, Propensity, Reaction, Reactions};
