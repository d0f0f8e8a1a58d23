//! The particle system: N clones under mutation and selection.
//!
//! [`Population`] is the entry. The schemes are in `mean_field`, `cloning` and `resample`.

mod ancestry;
mod batch;
mod clones;
mod cloning;
mod events;
mod flight;
mod kernel;
mod mean_field;
mod picker;
mod population;
mod ranks;
mod resample;
mod weights;

pub use ancestry::{Ancestry, Line, SNAPSHOT_BUDGET};
pub use clones::{Clones, PackedClones};
pub use kernel::Kernel;
pub use population::{Dynamics, Population, Progress, Sample, Scheme, Selection};
pub use ranks::{Alone, Partition, Ranks};
