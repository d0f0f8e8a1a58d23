//! The kernel for any lattice or graph. Every formula is evaluated once, into tables that all clones share.
//!
//! The rules at a site form a *unit*. All that a unit reads is summed into one whole number, its *code*, and a table turns
//! the code into its share of the rate, of V and of f. A jump adds to the codes of the units that read the changed sites.

mod beyond;
mod drive;
pub mod kernel;
pub mod nearby;
mod schedule;
mod scripts;
mod search;
mod state;
mod tables;
pub mod units;
