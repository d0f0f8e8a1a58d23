//! Starts fkclone and the programs that it is compared with, and prints rows of a table.

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const RING: &str = "model = { kind = 'exclusion', sites = 64 }
observable.kind = 'current'
run = { k = 0.2, clones = 1024, time = 60, burn_in = 20, replicas = 48, selection = 'resample', seed = 1 }";

pub fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
}

pub fn binary() -> Command {
    Command::new(env!("CARGO_BIN_EXE_fkclone"))
}

/// `changes` are arguments of `--set`, parted by blanks.
pub fn command(verb: &str, config: &str, changes: &str, threads: usize) -> Command {
    std::fs::write(scratch("bench.toml"), config).expect("the config is written");
    let mut command = binary();
    command.arg(verb).arg(scratch("bench.toml")).args(["--json", "--quiet", "--threads", &threads.to_string()]);
    if verb == "run" {
        command.args(["--force", "-o"]).arg(scratch("bench.h5"));
    }
    command.args(changes.split_whitespace().flat_map(|change| ["--set", change]));
    command
}

/// What a run printed. The estimate is that of its first k.
pub struct Outcome(Value);

impl Outcome {
    pub fn of(mut command: Command) -> Self {
        let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let printed = serde_json::from_slice(&output.stdout);
        Self(printed.unwrap_or_else(|_| panic!("{command:?}: {}", String::from_utf8_lossy(&output.stderr))))
    }

    pub fn field(&self, name: &str) -> &Value {
        self.0.get(name).unwrap_or(&self.0["results"][0][name])
    }

    pub fn number(&self, name: &str) -> f64 {
        self.field(name).as_f64().unwrap_or_else(|| panic!("no {name} in {}", self.0))
    }

    /// For each jump, with the whole process counted.
    pub fn nanoseconds(&self) -> f64 {
        1e9 * self.number("cpu_seconds") / self.number("jumps")
    }

    /// Variance × CPU seconds: the time that an error of 1 would take.
    pub fn effort(&self) -> f64 {
        self.number("stderr").powi(2) * self.number("cpu_seconds")
    }
}

pub fn run(config: &str, changes: &str) -> Outcome {
    Outcome::of(command("run", config, changes, 1))
}

/// The textbook code on 64 sites, with the sizes of [`RING`].
pub fn baseline(model: &str, k: f64, replicas: usize, seed: usize) -> Outcome {
    let program = std::env::var_os("FKCLONE_BASELINE").expect("scripts/bench.sh builds the baseline");
    let mut command = Command::new(program);
    command.args(format!("{model} 64 {k} 1024 60 20 {replicas} {seed}").split(' '));
    Outcome::of(command)
}

/// `script` may be followed by its arguments.
pub fn python(script: &str) -> Outcome {
    let mut command = Command::new("python3");
    command.current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/peers")).args(script.split(' '));
    command.envs([("OMP_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "1")]);
    Outcome::of(command)
}

/// The pair whose ratio is the median, among `rounds` that are each given their number.
pub fn median_pair(rounds: usize, mut pair: impl FnMut(usize) -> [f64; 2]) -> [f64; 2] {
    let mut pairs: Vec<[f64; 2]> = (1..=rounds).map(&mut pair).collect();
    pairs.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    pairs[rounds / 2]
}

pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    None,
}

/// Three significant digits.
pub fn rounded(value: f64) -> String {
    let value: f64 = format!("{value:.2e}").parse().expect("a number");
    if value != 0.0 && value.abs() < 1e-3 { format!("{value:e}") } else { value.to_string() }
}

pub fn heading() {
    println!("| work | measured | from | target | |\n|---|---|---|---|---|");
}

pub fn row(work: &str, value: f64, suffix: &str, detail: &str, target: Target) {
    let (wanted, met) = match target {
        Target::AtLeast(least) => (format!("≥ {least}{suffix}"), Some(value >= least)),
        Target::AtMost(most) => (format!("≤ {most}{suffix}"), Some(value <= most)),
        Target::None => (String::new(), None),
    };
    let verdict = met.map_or("", |met| if met { "met" } else { "MISSED" });
    println!("| {work} | {}{suffix} | {detail} | {wanted} | {verdict} |", rounded(value));
}

pub fn ratio(work: &str, [above, below]: [f64; 2], unit: &str, target: Target) {
    row(work, above / below, "×", &format!("{} / {} {unit}", rounded(above), rounded(below)), target);
}
