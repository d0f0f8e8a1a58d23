//! The traits through which a program defines a model of its own.

use super::Model;
use super::relisted::Relisted;
use crate::engine::Kernel;
use crate::error::{Error, Result};
use crate::numeric::cpu::Cpu;
use crate::numeric::random::Stream;
use crate::process::{Encoding, Extent, LARGEST_RATE, Listing, Local, Move, Mutation, Process};
use crate::process::{decode_reals, encode_reals};
use rand::Rng;
use std::sync::Arc;

/// A jump process defined by listing its transitions. A state is a row of numbers of fixed length.
///
/// It runs with every selection scheme, and with the exact solver if finitely many states can be reached.
pub trait JumpProcess: Send + Sync + 'static {
    /// The state at time 0.
    fn initial(&self) -> Vec<f64>;

    /// Adds every transition out of `state`.
    fn transitions(&self, state: &[f64], transitions: &mut Transitions);

    /// f(x): A_t grows at this speed between jumps.
    fn state_term(&self, _state: &[f64]) -> f64 {
        0.0
    }
}

/// Collects the transitions of a [`JumpProcess`].
pub struct Transitions<'a> {
    state: &'a [f64],
    visit: &'a mut dyn FnMut(Move),
    fault: Result<()>,
}

impl Transitions<'_> {
    /// A jump at `rate` that adds `increment` to A_t and makes `changes`, each an (index, new value).
    pub fn add(&mut self, rate: f64, increment: f64, changes: &[(usize, f64)]) {
        let state = self.state;
        let fits = changes.iter().all(|&(place, value)| place < state.len() && value.is_finite());
        if rate == 0.0 {
        } else if rate > 0.0 && rate <= LARGEST_RATE && increment.is_finite() && fits {
            (self.visit)(Move { rate, increment, changes });
        } else {
            self.fault = Err(Error::run(format!(
                "a transition out of {state:?} has rate {rate}, increment {increment} and changes {changes:?}; \
                 rates must not be negative, numbers must be finite and indices must lie within the state"
            )));
        }
    }
}

/// A jump process given already tilted, for state spaces whose transitions cannot be listed.
pub trait SampledProcess: Send + Sync + 'static {
    /// The state at time 0: a row of numbers of fixed length.
    fn initial(&self) -> Vec<f64>;

    /// The mutation rate ∫ W(x, dy) e^{k·g(x,y)}.
    fn mutation_rate(&self, k: f64, state: &[f64]) -> f64;

    /// Draws the next state from W(x, dy) e^{k·g(x,y)}, normalised, and returns g(x, y).
    fn mutate(&self, k: f64, state: &mut [f64], random: &mut Random) -> f64;

    /// V(x): the mutation rate less the original escape rate, plus k·f(x).
    fn potential(&self, k: f64, state: &[f64]) -> f64;

    /// f(x): A_t grows at this speed between jumps.
    fn state_term(&self, _state: &[f64]) -> f64 {
        0.0
    }
}

/// Random numbers from the run's own stream. A model that draws only from here repeats exactly.
pub struct Random<'a>(&'a mut Stream);

impl Random<'_> {
    /// Uniform strictly between 0 and 1.
    pub fn uniform(&mut self) -> f64 {
        crate::numeric::random::unit(self.0.random())
    }

    /// Normal with mean 0 and variance 1.
    pub fn normal(&mut self) -> f64 {
        self.0.sample(rand_distr::StandardNormal)
    }

    /// Exponential with mean 1.
    pub fn exponential(&mut self) -> f64 {
        self.0.sample(rand_distr::Exp1)
    }
}

enum Definition {
    Listed(Box<dyn JumpProcess>),
    Sampled(Box<dyn SampledProcess>),
}

/// Either kind of user's process as a [`Model`].
pub(crate) struct UserModel {
    definition: Definition,
    initial: Vec<f64>,
}

impl UserModel {
    pub fn listed(process: impl JumpProcess) -> Result<Self> {
        Self::new(process.initial(), Definition::Listed(Box::new(process)))
    }

    pub fn sampled(process: impl SampledProcess) -> Result<Self> {
        Self::new(process.initial(), Definition::Sampled(Box::new(process)))
    }

    fn new(initial: Vec<f64>, definition: Definition) -> Result<Self> {
        if initial.is_empty() || !initial.iter().all(|value| value.is_finite()) {
            return Err(Error::input("the initial state must hold at least one number, and only finite ones"));
        }
        Ok(Self { definition, initial })
    }
}

impl Process for UserModel {
    fn width(&self) -> usize {
        self.initial.len()
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.copy_from_slice(&self.initial);
    }

    fn listing(&self) -> Option<&dyn Listing> {
        if let Definition::Listed(_) = self.definition { Some(self) } else { None }
    }
}

impl Listing for UserModel {
    fn extent(&self) -> Extent {
        Extent { largest_value: None, least_states: 1.0, cap: None }
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        visit(&self.initial)
    }

    fn moves(&self, state: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64> {
        let Definition::Listed(process) = &self.definition else {
            return Err(Error::run("a sampled process does not list its transitions"));
        };
        let mut transitions = Transitions { state, visit, fault: Ok(()) };
        process.transitions(state, &mut transitions);
        transitions.fault.map(|()| process.state_term(state))
    }
}

impl Model for UserModel {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        Ok(match self.definition {
            Definition::Listed(_) => Box::new(Relisted::new(self, k, None)?),
            Definition::Sampled(_) => Box::new(Sampling { model: self, k }),
        })
    }
}

/// The kernel of a [`SampledProcess`]. A state is its values and its [`Local`].
struct Sampling {
    model: Arc<UserModel>,
    k: f64,
}

impl Sampling {
    fn process(&self) -> Result<&dyn SampledProcess> {
        match &self.model.definition {
            Definition::Sampled(process) => Ok(&**process),
            Definition::Listed(_) => Err(Error::run("a listed process has no sampler")),
        }
    }
}

impl Encoding for Sampling {
    fn words(&self) -> usize {
        self.core_words() + 3
    }

    fn core_words(&self) -> usize {
        self.model.width()
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        encode_reals(values, state);
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        decode_reals(core, values);
    }

    fn rebuild(&self, state: &mut [u64]) -> Result<()> {
        let (process, k) = (self.process()?, self.k);
        let (values, cache) = bytemuck::cast_slice_mut(state).split_at_mut(self.core_words());
        let local = [process.mutation_rate(k, values) + 0.0, process.potential(k, values), process.state_term(values)];
        if !(local[0] >= 0.0 && local.iter().all(|part| part.abs() <= LARGEST_RATE)) {
            return Err(Error::run(format!(
                "in the state {values:?} at k = {k} the mutation rate, potential and state term are {local:?}; \
                 they must be finite, and the rate not negative"
            )));
        }
        cache.copy_from_slice(&local);
        Ok(())
    }

    fn cost(&self) -> f64 {
        100.0
    }
}

impl Mutation for Sampling {
    fn local(&self, state: &[u64]) -> Local {
        Local::at_end_of(state)
    }

    fn jump(&self, _: Cpu, state: &mut [u64], _: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        let values = bytemuck::cast_slice_mut(&mut state[..self.core_words()]);
        let increment = self.process()?.mutate(self.k, values, &mut Random(stream));
        if !increment.is_finite() {
            return Err(Error::run(format!("the jump to {values:?} has the increment {increment}")));
        }
        self.rebuild(state)?;
        Ok((increment, self.local(state)))
    }
}
