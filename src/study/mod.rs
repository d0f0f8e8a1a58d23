//! Runs the (k, replica) jobs of a config: guides, sizes, threads, ranks, stopping and shards.

mod checkpoint;
mod control;
mod converge;
pub mod curve;
mod driver;
mod estimate;
mod exact_means;
mod forecast;
mod guides;
mod job;
mod lagged;
mod limits;
mod lower_bounds;
mod memory;
mod merge;
mod moments;
#[cfg(feature = "mpi")]
pub mod mpi;
mod points;
mod record;
mod remedy;
mod settling;
mod sharing;
mod sizes;
pub mod solved;
mod state;
mod target;
mod window;

pub use control::{Control, Observer, Silent};
pub use estimate::summarise;
pub use exact_means::add_exact_means;
pub use job::{Piece, SavedPass};
pub use memory::Needs;
pub use merge::merge;
pub use moments::add_moments;
pub use points::{check_memory, drive_all};
pub use record::{
    FORMAT_VERSION, Header, JobKey, JobRecord, Part, Record, Shard, Source, States, Values, decode, encode,
};
pub use state::Study;
