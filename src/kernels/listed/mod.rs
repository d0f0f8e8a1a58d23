//! Kernels for a model whose states and transitions are all listed.

mod few;
pub mod rows;
