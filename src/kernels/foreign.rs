//! Calls into C. They are here with the rest of the code that the compiler cannot check.

use hdf5::Datatype;
use hdf5_sys::h5t::{H5T_str_t, H5Tset_strpad};

/// Makes a type of fixed strings end in a 0, as dimension scales need and the `hdf5` crate does not offer.
pub fn null_terminated(strings: Datatype) -> hdf5::Result<Datatype> {
    // SAFETY: the identifier lives as long as `strings`, and the library's lock is held.
    let status = hdf5::sync::sync(|| unsafe { H5Tset_strpad(strings.id(), H5T_str_t::H5T_STR_NULLTERM) });
    if status < 0 { Err("a type of strings cannot be changed".into()) } else { Ok(strings) }
}
