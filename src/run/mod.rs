//! The one driver: the points of a config, their (k, replica) jobs, threads, ranks, stopping and checkpoints.

mod checkpoint;
mod defaults;
mod driver;
mod forecast;
mod guides;
mod job;
mod memory;
mod merge;
#[cfg(feature = "mpi")]
pub mod mpi;
mod sharing;
mod step_error;
mod study;
mod target;
mod workers;

pub use driver::{drive, memory_of, rough_run};
pub use forecast::forecast;
pub use job::{Piece, SavedPass};
pub use merge::merge;
pub use study::Study;
