//! Rare events one at a time: their probabilities, the ways to a rare set, and tilted paths; and Λ(k) from a series.

pub mod action;
mod bounds;
mod empirical;
mod heavy;
mod level;
mod listed;
pub mod metropolis;
mod mixture;
mod probability;
mod question;
pub mod reach;
mod rounds;
mod steps;
mod tally;
mod tilt;
mod trajectory;

pub use empirical::empirical;
pub use probability::Probability;
pub use question::probabilities;
pub use trajectory::Trajectory;
