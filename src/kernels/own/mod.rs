//! The kernels of the models that programs define.

pub mod channels;
pub mod sampled;
pub mod steps;
