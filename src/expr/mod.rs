//! The expression language: trees with names resolved to slots and constants folded.
//!
//! It is our own because diffusions need derivatives and evaluation by the array, and SBML builds trees directly.

mod column;
mod derivative;
mod enclosure;
mod evaluate;
mod factors;
mod parse;
mod parts;
mod polynomial;
mod program;
mod range;
mod tree;

pub use column::Column;
pub use factors::Product;
pub use parse::{Extension, calls_of, is_name, parse};
pub use polynomial::{Factors, Polynomial};
pub use program::Program;
pub use tree::{Binary, Expr, Unary};

#[cfg(test)]
mod tests;
