//! fkclone's own HDF5 files, and their checkpoints.

pub mod answers;
mod checkpoint;
mod datasets;
mod format_1;
mod layout;
mod output;
mod points;

pub use answers::{write_empirical, write_exact, write_probabilities};
pub use checkpoint::Stored;
pub use format_1::Migration;
pub use layout::write_run;
pub use output::Output;
pub use points::{write_exact_points, write_points};
