//! Arithmetic and random numbers that give the same bits on every machine.
//!
//! Nothing here uses fused multiply-add or the platform's `exp` and `log`, and every sum has a fixed order, so
//! vector instructions change the speed and never the result.

pub mod alias;
pub mod decay;
pub mod fourier;
pub mod inverse;
pub mod linear;
pub mod math;
pub mod mps;
pub mod random;
pub mod raw;
pub mod resample;
pub mod waves;
