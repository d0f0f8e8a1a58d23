//! Metropolis sampling of whole paths with the weight e^{kA}. It uses no cloning and no tilted rates, and so is an
//! independent check on both at a finite time.

mod chain;
mod path;
mod sampler;
mod summary;

pub use sampler::{Sampled, sample};
pub use summary::Tilted;
