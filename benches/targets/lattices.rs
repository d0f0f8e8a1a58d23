//! The table kernel: lattices of any shape and graphs, beside the textbook code on its ring.

use crate::tools::Target::{self, AtLeast, AtMost};
use crate::tools::{Outcome, baseline, command, heading, median_pair, ratio, row, run, scratch};
use rand::{SeedableRng, seq::SliceRandom};

const ROUNDS: usize = 5;

const FA: &str = "kind = 'fa', sites = [16, 16], c = 0.3";
const ISING: &str = "kind = 'ising', sites = [16, 16], beta = 0.3";
const THREE_VALUES: &str = "kind = 'lattice', sites = 63, initial = '012', rule = [
  { from = '10', to = '01', rate = 1 }, { from = '02', to = '20', rate = 1 }, { from = '12', to = '21', rate = 0.5 },
  { from = '21', to = '12', rate = 0.2 }]";
const EXCLUSION: &str = "kind = 'exclusion', sites = [16, 16], left = 1";
const ZERO_RANGE: &str = "kind = 'zero-range', sites = 64, particles = 64, rate = '1 + 2/n'";
const OWN_FA: &str = "kind = 'lattice', sites = [16, 16], initial = { probabilities = [0.7, 0.3] }, rule = [
  { from = '0', to = '1', rate = '0.3 * neighbours(0)' }, { from = '1', to = '0', rate = '0.7 * neighbours(0)' }]";

fn config(model: &str, time: usize) -> String {
    format!(
        "model = {{ {model} }}
        observable.kind = 'activity'
        run = {{ k = 0.01, clones = 256, time = {time}, replicas = 4, selection = 'resample', seed = 1 }}"
    )
}

fn jump(model: &str, time: usize) -> f64 {
    run(&config(model, time), "").nanoseconds()
}

/// Fredrickson–Andersen on two random rings through all sites, so that each has four neighbours, as on the torus.
fn random_graph(sites: usize) -> String {
    let (mut random, mut order) = (rand_pcg::Pcg64::seed_from_u64(1), (0..sites).collect::<Vec<_>>());
    let mut edges = String::new();
    for _ in 0..2 {
        order.shuffle(&mut random);
        edges.extend((0..sites).map(|place| format!("{} {}\n", order[place], order[(place + 1) % sites])));
    }
    std::fs::write(scratch("graph.txt"), edges).expect("the graph is written");
    FA.replace("sites = [16, 16]", "graph = 'graph.txt'")
}

/// From the memory that `check` expects of a run, for each further clone.
fn bytes_for_each_site(model: &str, sites: f64) -> f64 {
    let memory = |clones: usize| {
        let changes = format!("run.clones={clones} run.replicas=1 output.trajectories=0");
        Outcome::of(command("check", &config(model, 10), &changes, 1)).number("memory_bytes")
    };
    (memory(20_000) - memory(10_000)) / 10_000.0 / sites
}

pub fn run_all() {
    heading();
    let models = [
        ("Fredrickson–Andersen, 16 × 16", FA, 200, 256.0),
        ("Ising, 16 × 16, β = 0.3", ISING, 400, 256.0),
        ("a user's rules with three values, 63 sites", THREE_VALUES, 3000, 63.0),
        ("symmetric exclusion, 16 × 16", EXCLUSION, 150, 256.0),
        ("zero-range, 64 sites", ZERO_RANGE, 600, 64.0),
    ];
    for (work, model, time, _) in models {
        let pair = |seed| [baseline("tasep", 0.2, 2, seed).nanoseconds(), jump(model, time)];
        let work = format!("{work}: jumps per second over the baseline's");
        ratio(&work, median_pair(ROUNDS, pair), "ns", AtLeast(7.0));
    }
    let (large, graph) = (FA.replace("16", "64"), random_graph(4096));
    for (work, model, time, most) in [
        ("a jump of a user's rules for Fredrickson–Andersen over the preset's", OWN_FA, 60, 1.1),
        ("a jump at 64 × 64 over 16 × 16", &large, 8, 3.0),
        ("a jump on a random graph of 4096 sites over 16 × 16", &graph, 8, 3.0),
    ] {
        ratio(work, median_pair(ROUNDS, |_| [jump(model, time), jump(FA, 60)]), "ns", AtMost(most));
    }
    for (work, model, _, sites) in models {
        row(&format!("{work}: a clone's bytes for each site"), bytes_for_each_site(model, sites), "", "", Target::None);
    }
}
