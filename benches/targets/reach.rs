//! Reaching a set: how the work of splitting grows with the level, and its memory with the length of the paths.

use crate::tools::Target::{self, AtMost};
use crate::tools::{Outcome, command, heading, median_pair, ratio, rounded, row};
use std::process::Stdio;
use std::time::Duration;

const TANDEM: &str = "[model]
kind = 'network'
species = { A = 1, B = 0 }
reaction = [
  { equation = '0 -> A', rate = 1 },
  { equation = 'A -> B', propensity = '2 * (A > 0)' },
  { equation = 'B -> 0', propensity = '3 * (B > 0)' },
]
[event]
before = 'A + B == 0'
relative_error = 0.02";

const WELL: &str = "model = { kind = 'diffusion', drift = '-x', noise = 1, step = 0.01 }
event = { reach = 'x >= 3.5', relative_error = 0.2, seed = 1 }";

fn growth() {
    let at_levels = |method: &str| {
        [80, 20].map(|level| {
            let changes = format!("event.reach=A+B>={level} event.method={method} event.seed=1");
            Outcome::of(command("probability", TANDEM, &changes, 1))
        })
    };
    let power = |work: &str, outcomes: &[Outcome; 2], field: &str, unit: &str| {
        let [above, below] = outcomes.each_ref().map(|outcome| outcome.number(field));
        let detail = format!("{} / {} {unit}", rounded(above), rounded(below));
        let work = format!("tandem queue to 2%, {work} as a power of the level, from 20 to 80");
        row(&work, (above / below).log(4.0), "", &detail, AtMost(3.0));
    };
    power("with a list of states: time", &at_levels("tilted"), "cpu_seconds", "s");
    let learned = at_levels("cloned");
    power("learned score: jumps", &learned, "jumps", "jumps");
    power("learned score: time", &learned, "cpu_seconds", "s");
    let [above, below] = learned.map(|outcome| outcome.number("log10_direct_samples"));
    let detail = format!("10^{above:.1} / 10^{below:.1} paths");
    row("the same by direct sampling", (above - below) / 4f64.log10(), "", &detail, Target::None);
}

/// The most resident megabytes, as Linux reports them while the run lasts.
fn peak_memory(time: u32) -> f64 {
    let mut command = command("probability", WELL, &format!("event.time={time}"), 2);
    let mut child = command.stdout(Stdio::null()).spawn().expect("fkclone starts");
    let mut peak = f64::NAN;
    while child.try_wait().expect("fkclone runs").is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kibibytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
        peak = kibibytes.map_or(peak, |size: f64| size * 1.024e-3);
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(child.wait().expect("fkclone ends").success());
    peak
}

pub fn run_all() {
    heading();
    growth();
    let pair = median_pair(1, |_| [50, 5].map(peak_memory));
    ratio("memory of splitting, with paths 10 times as long", pair, "MB", AtMost(1.2));
}
