//! Models as a program of its own defines them.

use fkclone::{JumpProcess, Random, SampledProcess, Transitions};

/// Two states with the rates 1 and 3, and their activity.
pub struct Switch;

impl JumpProcess for Switch {
    fn initial(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn transitions(&self, state: &[f64], transitions: &mut Transitions) {
        transitions.add(1.0 + 2.0 * state[0], 1.0, &[(0, 1.0 - state[0])]);
    }
}

/// A direction that is drawn anew at rate 1, and the integral of its cosine.
pub struct Swimmer;

impl SampledProcess for Swimmer {
    fn initial(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn mutation_rate(&self, _: f64, _: &[f64]) -> f64 {
        1.0
    }

    fn mutate(&self, _: f64, state: &mut [f64], random: &mut Random) -> f64 {
        state[0] = std::f64::consts::TAU * random.uniform();
        0.0
    }

    fn potential(&self, k: f64, state: &[f64]) -> f64 {
        k * state[0].cos()
    }
}
