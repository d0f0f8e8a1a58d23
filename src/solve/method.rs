//! Which of the two exact solvers takes a config.

use super::mps::LongChain;
use super::solved::Solved;
use crate::config::{Config, ExactMethod};
use crate::error::Result;
use crate::model::{MOST_STATES, StateSpace};
use rayon::prelude::*;

/// `None` where the states are to be listed. Unless the config names a method, up to `most` of them are.
pub fn long_chain(config: &Config, most: usize) -> Result<Option<LongChain<'_>>> {
    let (model, method) = (&config.model, config.spec.exact.as_ref().and_then(|exact| exact.method));
    let most = StateSpace::most_states(&**model, most) as f64;
    let is_few = model.largest_value().is_some_and(|top| (top as f64 + 1.0).powf(model.width() as f64) <= most);
    match method.unwrap_or_default() {
        ExactMethod::Mps => {
            LongChain::new(config).map(Some).map_err(|error| config.locate(error.blaming("exact.method")))
        }
        ExactMethod::Auto if !is_few => Ok(LongChain::new(config).ok().filter(|chain| chain.states() > most)),
        _ => Ok(None),
    }
}

/// Λ at each k, for a run to be compared with. It fails sooner than give one that is in doubt.
pub fn exact_values(config: &Config, ks: &[f64]) -> Result<Vec<f64>> {
    match long_chain(config, MOST_STATES)? {
        Some(chain) => ks.par_iter().map(|&k| chain.scgf(k)).collect(),
        None => Solved::new(config, ks.to_vec(), MOST_STATES, false)?.uncapped_scgf(),
    }
}
