//! Serde for arrays of plain numbers as one run of little-endian bytes: `#[serde(with = "crate::numeric::raw")]`.

use crate::error::Result;
use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serializer};
use serde_bytes::Bytes;

const _: () = assert!(cfg!(target_endian = "little"));

/// MessagePack counts bytes in 32 bits, so a longer array is a list of runs.
const LONGEST_RUN: usize = 1 << 31;

pub fn serialize<T: Pod, S: Serializer>(numbers: &[T], serializer: S) -> Result<S::Ok, S::Error> {
    in_runs(bytemuck::cast_slice(numbers), LONGEST_RUN / size_of::<T>() * size_of::<T>(), serializer)
}

fn in_runs<S: Serializer>(bytes: &[u8], longest: usize, serializer: S) -> Result<S::Ok, S::Error> {
    if bytes.len() <= longest {
        serializer.serialize_bytes(bytes)
    } else {
        serializer.collect_seq(bytes.chunks(longest).map(Bytes::new))
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Runs<'a> {
    One(#[serde(borrow)] &'a [u8]),
    Several(#[serde(borrow)] Vec<&'a [u8]>),
}

pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    let runs = match Runs::deserialize(deserializer)? {
        Runs::One(run) => vec![run],
        Runs::Several(runs) => runs,
    };
    let mut numbers = Vec::with_capacity(runs.iter().map(|run| run.len() / size_of::<T>()).sum());
    runs.iter().for_each(|run| numbers.extend(run.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned::<T>)));
    Ok(numbers)
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_array_in_several_runs_reads_back_whole() {
        let numbers = Vec::from_iter((0..100).map(f64::from));
        for longest in [24, 400, 800] {
            let mut bytes = Vec::new();
            super::in_runs(bytemuck::cast_slice(&numbers), longest, &mut rmp_serde::Serializer::new(&mut bytes))
                .unwrap();
            let read: Vec<f64> = super::deserialize(&mut rmp_serde::Deserializer::from_read_ref(&bytes)).unwrap();
            assert_eq!(read, numbers);
        }
    }
}
