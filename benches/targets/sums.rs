//! How the work for a probability of a sum grows with its number of terms.

use crate::tools::Target::AtMost;
use crate::tools::{Outcome, command, heading, row};

const SUMS: [(&str, &str); 3] = [
    ("a photodiode's charge", include_str!("../../configs/texts/photodiode.toml")),
    ("a radiometer's power", include_str!("../../configs/texts/radiometer.toml")),
    ("an event with two nearest points", include_str!("../../configs/texts/phase-shift-keying.toml")),
];

pub fn run_all() {
    heading();
    for (name, config) in SUMS {
        let seconds = |terms: usize| {
            let changes = format!("event.time={terms} event.relative_error=0.02");
            Outcome::of(command("probability", config, &changes, 1)).number("cpu_seconds")
        };
        let [few, many] = [50, 800].map(seconds);
        let (work, detail) =
            (format!("{name}: the power of n in the time to 2%"), format!("{few:.2} s at 50, {many:.2} s at 800"));
        row(&work, (many / few).ln() / 16f64.ln(), "", &detail, AtMost(2.0));
    }
}
