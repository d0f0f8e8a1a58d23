//! Guided jumps on a two-valued lattice in one dimension, one clone at a time. A jump only corrects the exponents that
//! the clone keeps, so this is the kernel for long strips, and for schemes that select event by event.

mod channel;
mod counts;
mod fixed_point;
mod kernel;
mod plan;
mod rates;
mod sites;

pub use kernel::strip_kernel;
