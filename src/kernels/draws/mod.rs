//! Kernels for the models that are driven by independent draws.

mod atoms;
pub mod iid;
pub mod recursion;
