//! Averages in the middle of a path, several observables, scans, and the jumps of the kept lines.

mod averages;
mod jumps;
mod observables;
mod pictures;
mod reference;
mod refusals;
mod scans;
