//! Serde for arrays of plain numbers as one run of little-endian bytes: `#[serde(with = "crate::numeric::raw")]`.

use crate::error::Result;
use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serializer};

const _: () = assert!(cfg!(target_endian = "little"));

pub fn serialize<T: Pod, S: Serializer>(numbers: &[T], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytemuck::cast_slice(numbers))
}

pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    Ok(<&[u8]>::deserialize(deserializer)?.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect())
}
