//! Sites with values, on a grid or a graph, that change by local rules. The presets are data for the same rules.

mod channels;
mod currents;
mod geometry;
mod in_sites;
mod model;
pub mod presets;
mod reading;
mod resolved;
mod rules;
mod start;
mod steady;
mod timetable;
pub mod windows;

pub use geometry::{Geometry, Grid, MOST_BONDS, MOST_SITES, Offset, Web};
pub use in_sites::LocalSum;
pub use model::{Counting, Lattice};
pub use reading::{Input, Operand, Read, Reads};
pub use rules::{Action, LONGEST_RULE, Place, Rule};
pub use start::Start;
