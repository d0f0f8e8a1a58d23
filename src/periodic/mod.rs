//! Rates that are periodic in time, as piecewise polynomials. The periodic kernel and the exact solver share them.

mod basis;
mod cells;
mod curve;
mod integrals;
mod unit;

pub use basis::Basis;
pub use curve::Curve;
pub use integrals::{Integrals, Row, SIDE_BY_SIDE};
pub use unit::{Curves, Scaled, Share, TiltedUnit};
