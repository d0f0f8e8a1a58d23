//! The particle system: N clones under mutation and selection.
//!
//! [`Population`] is the entry. Each scheme's loop stands beside its equation, in `mean_field`, `cloning` and
//! `resample`.

mod at_intervals;
mod clones;
mod cloning;
pub mod collectors;
mod interval;
mod mean_field;
mod meetings;
mod offspring;
mod packed;
mod population;
mod ranks;
mod resample;
mod sample;
mod scheme;
mod step;
mod weights;

pub use clones::Clones;
pub use packed::PackedClones;
pub use population::{Dynamics, Population, Progress};
pub use ranks::{Alone, Partition, Ranks};
pub use sample::{Sample, read_history, write_history};
pub use scheme::{Scheme, Selection};
