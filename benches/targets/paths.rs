//! Work off the main road: counted jumps, periodic rates, formulas, energies and users' guides, and guides for them.

use crate::tools::Target::AtLeast;
use crate::tools::{baseline, heading, median_pair, ratio, run};

const ROUNDS: usize = 5;

const FA: &str = "model = { kind = 'fa', sites = [16, 16], c = 0.3 }\nobservable.kind = 'activity'";
const EXCLUSION: &str = "model = { kind = 'exclusion', sites = [16, 16], left = 1 }\nobservable.kind = 'current'";
const CONTACT: &str = "model = { kind = 'contact', sites = 120, infection = 3.5, field = 0.1, initial = '0' }
observable.kind = 'activity'";
const PERIODIC: &str = "model = { kind = 'exclusion', sites = 64, period = 1, right = '1 + 0.5 * sin(2*pi*t)' }
observable.kind = 'current'";
const ENERGIES: &str = "model = { kind = 'kmp', sites = 50, boundary = 'open', temperatures = [2, 1] }
observable.kind = 'current'";
const ENERGY_RING: &str = "model = { kind = 'kmp', sites = 32 }\nobservable.kind = 'current'";
const TOGGLE: &str = "model = { kind = 'network', species = { m = 0, n = 0, A = 20, B = 0 }, reaction = [
  { equation = '0 -> m', propensity = '0.2 + 4 / (1 + (B/12)^2.5)' }, { equation = 'm -> 0', rate = 1 },
  { equation = '0 -> n', propensity = '0.2 + 4 / (1 + (A/12)^2.5)' }, { equation = 'n -> 0', rate = 1 },
  { equation = 'm -> m + A', rate = 2 }, { equation = 'A -> 0', rate = 0.3 },
  { equation = 'n -> n + B', rate = 2 }, { equation = 'B -> 0', rate = 0.3 }] }
observable.kind = 'activity'";
const COMPETITION: &str = "model = { kind = 'network', species = { A = 10, B = 10 }, reaction = [
  { equation = '0 -> A', propensity = '10 * exp(-0.01 * A * B)' }, { equation = 'A -> 0', rate = 0.5 },
  { equation = '0 -> B', propensity = '3 * sqrt(1 + A + B)' }, { equation = 'B -> 0', rate = 1 }] }
observable.kind = 'activity'";
const SCHLOGL: &str = "model = { kind = 'network', species = { X = 20 }, reaction = [
  { equation = '2 X -> 3 X', rate = 0.3 }, { equation = '3 X -> 2 X', rate = 0.01 },
  { equation = '0 -> X', rate = 10 }, { equation = 'X -> 0', rate = 3 }] }
observable = { kind = 'entropy', by = 'channel' }";
const SWITCHED: &str =
    "model = { kind = 'ising', sites = [16, 16], beta = 0.3, period = 5, field = '0.5 * sin(2*pi*t/5)' }
observable.kind = 'activity'";
const WASHBOARD: &str = "model = { kind = 'diffusion', drift = '0.8 + sin(2*pi*x)', noise = 1, step = 0.01 }
observable.kind = 'current'";
const ROTOR: &str = "model = { kind = 'diffusion', drift = '12.5 + 2 * sin(x)', noise = 'sqrt(2)', step = 0.001 }
observable.kind = 'current'";

fn config(model: &str) -> String {
    format!("{model}\nrun = {{ k = 0.01, clones = 256, time = 200, replicas = 4, selection = 'resample', seed = 1 }}")
}

fn jump(model: &str, changes: &str) -> f64 {
    run(&config(model), changes).nanoseconds()
}

pub fn run_all() {
    heading();
    let two = "observable=[{name='j',kind='current'},{name='a',kind='activity'}] run.k={j=0.01}";
    for (work, model, changes) in [
        ("`flux` on Fredrickson–Andersen, 16 × 16", FA, "measure.flux=true"),
        ("two observables on exclusion, 16 × 16", EXCLUSION, two),
        ("`output.jumps` on Fredrickson–Andersen, 16 × 16", FA, "output={jumps=true,trajectories=1}"),
    ] {
        let without = if changes.starts_with("output") { "output.trajectories=1" } else { "" };
        let pair = |_| [jump(model, without), jump(model, changes)];
        ratio(&format!("{work}: jumps per second over those without"), median_pair(ROUNDS, pair), "ns", AtLeast(0.67));
    }
    for (work, model, changes, least) in [
        (
            "a user's guide on the contact process",
            CONTACT,
            "run.k=-0.1 run.time=1000 run.guide={log='-1.5*value(0)'}",
            1.0,
        ),
        ("periodic exclusion, 64 sites", PERIODIC, "run.k=0.2 run.time=1000", 3.0),
        ("the same with constant hops to the left", PERIODIC, "run.k=0.2 run.time=300 model.left=0.3", 3.0),
        ("Ising, 16 × 16, in an oscillating field", SWITCHED, "run.time=150", 3.0),
        ("`kmp`, 50 sites", ENERGIES, "run.k=-0.005 run.time=200", 4.0),
        ("a toggle switch with Hill functions", TOGGLE, "run.time=600", 7.0),
        ("a network whose formulas read two species", COMPETITION, "run.time=500", 7.0),
        ("the entropy of the Schlögl model", SCHLOGL, "run.time=15", 7.0),
        ("a diffusion with a sine in its drift (steps)", WASHBOARD, "run.k=0.3 run.time=1000", 25.0),
    ] {
        let pair = |seed| [baseline("tasep", 0.2, 2, seed).nanoseconds(), jump(model, changes)];
        ratio(
            &format!("{work}: jumps per second over the baseline's"),
            median_pair(ROUNDS, pair),
            "ns",
            AtLeast(least),
        );
    }
    for (work, model, changes, least) in [
        ("`kmp`, 50 sites, k = −0.0118", ENERGIES, "run.k=-0.0118 run.time=4000 run.clones=64", 20.0),
        ("`kmp`, a ring of 32, k = 0.125", ENERGY_RING, "run.k=0.125 run.time=2000 run.clones=64", 20.0),
        ("a periodic variable, tilted by 12.5 ∫dx at k = 0.25", ROTOR, "run.k=3.125 run.time=20", 20.0),
        ("periodic exclusion, k = 0.5", PERIODIC, "run.k=0.5 run.time=1000", 10.0),
    ] {
        let effort =
            |guide: &str| run(&config(model), &format!("{changes} run.replicas=16 run.guide={guide}")).effort();
        let work = format!("{work}: 1/(variance × CPU) with a guide over that without");
        ratio(&work, ["none", "auto"].map(effort), "s", AtLeast(least));
    }
}
