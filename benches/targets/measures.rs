//! The lagged slope, and the price of `[measure]`.

use crate::closed_forms::exclusion_ring;
use crate::tools::Target::{self, AtMost};
use crate::tools::{heading, median_pair, ratio, rounded, row, run};

const ROUNDS: usize = 5;
const SEEDS: usize = 12;

const RING: &str = "model = { kind = 'exclusion', sites = 64 }
observable.kind = 'current'
run = { k = 0.2, clones = 1024, time = 300, burn_in = 100, replicas = 8, selection = 'mean-field', guide = 'none', seed = 1 }";
const TORUS: &str = "model.sites=[16,16] model.left=1 run.k=0.05 run.time=30 run.burn_in=10 run.replicas=2";

pub fn run_all() {
    heading();
    let exact = (exclusion_ring(64, 0.201) - exclusion_ring(64, 0.199)) / 0.002;
    let runs: Vec<_> = (1..=SEEDS).map(|seed| run(RING, &format!("run.seed={seed}"))).collect();
    let root_mean_square = |values: Vec<f64>| (values.iter().map(|own| own * own).sum::<f64>() / SEEDS as f64).sqrt();
    let error = root_mean_square(runs.iter().map(|own| own.number("slope_stderr")).collect());
    row("the slope's standard error on the ring of 64 sites", error, "", &format!("{SEEDS} seeds"), AtMost(0.025));
    let distance = root_mean_square(runs.iter().map(|own| own.number("slope") - exact).collect());
    row("its distance from the closed form", distance, "", &format!("Λ′ = {}", rounded(exact)), Target::None);

    for (model, changes) in [("that ring", ""), ("a 16 × 16 torus", TORUS)] {
        let seconds = |measure: &str| run(RING, &format!("{changes} {measure}")).number("cpu_seconds");
        let pair = |_| [seconds("measure={profile=true,correlation=true}"), seconds("")];
        ratio(
            &format!("time with `profile` and `correlation` over time without, on {model}"),
            median_pair(ROUNDS, pair),
            "s",
            AtMost(1.5),
        );
    }
    let pair = |_| ["measure.flux=true", ""].map(|measure| run(RING, &format!("run.time=120 {measure}")).nanoseconds());
    ratio("a jump with `flux` over one without, on that ring", median_pair(ROUNDS, pair), "ns", Target::None);
}
