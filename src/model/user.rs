//! The traits through which a program defines a model of its own.

use super::process::{JumpModel, LARGEST_RATE, Model, Transition};
use crate::error::{Error, Result};
use crate::numeric::random::{Stream, unit};
use rand::Rng;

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

    /// Numbers φ(x) that describe a state, equally many for each. With any, `guide = "auto"` learns log u = θ·φ(x).
    /// Leave out what drifts without bound, such as the distance travelled on a ring: a term in that could change Λ.
    fn features(&self, _state: &[f64]) -> Vec<f64> {
        Vec::new()
    }
}

/// Collects the transitions of a [`JumpProcess`].
pub struct Transitions<'a> {
    state: &'a [f64],
    visit: &'a mut dyn FnMut(Transition),
    fault: Result<()>,
}

impl Transitions<'_> {
    /// A jump at `rate` that adds `increment` to A_t and makes `changes`, each an (index, new value).
    pub fn add(&mut self, rate: f64, increment: f64, changes: &[(usize, f64)]) {
        let state = self.state;
        let fits = changes.iter().all(|&(place, value)| place < state.len() && value.is_finite());
        if rate == 0.0 {
        } else if rate > 0.0 && rate <= LARGEST_RATE && increment.is_finite() && fits {
            (self.visit)(Transition { rate, increment, changes });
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
pub struct Random<'a>(pub(crate) &'a mut Stream);

impl Random<'_> {
    /// Uniform strictly between 0 and 1.
    pub fn uniform(&mut self) -> f64 {
        unit(self.0.random())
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

/// A program's own process as a [`Model`]: `P` is `dyn JumpProcess` or `dyn SampledProcess`.
pub(crate) struct Own<P: ?Sized> {
    pub process: Box<P>,
    initial: Vec<f64>,
}

impl<P: ?Sized> Own<P> {
    pub fn new(initial: Vec<f64>, process: Box<P>) -> Result<Self> {
        if initial.is_empty() || !initial.iter().all(|value| value.is_finite()) {
            return Err(Error::input("the initial state must hold at least one number, and only finite ones"));
        }
        Ok(Self { process, initial })
    }
}

impl Model for Own<dyn SampledProcess> {
    fn width(&self) -> usize {
        self.initial.len()
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.copy_from_slice(&self.initial);
    }
}

impl Model for Own<dyn JumpProcess> {
    fn width(&self) -> usize {
        self.initial.len()
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.copy_from_slice(&self.initial);
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Own<dyn JumpProcess> {
    fn transitions(&self, state: &[f64], _: usize, _: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let mut transitions = Transitions { state, visit, fault: Ok(()) };
        self.process.transitions(state, &mut transitions);
        transitions.fault.map(|()| self.process.state_term(state))
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        visit(&self.initial)
    }
}
