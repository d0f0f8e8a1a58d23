//! Reaction networks.

mod advice;
pub mod channels;
mod reactions;
mod timetable;

pub use reactions::{LARGEST_COUNT, MOST_CHANGES, Network, Propensity, Reaction, Reactions};
