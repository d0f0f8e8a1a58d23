//! fkclone as its users meet it: the binary, its files, and the library. One program, so that it is linked once.

mod bad_input;
mod cases;
mod chain_files;
mod closed_forms;
mod convergence;
mod empirical;
mod exact;
mod files;
mod frames;
mod guides;
mod interruptions;
mod kmp;
mod lattices;
mod layout;
mod manual;
mod matrices;
#[cfg(feature = "mpi")]
mod mpi;
mod networks;
mod npy;
mod own_models;
mod papers;
mod probability;
mod reference;
mod released;
mod report;
mod sbml;
mod schemes;
mod series;
mod shards;
mod support;
mod tools;
mod warnings;
mod worked_lattices;
