//! HDF5 files and checkpoints. The only place that knows HDF5.

mod checkpoint;
mod conventions;
mod datasets;
mod format_1;
mod layout;
pub mod other;
mod output;
mod points;
mod series;

pub use checkpoint::Stored;
pub use format_1::Migration;
pub use layout::write_run;
pub use other::{write_empirical, write_exact, write_probabilities};
pub use output::Output;
pub use points::{write_exact_points, write_points};
pub use series::{is_hdf5, read_series};
