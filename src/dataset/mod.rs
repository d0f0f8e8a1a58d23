//! Numbers from other people's HDF5 and netCDF-4 files.

mod conventions;
mod series;

pub use series::{access, is_hdf5, read_dataset};
