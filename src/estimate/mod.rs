//! From the histories of a record to estimates, their errors, and typed diagnoses. Only `advice` puts those into words.

mod advice;
mod converge;
mod diagnosis;
mod given_slope;
mod lagged;
mod lower_bounds;
mod moments;
mod settling;
mod summary;
mod window;

pub use diagnosis::{Diagnosis, FEWEST_JUMPS, Finding};
pub use given_slope::place_on_axis;
pub use moments::add_moments;
pub use summary::{findings, summarise};
