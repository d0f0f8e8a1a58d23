//! Reaching a set of states: the chance to do so before another set or by a time, and the mean time that it takes.
//!
//! Splitting is a Feynman–Kac system with the levels of a score in place of time. `walker` moves one clone, `stage`
//! takes a `pool` of them to the next level of a `ladder`, `pilot` places the levels and learns the `lookahead`, and
//! `sampling` runs independent populations until the error is met. `cycles` turns a mean time into such a chance.
//! Where single jumps are too rare for that, `biased` takes its place.

mod answer;
mod biased;
mod committor;
mod course;
mod cycles;
mod exact;
mod ladder;
mod lookahead;
mod pilot;
mod pool;
mod replay;
mod sampling;
mod settled;
mod share;
mod splitting;
mod stage;
mod walker;

pub use answer::Answer;
pub use exact::solve;
pub use splitting::estimate;
