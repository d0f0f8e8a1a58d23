//! Memory, checkpoints, and the commands that have a time to meet.

use crate::tools::Target::{self, AtMost};
use crate::tools::{Outcome, RING, binary, command, heading, median_pair, ratio, rounded, row, run, scratch};
use rand::{Rng, SeedableRng};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const MILLION: &str = "run.clones=1e6 run.replicas=1";

/// The most resident megabytes, as Linux reports them while the run lasts.
pub fn peak_memory(mut command: Command) -> f64 {
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("fkclone starts");
    let mut peak = f64::NAN;
    while child.try_wait().expect("fkclone runs").is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let line = status.lines().find(|line| line.starts_with("VmHWM"));
        let kibibytes = line.and_then(|line| line.split_whitespace().nth(1)?.parse::<f64>().ok());
        peak = kibibytes.map_or(peak, |size| size * 1.024e-3);
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(child.wait().expect("fkclone ends").success());
    peak
}

fn memory() {
    for (lines, most) in [(0, 200.0), (4, 1000.0)] {
        for scheme in ["mean-field", "resample"] {
            let [short, long] = [5, 20].map(|time| {
                let sizes = format!("run.selection={scheme} output.trajectories={lines} run.burn_in=1 run.time={time}");
                peak_memory(command("run", RING, &format!("{MILLION} {sizes}"), 2))
            });
            let detail = format!("{} MB at t = 5, {} at t = 20", rounded(short), rounded(long));
            row(
                &format!("memory at N = 10⁶, `{scheme}`, {lines} trajectories"),
                short.max(long),
                " MB",
                &detail,
                AtMost(most),
            );
        }
    }
}

/// A stop ends a step, writes a checkpoint and exits, so it takes longer than any checkpoint.
fn checkpoint() {
    let mut command = command("run", RING, MILLION, 2);
    command.args(["--max-wall", "2"]);
    let began = Instant::now();
    assert_eq!(Outcome::of(command).field("complete"), false);
    let seconds = began.elapsed().as_secs_f64() - 2.0;
    row("stopping a run of N = 10⁶ with trajectories", seconds, " s", "", AtMost(2.0));
    row("its checkpoint, as a share of the default 60 s", seconds / 0.6, "%", "", AtMost(3.0));
}

/// A finished run of one population, with its trajectory, goes on for a tenth of its time.
fn extension() {
    let pair = |_| {
        let first = run(RING, "run.replicas=1 run.clones=4096 run.time=2000").number("cpu_seconds");
        let mut command = binary();
        command.arg("resume").arg(scratch("bench.h5")).args(["--time", "2200", "--json", "--threads", "1"]);
        [Outcome::of(command).number("cpu_seconds") - first, first]
    };
    ratio("extending a run by a tenth, over the run itself", median_pair(5, pair), "s", AtMost(0.3));
}

/// A run with no burn-in sends no scouts and fits no relaxation. Each of these takes about ten seconds.
fn checks() {
    for (name, changes) in [
        ("the ring", "run.time=4000 run.replicas=32"),
        (
            "East, 50 sites, at k = −0.005",
            "model={kind='east',sites=50,c=0.5} observable.kind=activity run.k=-0.005 run.time=4000 run.replicas=64",
        ),
    ] {
        let seconds = |burn_in: u32| run(RING, &format!("{changes} run.burn_in={burn_in}")).number("cpu_seconds");
        ratio(
            &format!("{name}: a run with its checks over one without"),
            [seconds(800), seconds(0)],
            "s",
            AtMost(1.15),
        );
    }
}

fn series() {
    let mut file = std::io::BufWriter::new(std::fs::File::create(scratch("series.csv")).expect("the file opens"));
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    writeln!(file, "step,flux").expect("the file is written");
    (0..10_000_000)
        .for_each(|step| writeln!(file, "{step},{:.6}", random.random::<f64>()).expect("the file is written"));
    drop(file);
    let mut command = binary();
    command.arg("empirical").arg(scratch("series.csv")).args(["--column", "flux", "--json", "--threads", "1"]);
    row("`empirical` on 10⁷ rows", Outcome::of(command).number("wall_seconds"), " s", "", Target::None);
}

pub fn run_all() {
    heading();
    memory();
    checkpoint();
    extension();
    checks();
    series();
    let taylor = run(include_str!("../../configs/papers/taylor-in-time.toml"), "").number("wall_seconds");
    row("Taylor's exponent b(t) to t = 100", taylor, " s", "", AtMost(1.0));
}
