//! Ways to move clones fast. [`kernel_for`] picks one for a model; every jump model can have the [`Plain`] one, and each
//! other is tested against the transitions that the plain one asks the model for.
//! All `unsafe` and all vector code is here.

// What a kernel is, and the loops that every kernel shares.
#[cfg(feature = "python")]
pub mod callbacks;
pub mod cpu;
mod encoding;
mod events;
pub mod foreign;
mod generators;
mod kernel;
mod mutation;
mod noise;
mod rounds;
mod stage;

// The kernels.
mod bits;
mod choose;
mod diffusion;
mod draws;
pub mod guided;
mod kmp;
mod listed;
mod network;
mod own;
mod periodic;
mod plain;
mod stepper;
mod table;
mod tree;

pub use bits::strip::Strip;
pub use choose::{kernel_for, kernel_with, why_plain};
pub use diffusion::Integrator;
pub use draws::recursion::TiltedRecursion;
pub use encoding::{Encoding, Interval, PLAIN};
pub use events::thinning::{Call, Ending, Epoch, Events, Party};
pub use kernel::{Duty, Kernel, WeightGuide};
pub use kmp::bonds::Bond;
pub use kmp::domain::has_heavy_tails;
pub use kmp::heights::{self, Heights};
pub use kmp::kernel::kmp_kernel;
pub use kmp::waves::Waves;
pub use listed::rows::listed_kernel;
pub use mutation::{Jumps, NO_MOVE};
pub use noise::Noise;
pub use own::steps::{Steps, controlled_at_zero};
pub use periodic::retimed::Retiming;
pub use stepper::Stepper;
pub use table::nearby::Nearby;

#[cfg(test)]
mod tests;
