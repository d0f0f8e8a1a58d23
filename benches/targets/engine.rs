//! The engine beside the textbook code, and how the cost of a jump scales.

use crate::tools::Target::{self, AtLeast, AtMost};
use crate::tools::{Outcome, RING, baseline, command, heading, median_pair, ratio, run, scratch};
use rand::{Rng, SeedableRng};
use std::fmt::Write;

const ROUNDS: usize = 7;
/// On a shared machine, one pair's gain from a second thread is anything from 1.2 to 2.
const THREAD_ROUNDS: usize = 31;

/// A chain with ten moves from each state, whose rates `scale` multiplies. It counts the time spent in even states.
fn chain(name: &str, states: usize, scale: impl Fn(usize) -> f64) -> String {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let (mut rates, mut even) = (String::from("from,to,value\n"), String::new());
    for from in 0..states {
        // One move into each tenth of the others, so that no two coincide.
        let tenth = (states - 1) / 10;
        for part in 0..10 {
            let to = (from + 1 + part * tenth + random.random_range(0..tenth)) % states;
            writeln!(rates, "{from},{to},{}", scale(from) * random.random_range(0.05..0.15)).expect("text");
        }
        writeln!(even, "{}", 1 - from % 2).expect("text");
    }
    std::fs::write(scratch(&format!("{name}.csv")), rates).expect("the matrix is written");
    std::fs::write(scratch(&format!("{name}-state.csv")), even).expect("the vector is written");
    format!(
        "model = {{ kind = 'chain', rates = '{name}.csv', initial = 0 }}
        observable = {{ kind = 'custom', state = '{name}-state.csv' }}
        run = {{ k = 0.2, clones = 1024, time = 1000, replicas = 16, seed = 1 }}"
    )
}

fn against_the_baseline() {
    let east = "model={kind='east',sites=64,c=0.2} observable.kind=activity run.replicas=192";
    for (work, model, changes, target) in [
        (
            "the ring, `mean-field`: jumps per second over the baseline's",
            "tasep",
            "run.selection=mean-field",
            AtLeast(15.0),
        ),
        ("the ring, `cloning`", "tasep", "run.selection=cloning", Target::None),
        ("the ring, `resample`", "tasep", "run.replicas=192", AtLeast(50.0)),
        ("East, `resample`", "east", east, AtLeast(30.0)),
    ] {
        let pair = |seed| [baseline(model, 0.2, 2, seed).nanoseconds(), run(RING, changes).nanoseconds()];
        ratio(work, median_pair(ROUNDS, pair), "ns", target);
    }
    let textbook = baseline("tasep", 0.2, 96, 1).effort();
    for (scheme, target) in [("resample", AtLeast(300.0)), ("mean-field", Target::None), ("cloning", Target::None)] {
        let ours = run(RING, &format!("run.selection={scheme} run.replicas=192")).effort();
        ratio(&format!("the ring, `{scheme}`: 1/(variance × CPU) over the baseline's"), [textbook, ours], "s", target);
    }
}

fn scaling() {
    for (work, changes) in
        [("many replicas", "run.replicas=384"), ("one population of 10⁵", "run.replicas=1 run.clones=1e5")]
    {
        let wall = |threads| Outcome::of(command("run", RING, changes, threads)).number("wall_seconds");
        let times = median_pair(THREAD_ROUNDS, |_| [1, 2].map(wall));
        ratio(&format!("two threads over one: {work}"), times, "s", AtLeast(1.7));
    }
    let compare = |work: &str, runs: [(&str, &str); 2], target: Target| {
        let pair = |_| runs.map(|(config, changes)| run(config, changes).nanoseconds());
        ratio(work, median_pair(5, pair), "ns", target);
    };
    compare(
        "a jump at N = 10⁵ over N = 10³",
        [(RING, "run.clones=1e5 run.replicas=2"), (RING, "run.clones=1e3 run.replicas=200")],
        AtMost(1.5),
    );
    let (even, stiff) =
        (chain("even", 1000, |_| 1.0), chain("stiff", 1000, |state| 10f64.powi(state as i32 / 2 % 7) / 6.0));
    let large = chain("large", 100_000, |_| 1.0);
    // The targets are for the default scheme.
    for scheme in ["mean-field", "resample"] {
        let most = |most: f64| if scheme == "mean-field" { AtMost(most) } else { Target::None };
        let own = format!("run.selection={scheme}");
        let (long, longer) = (format!("{own} model.sites=4096 run.replicas=1"), format!("{own} run.time=3000"));
        compare(&format!("a jump at 4096 sites over 64, `{scheme}`"), [(RING, &long), (RING, &own)], most(5.0));
        compare(
            &format!("an event with escape rates that span 10⁶ over even ones, `{scheme}`"),
            [(&stiff, &own), (&even, &own)],
            most(5.0),
        );
        compare(
            &format!("a jump among 10⁵ states over 10³, `{scheme}`"),
            [(&large, &longer), (&even, &longer)],
            most(3.0),
        );
    }
}

pub fn run_all() {
    heading();
    against_the_baseline();
    scaling();
}
