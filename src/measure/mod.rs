//! Averages in the middle of a tilted path, where states have the weight μ·h.
//!
//! A [`Plan`] says what is measured. `state` reads it off states, and `counting` off jumps. `lagged` gives the clones'
//! ancestors the weight μ·h in a run, and `exact` takes that weight from the eigenvectors.

mod channels;
mod combine;
mod counting;
pub mod exact;
mod lagged;
pub mod of_mps;
mod plan;
mod quantity;
mod state;
mod symmetry;

pub use channels::Channels;
pub use combine::combine;
pub use counting::{Change, Counter, CountingKernel};
pub use lagged::{Course, Derived, Lagged, MOST_BLOCKS, Part, Settled, Smoothed, Unsteady, Watcher, smooth};
pub use plan::Plan;
pub use quantity::Quantity;
pub use state::{Crest, Probe};
