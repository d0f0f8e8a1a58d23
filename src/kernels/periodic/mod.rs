//! The kernels for jump models whose rates are periodic in time.

mod cache;
pub mod driven;
pub mod kernel;
mod path;
pub mod retimed;

#[cfg(test)]
mod tests;
