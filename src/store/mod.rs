//! fkclone's own HDF5 files, and their checkpoints.

pub mod answers;
mod checkpoint;
mod datasets;
mod format_1;
mod layout;
mod output;
mod points;

pub use checkpoint::Stored;
pub use datasets::put_estimates;
pub use format_1::Migration;
pub use output::Output;
pub use points::write_runs;
