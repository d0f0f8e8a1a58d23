//! Each command's work, joined to its file. The library's functions and the command line both go through here.

mod answers;
mod runs;
mod stopwatch;
mod tilts;

pub use answers::{Question, solve_tilts};
pub use runs::{Destination, Studies, resume_file, summarise_all};
pub use stopwatch::Stopwatch;
pub use tilts::exact_tilts;
