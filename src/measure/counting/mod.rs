//! What is added up along each clone's line beside A_t: further observables, the jumps of each channel, and the jumps
//! themselves.

mod counter;
mod journal;
mod kernel;
mod ledger;

pub use counter::Counter;
pub use journal::Change;
pub use kernel::CountingKernel;

#[cfg(test)]
mod tests;
