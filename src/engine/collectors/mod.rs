//! What watches a population: its history, and its ancestry.

mod ancestry;
mod collector;
mod replay;

pub use ancestry::{Ancestry, Line, SNAPSHOT_BUDGET};
pub use collector::{Census, Collector};
pub use replay::Replay;
