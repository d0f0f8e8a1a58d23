//! The questions about single rare events: `[event]` and `[path]`.

mod bound;
mod spec;

pub use bound::{Bound, Event, Goal};
pub use spec::{EventSpec, Method, PathSpec};
