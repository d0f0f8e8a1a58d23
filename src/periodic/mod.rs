//! Rates that are periodic in time, as piecewise polynomials. The periodic kernel and the exact solver share them.

mod basis;
mod curve;
mod unit;

pub use basis::Basis;
pub use curve::Curve;
pub use unit::{Curves, Scaled, Share, TiltedUnit};
