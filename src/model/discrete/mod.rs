//! Discrete-time models with a real state, driven by independent draws.

mod iid;
mod law;
mod recursion;

pub use iid::Iid;
pub use law::Law;
pub use recursion::Recursion;
