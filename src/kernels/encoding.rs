//! How a kernel keeps a clone's state, and what it is given to work on.

use super::noise::Noise;
use crate::error::Result;
use crate::model::Packing;
use crate::tilt::Local;

/// The name of the kernels that any jump model can have.
pub const PLAIN: &str = "plain";

/// A kernel keeps a state as a row of words: the values in some form, and a cache that follows from them.
///
/// By default the row starts with the values in the model's [`Packing`].
pub trait Encoding: Send + Sync {
    /// For `fkclone check`.
    fn name(&self) -> &'static str;
    fn words(&self) -> usize;
    /// Writes the state with these values, with exactly the bits that jumping to it would have left.
    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        encode_reals(values, state);
        Ok(())
    }
    /// Writes each of `states` as a row in the model's `packing`.
    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        if self.words() == packing.words() {
            return rows.copy_from_slice(states);
        }
        for (row, state) in rows.chunks_exact_mut(packing.words()).zip(states.chunks_exact(self.words())) {
            row.copy_from_slice(&state[..row.len()]);
        }
    }
    /// log u(x), if this kernel is guided.
    fn log_guide(&self, _state: &[u64]) -> Option<f64> {
        None
    }
    /// The same for each of several states; empty if it is not guided.
    fn log_guides(&self, states: &[u64]) -> Vec<f64> {
        states.chunks_exact(self.words()).map_while(|state| self.log_guide(state)).collect()
    }
    /// The nominal price of a jump in nanoseconds. Decisions use it in place of a clock, so that runs repeat.
    fn cost(&self) -> f64;

    /// The values of one state.
    fn values(&self, packing: Packing, state: &[u64]) -> Vec<f64> {
        let (mut row, mut values) = (vec![0; packing.words()], vec![0.0; packing.width]);
        self.pack(packing, state, &mut row);
        packing.unpack(&row, &mut values);
        values
    }

    /// A new state with these values.
    fn state(&self, values: &[f64]) -> Result<Vec<u64>> {
        let mut state = vec![0; self.words()];
        self.load(values, &mut state).map(|()| state)
    }
}

/// Keeps values as they are, one to a word.
pub fn encode_reals(values: &[f64], state: &mut [u64]) {
    state[..values.len()].copy_from_slice(bytemuck::cast_slice(values));
}

/// Reads the [`Local`] that a kernel caches in the last three words of a state.
#[inline(always)]
pub fn cached_local(state: &[u64]) -> Local {
    state.last_chunk().map_or_else(Local::default, |&words| bytemuck::cast::<[u64; 3], _>(words))
}

/// Clones that mutate on their own for a while.
pub struct Interval<'a> {
    pub from: f64,
    pub duration: f64,
    pub states: &'a mut [u64],
    /// A_t of each clone.
    pub observables: &'a mut [f64],
    /// Out: ∫V over the interval, or Σ log G in discrete time.
    pub log_factors: &'a mut [f64],
    /// Out: V at the end.
    pub potentials: &'a mut [f64],
    pub noise: &'a mut Noise,
}
