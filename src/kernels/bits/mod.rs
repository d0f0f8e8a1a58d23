//! Kernels for one-dimensional lattices with two values, which keep a site in a bit.

pub mod long;
pub mod short;
pub mod strip;
pub mod words;
