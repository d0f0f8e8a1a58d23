//! Averages over the clones' ancestors some time ago.
//!
//! Clones follow μ. Weighted by its descendants after a *lag* of a few correlation times, an ancestor has gained the
//! factor h, so the ancestors follow μ·h. A longer lag adds nothing but leaves fewer ancestors. The best lag is not
//! known beforehand, so a run sums its means at lags that double, and the choice is made afterwards.

mod choice;
mod genealogy;
mod growth;
mod smoothed;
mod states;
mod sums;
mod watcher;

pub use choice::Settled;
pub use smoothed::{Derived, Part, Smoothed, Unsteady, smooth};
pub use sums::{Lagged, MOST_BLOCKS};
pub use watcher::{Course, Watcher};
