//! The tables and the page of the commands that are about whole paths: reaching a set, `path` and `metropolis`.

mod plots;
mod tables;

pub use plots::{Kept, paths_page};
pub use tables::{print_answers, print_least_action, print_sampled};
