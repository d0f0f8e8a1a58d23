//! What is measured on a population at each time of its history.

use crate::error::Result;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::{ByteBuf, Bytes};
use std::collections::HashMap;

/// The population's means at one time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, bytemuck::Pod, bytemuck::Zeroable)]
#[serde(default)]
#[repr(C)]
pub struct Sample {
    /// ∫m(V) ds, or the log of the product of mean weights; ∫m(V_u) ds under a guide in the weights. Its growth is the
    /// estimate of Λ.
    pub log_z: f64,
    /// m(V).
    pub potential: f64,
    /// The mean inherited A_t.
    pub observable: f64,
    /// `log_z` with a guide's weights u(X₀)/u(X_t): the log of the unbiased estimate of E e^{kA_t}.
    pub log_moment: f64,
    /// `observable` with those weights.
    pub moment_observable: f64,
    /// The effective number of clones.
    pub effective: f64,
    /// The chance that two ancestral lines merge, summed over all selections so far.
    pub coalescence: f64,
    /// Under a guide in the weights, the log of the product of mean weights less `log_z`. It sets the bias.
    pub surplus: f64,
}

/// The fields of a [`Sample`], in order.
const COLUMNS: [&str; 8] =
    ["log_z", "potential", "observable", "log_moment", "moment_observable", "effective", "coalescence", "surplus"];

/// A history is stored as named columns.
pub fn write_history<S: Serializer>(samples: &[Sample], serializer: S) -> Result<S::Ok, S::Error> {
    let rows: &[[f64; COLUMNS.len()]] = bytemuck::cast_slice(samples);
    let column =
        |place: usize| ByteBuf::from(rows.iter().flat_map(|row| row[place].to_le_bytes()).collect::<Vec<u8>>());
    serializer.collect_map(COLUMNS.iter().enumerate().map(|(place, name)| (name, column(place))))
}

/// A column that is not stored is 0.
pub fn read_history<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Sample>, D::Error> {
    let stored = HashMap::<&str, &Bytes>::deserialize(deserializer)?;
    let columns = COLUMNS.map(|name| stored.get(name).map_or(&[][..], |bytes| bytes.as_chunks::<8>().0));
    let row = |sample: usize| columns.map(|column| column.get(sample).map_or(0.0, |&bytes| f64::from_le_bytes(bytes)));
    Ok((0..columns[0].len()).map(|sample| bytemuck::cast(row(sample))).collect())
}
