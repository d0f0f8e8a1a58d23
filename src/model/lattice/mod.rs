//! One-dimensional lattices with local rules. The presets are data for the same rules that users write.

mod observe;
pub mod presets;
pub mod rules;
pub mod start;
