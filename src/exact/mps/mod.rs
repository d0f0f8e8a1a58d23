//! Λ of an open chain that is too long to list, by matrix product states.
//!
//! `operator` writes the tilted generator as a product of small matrices, and `reachable` says which states count.
//! `sweep` improves the eigenvectors two sites at a time, `refine` tightens its truncation until the error is met, and
//! `chain` races several starts, since each may stick in its own phase.

mod block;
mod chain;
mod krylov;
mod means;
mod operator;
mod pair;
mod reachable;
mod refine;
mod start;
mod sweep;
mod truncate;

pub use chain::{LARGEST_BOND, Limits, OpenChain};
pub use means::Means;
pub use refine::{Goal, Refinement};
