//! The probabilities of rare events, and Λ(k) from a measured series.

mod bounds;
mod empirical;
mod level;
mod probability;
mod tally;
mod tilt;

pub use empirical::empirical;
pub use probability::{Probability, probabilities};
