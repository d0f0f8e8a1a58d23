//! The plain kernel: it lists all transitions anew at each jump. It serves any model that can list them, and any
//! guide that can price them.

use super::Model;
use crate::error::{Error, Result};
use crate::numeric::cpu::Cpu;
use crate::numeric::random::Stream;
use crate::process::{Encoding, Local, Move, Mutation, decode_reals, encode_reals, tilt_drift, tilt_rate};
use std::cell::RefCell;
use std::sync::Arc;

/// A guide u, with a cache of its own beside each state. The cache must follow exactly from the values.
pub trait Steering: Send + Sync {
    fn cache_length(&self) -> usize;
    fn fill_cache(&self, values: &[f64], cache: &mut [f64]);
    /// Brings the cache up to date for `changes` that are about to be made.
    fn update_cache(&self, values: &[f64], changes: &[(usize, f64)], cache: &mut [f64]);
    fn log_guide(&self, values: &[f64], cache: &[f64]) -> f64;
    /// log u(y)/u(x).
    fn log_ratio(&self, values: &[f64], changes: &[(usize, f64)], cache: &[f64]) -> f64;
}

/// A state is its values, the guide's cache and its [`Local`].
pub struct Relisted {
    model: Arc<dyn Model>,
    k: f64,
    width: usize,
    steering: Option<Box<dyn Steering>>,
    cost: f64,
}

thread_local! {
    /// The changes of the chosen transition, kept between jumps to spare an allocation.
    static CHOSEN: RefCell<Vec<(usize, f64)>> = const { RefCell::new(Vec::new()) };
}

impl Relisted {
    pub fn new(model: Arc<dyn Model>, k: f64, steering: Option<Box<dyn Steering>>) -> Result<Self> {
        let mut kernel = Self { width: model.width(), model, k, steering, cost: 0.0 };
        let (mut values, mut state, mut moves) = (vec![0.0; kernel.width], vec![0; kernel.words()], 0.0);
        kernel.model.start(&mut crate::numeric::random::stream(&[]), &mut values);
        kernel.load(&values, &mut state)?;
        kernel.each_move(bytemuck::cast_slice(&state), |_, _, _| {
            moves += 1.0;
            true
        })?;
        kernel.cost = 40.0 + 50.0 * moves + 5.0 * kernel.width as f64;
        Ok(kernel)
    }

    /// Visits each transition with its Ŵ and Ŵ − W, as long as `visit` asks for more, and returns f.
    fn each_move(&self, state: &[f64], mut visit: impl FnMut(&Move, f64, f64) -> bool) -> Result<f64> {
        let listing = self.model.listing().ok_or_else(|| Error::run("the model does not list its transitions"))?;
        let (values, cache) = state.split_at(self.width);
        let (mut fault, mut more) = (Ok(()), true);
        let drift = listing.moves(values, &mut |step| {
            if !more {
                return;
            }
            let tilted = match &self.steering {
                Some(guide) => {
                    let exponent = self.k * step.increment + guide.log_ratio(values, step.changes, cache);
                    let rate = step.rate * crate::numeric::math::exp(exponent.min(700.0));
                    tilt_drift(1.0, rate).map(|rate| (rate, rate - step.rate))
                }
                None => tilt_rate(step.rate, self.k, step.increment),
            };
            match tilted {
                Ok((rate, excess)) => more = visit(&step, rate, excess),
                Err(error) => fault = Err(error),
            }
        })?;
        fault.map(|()| drift)
    }

    fn survey(&self, state: &mut [f64]) -> Result<()> {
        let (mut rate, mut potential) = (0.0, 0.0);
        let drift = self.each_move(state, |_, tilted, excess| {
            (rate, potential) = (rate + tilted, potential + excess);
            true
        })?;
        let end = state.len();
        state[end - 3..].copy_from_slice(&[rate, potential + tilt_drift(self.k, drift)?, drift]);
        Ok(())
    }
}

impl Encoding for Relisted {
    fn words(&self) -> usize {
        self.width + self.steering.as_ref().map_or(0, |guide| guide.cache_length()) + 3
    }

    fn core_words(&self) -> usize {
        self.width
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        encode_reals(values, state);
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        decode_reals(core, values);
    }

    fn rebuild(&self, state: &mut [u64]) -> Result<()> {
        let state: &mut [f64] = bytemuck::cast_slice_mut(state);
        let (values, cache) = state.split_at_mut(self.width);
        self.steering.iter().for_each(|guide| guide.fill_cache(values, cache));
        self.survey(state)
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        let (values, cache) = bytemuck::cast_slice(state).split_at(self.width);
        self.steering.as_ref().map(|guide| guide.log_guide(values, cache))
    }

    fn cost(&self) -> f64 {
        self.cost
    }
}

impl Mutation for Relisted {
    fn local(&self, state: &[u64]) -> Local {
        Local::at_end_of(state)
    }

    fn jump(&self, _: Cpu, state: &mut [u64], mut target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let reals: &mut [f64] = bytemuck::cast_slice_mut(state);
        let (mut chosen, mut increment) = (CHOSEN.take(), 0.0);
        self.each_move(reals, |step, rate, _| {
            if rate > 0.0 {
                step.changes.clone_into(&mut chosen);
                increment = step.increment;
            }
            target -= rate;
            target >= 0.0
        })?;
        let (values, cache) = reals.split_at_mut(self.width);
        self.steering.iter().for_each(|guide| guide.update_cache(values, &chosen, cache));
        chosen.drain(..).for_each(|(place, value)| values[place] = value);
        CHOSEN.set(chosen);
        self.survey(reals)?;
        Ok((increment, self.local(state)))
    }
}
