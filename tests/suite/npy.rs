//! Writes NumPy's arrays for the tests of series and chains.

/// `dtype` and `shape` as Python writes them.
pub fn array(dtype: &str, fortran_order: bool, shape: &str, data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let order = if fortran_order { "True" } else { "False" };
    let header = format!("{:117}\n", format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': {shape}, }}"));
    b"\x93NUMPY\x01\x00\x76\x00".iter().copied().chain(header.bytes()).chain(data).collect()
}

pub fn doubles(fortran_order: bool, shape: &str, values: &[f64]) -> Vec<u8> {
    array("<f8", fortran_order, shape, values.iter().flat_map(|value| value.to_le_bytes()))
}
