//! What a guide gains, and where it should act, by counted work.
//!
//! The measured noise of a pilot run is too uncertain to decide by: the choice would change with the seed. So the noise
//! is worked out from means over states, which are precise.

use super::fit::Flow;
use crate::kernels::Kernel;
use crate::kernels::guided::choose::Acts;

/// The correlation time of what a fit leaves of V_u, over the wait of a transition.
const MEMORY: f64 = 0.3;
/// The variance that the log-weights gain between two examinations.
const EXAMINED_VARIANCE: f64 = 0.5;
/// In an ordered phase, the weights must promise this many times the efficiency of the jumps.
const ORDERED_RISK: f64 = 10.0;
/// An examination takes this many times its nominal cost, since the jumps between two evict its tables.
const OUT_OF_CACHE: f64 = 1.6;
/// Nominal nanoseconds for the rest of an examination, beside the guide.
const WEIGHING: f64 = 15.0;

/// Nominal nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Prices {
    pub plain_jump: f64,
    /// `None` where the guide cannot act in the weights.
    pub examination: Option<f64>,
    pub guided_jump: f64,
}

impl Prices {
    /// From the kernels under a guide in the weights, and in the jumps.
    pub fn of(weighted: &dyn Kernel, guided: &dyn Kernel) -> Self {
        let examination = weighted.weight_guide().map(|guide| OUT_OF_CACHE * guide.examination_cost() + WEIGHING);
        // Some guides act in the weights wherever they are asked to.
        let guided_jump = if guided.weight_guide().is_some() { f64::INFINITY } else { guided.cost() };
        Self { plain_jump: weighted.cost(), examination, guided_jump }
    }

    /// The price of one clone in unit time, and σ² over that of guided jumps. `pace` is its jumps in unit time.
    fn of_weights(&self, roughness: f64, wait: f64, pace: f64) -> Option<(f64, f64)> {
        let (examination, memory) = (self.examination?, MEMORY * wait);
        let interval = (EXAMINED_VARIANCE / roughness).min(examination / (pace * self.plain_jump));
        // V_u is seen only now and then, and by fewer ancestors, since selection does the guide's work.
        let sparseness = 0.5 * interval / memory;
        let noise = sparseness / libm::tanh(sparseness) * (1.0 + roughness * memory).powi(2);
        Some((pace * self.plain_jump + examination / interval, noise))
    }

    /// Where the guide is the more efficient, the price of one clone in unit time, and σ² over that of guided jumps.
    pub fn best(&self, roughness: f64, wait: Option<f64>, pace: f64, is_ordered: bool) -> (Acts, f64, f64) {
        let of_jumps = pace * self.guided_jump + WEIGHING / wait.unwrap_or(f64::INFINITY);
        let weights = wait.and_then(|wait| self.of_weights(roughness, wait, pace));
        // Unguided jumps leave an ordered phase for states that the fit has not seen.
        let risk = if is_ordered { ORDERED_RISK } else { 1.0 };
        match weights.filter(|(price, noise)| risk * price * noise < of_jumps) {
            Some((price, noise)) => (Acts::Weights, price, noise),
            None => (Acts::Jumps, of_jumps, 1.0),
        }
    }
}

/// σ² without the guide. That is the mean of Σ Ŵ·(h(y) − h(x))² for the eigenvector h of mean 1, here with u for h and
/// a normal law for its log, and the noise that the guide leaves.
pub fn unguided_noise(flow: &Flow, otherwise: f64) -> f64 {
    flow.roughness * libm::exp(flow.log_spread.min(10.0)) + guided_noise(flow, otherwise)
}

/// σ² under guided jumps. A model without jumps has the correlation time `otherwise`.
pub fn guided_noise(flow: &Flow, otherwise: f64) -> f64 {
    2.0 * flow.variance * flow.wait.map_or(otherwise, |wait| MEMORY * wait)
}
