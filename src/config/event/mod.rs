//! The questions about single rare events and whole paths: `[event]`, `[path]`, and `[run]` for `fkclone metropolis`.

mod bound;
mod condition;
mod least_action;
mod metropolis;

mod reach;
mod region;
pub mod spec;

pub use bound::{Bound, Event, Goal};
pub use least_action::Transit;
pub use metropolis::PathSampling;

pub use reach::{Limit, Reach};
pub use spec::Method;
