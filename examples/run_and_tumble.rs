//! A model with a continuous state space, given by its mutation rate, a sampler and its potential.
//!
//! A swimmer in the plane moves at unit speed and turns to a uniformly drawn direction at the rate 1. The observable
//! is its displacement along x, for which Λ(k) = √(1 + k²) − 1.
//!
//! `cargo run --release --example run_and_tumble`

use fkclone::{Config, Error, Random, SampledProcess};
use std::f64::consts::TAU;

/// The state is the angle of the direction.
struct Swimmer;

impl SampledProcess for Swimmer {
    fn initial(&self) -> Vec<f64> {
        vec![0.0]
    }

    // A tumble adds nothing to the observable, so the tilt changes neither its rate nor its law.
    fn mutation_rate(&self, _k: f64, _state: &[f64]) -> f64 {
        1.0
    }

    fn mutate(&self, _k: f64, state: &mut [f64], random: &mut Random) -> f64 {
        state[0] = TAU * random.uniform();
        0.0
    }

    fn potential(&self, k: f64, state: &[f64]) -> f64 {
        k * self.state_term(state)
    }

    fn state_term(&self, state: &[f64]) -> f64 {
        state[0].cos()
    }
}

fn main() -> Result<(), Error> {
    let config = Config::with_sampled_process(Swimmer, "run = { k = [0.5, 1], clones = 4096, seed = 1 }")?;
    let results = fkclone::run(&config)?;
    println!("{results}");
    for estimate in &results.results {
        println!("exact at k = {}: {:.6}", estimate.k, estimate.k.hypot(1.0) - 1.0);
    }
    Ok(())
}
