//! HDF5 files and checkpoints. The only place that knows HDF5.

mod checkpoint;
mod datasets;
mod layout;
mod other;
mod output;
mod packing;
mod series;

pub use checkpoint::Stored;
pub use layout::write_run;
pub use other::{write_empirical, write_exact, write_probabilities};
pub use output::Output;
pub use series::{is_hdf5, read_series};

const FORMAT: &str = "fkclone";
const FORMAT_VERSION: u32 = 1;

/// Opens or creates without HDF5's own locks, which fail on many network file systems. No file is ever changed in
/// place, so none are needed.
fn access() -> hdf5::FileBuilder {
    let mut builder = hdf5::File::with_options();
    // With no caches a failed write is reported by the call that made it, and not lost when a dataset closes.
    builder.fapl().file_locking(false).sieve_buf_size(0).chunk_cache(1, 0, 1.0);
    builder
}
