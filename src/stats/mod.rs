//! Intervals, bias, diagnostics and extrapolation: pure functions on slices.

pub mod along_k;
mod basic;
pub mod extrapolate;
pub mod growth;
pub mod relaxation;
pub mod steadiness;

pub use basic::{Measured, correlation_time, line, mean, student, variance};

#[cfg(test)]
mod tests;
