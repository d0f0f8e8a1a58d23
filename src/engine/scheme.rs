//! The selection schemes and their settings.

use serde::{Deserialize, Serialize};

/// How clones are selected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Selection {
    /// A clone takes another's state at a rate given by the difference of their potentials.
    MeanField,
    /// Classical cloning and killing against a reference potential.
    Cloning,
    /// Weighted clones, resampled when the weights grow uneven. The fastest.
    Resample,
    /// Direct sampling of the original process.
    None,
}

impl Selection {
    pub fn is_event_driven(self) -> bool {
        matches!(self, Self::MeanField | Self::Cloning)
    }
}

/// A selection scheme with its settings.
#[derive(Clone, Copy, PartialEq)]
pub struct Scheme {
    pub selection: Selection,
    /// A fixed time between checks of the weights.
    pub interval: Option<f64>,
    /// The share of N below which the effective size brings on a resampling.
    pub resample_below: f64,
    /// A fixed c for `cloning`, in place of the recent mean potential.
    pub reference: Option<f64>,
}

impl Scheme {
    pub const RESAMPLE: Self =
        Self { selection: Selection::Resample, interval: None, resample_below: 0.9, reference: None };
}
