//! Lattices of at most 64 sites with a few short rules: a clone is one word.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod group;
pub mod kernel;
mod matches;
mod steps;
mod waves;

#[cfg(test)]
mod tests;
