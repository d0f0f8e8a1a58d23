//! The speed and memory targets, measured on the release binary. `scripts/bench.sh [SECTION…]` runs them.
//!
//! Machines are noisy, so every speed is a ratio of two runs made back to back, and the median of several such pairs.

mod chains;
#[path = "../../tests/suite/closed_forms.rs"]
mod closed_forms;
mod engine;
mod guides;
mod lattices;
mod measures;
mod paths;
mod peers;
mod programs;
mod reach;
mod resources;
mod sums;
mod tools;

fn main() {
    let sections: [(&str, fn()); 11] = [
        ("engine", engine::run_all),
        ("lattices", lattices::run_all),
        ("paths", paths::run_all),
        ("peers", peers::run_all),
        ("resources", resources::run_all),
        ("guides", guides::run_all),
        ("chains", chains::run_all),
        ("measures", measures::run_all),
        ("reach", reach::run_all),
        ("sums", sums::run_all),
        ("programs", programs::run_all),
    ];
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, run) in sections {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("\n## {name}\n");
            run();
        }
    }
}
