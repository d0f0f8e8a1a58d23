//! fkclone's own HDF5 files, and their checkpoints.

pub mod answers;
mod attributes;
mod checkpoint;
mod datasets;
mod format_1;
mod layout;
mod output;
mod points;
mod scales;

pub use checkpoint::Stored;
pub use datasets::put_estimates;
pub use format_1::Migration;
pub use output::Output;
pub use points::write_runs;
