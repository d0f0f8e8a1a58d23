//! Events in continuous time, for the schemes that select event by event.

mod batch;
mod picker;
mod sums;
pub mod thinning;
