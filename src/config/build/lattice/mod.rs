//! `lattice` and its presets.

mod draft;
mod formulas;
pub mod geometry;
mod initial;
pub mod kmp;
pub mod presets;
pub mod rules;

pub use draft::Surroundings;
