//! The traits through which a program defines a model of its own.

use super::process::{JumpModel, LARGEST_RATE, Model, Transition};
use super::state_function::{StateFunction, SumOfTerms};
use crate::error::{Error, Result};
use crate::numeric::random::stream;
use crate::numeric::random::{Stream, unit};
use rand::Rng;
use std::sync::Arc;

/// A jump process defined by listing its transitions. A state is a row of numbers of fixed length.
///
/// It runs with every selection scheme, and with the exact solver if finitely many states can be reached.
pub trait JumpProcess: Send + Sync + 'static {
    /// The state at time 0.
    fn initial(&self) -> Vec<f64>;

    /// For a random start: changes `state`, which holds [`Self::initial`], into that of one clone. The states of such a
    /// process are not listed, so it has no exact solution.
    fn draw_initial(&self, _state: &mut [f64], _random: &mut Random) {}

    /// Adds every transition out of `state`; with several [`Self::units`], those of [`Transitions::unit`].
    fn transitions(&self, state: &[f64], transitions: &mut Transitions);

    /// The number of groups that the transitions fall into, such as the sites of a lattice. After a jump only the
    /// [`Self::dependents`] of the changed values are asked again, which makes a large model fast.
    fn units(&self) -> usize {
        1
    }

    /// Visits each unit whose transitions read the value at `place`. By default all do.
    fn dependents(&self, _place: usize, visit: &mut dyn FnMut(usize)) {
        (0..self.units()).for_each(visit);
    }

    /// log u(x) of a guide for the tilt `k`, if you know one. `guide = "auto"` then follows it.
    fn log_guide(&self, _k: f64, _state: &[f64]) -> Option<f64> {
        None
    }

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
    unit: usize,
    visit: &'a mut dyn FnMut(Transition),
    fault: Result<()>,
}

impl Transitions<'_> {
    /// The one of [`JumpProcess::units`] whose transitions are wanted.
    pub fn unit(&self) -> usize {
        self.unit
    }

    /// Ends the run with an error that gives this `cause` and the state.
    pub fn fail(&mut self, cause: impl std::fmt::Display) {
        self.fault = Err(failure(cause, self.state));
    }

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

    /// For a random start: changes `state`, which holds [`Self::initial`], into that of one clone.
    fn draw_initial(&self, _state: &mut [f64], _random: &mut Random) {}

    /// Sees every state that a clone comes to. An error ends the run.
    fn check(&self, _state: &[f64]) -> Result<(), String> {
        Ok(())
    }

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

pub(crate) fn failure(cause: impl std::fmt::Display, state: &[f64]) -> Error {
    Error::run(format!("{cause}, in the state {state:?}"))
}

impl Model for Own<dyn SampledProcess> {
    fn width(&self) -> usize {
        self.initial.len()
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        values.copy_from_slice(&self.initial);
        self.process.draw_initial(values, &mut Random(stream));
    }

    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        None
    }
}

impl Model for Own<dyn JumpProcess> {
    fn width(&self) -> usize {
        self.initial.len()
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        values.copy_from_slice(&self.initial);
        self.process.draw_initial(values, &mut Random(stream));
    }

    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        None
    }

    fn own_guide(self: Arc<Self>, k: f64) -> Option<StateFunction> {
        self.process.log_guide(k, &self.initial)?;
        Some(StateFunction::Sum(Arc::new(OwnGuide { model: self, k })))
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

/// f may read any value, so with several units it is one more, which depends on all of them.
impl JumpModel for Own<dyn JumpProcess> {
    fn units(&self) -> usize {
        let own = self.process.units();
        own + usize::from(own != 1)
    }

    fn transitions(&self, state: &[f64], unit: usize, _: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let mut transitions = Transitions { state, unit, visit, fault: Ok(()) };
        if unit < self.process.units() {
            self.process.transitions(state, &mut transitions);
        }
        transitions.fault.map(|()| if unit + 1 == self.units() { self.process.state_term(state) } else { 0.0 })
    }

    fn dependents(&self, place: usize, visit: &mut dyn FnMut(usize)) {
        let last = self.units() - 1;
        if last > 0 {
            self.process.dependents(place, &mut |unit| visit(unit.min(last)));
        }
        visit(last);
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        let (mut drawn, mut values) = (stream(&[]), self.initial.clone());
        self.start(&mut drawn, &mut values);
        match drawn == stream(&[]) {
            true => visit(&values),
            false => Err(Error::input("the states of a process with `draw_initial` cannot be listed; use `run`")),
        }
    }
}

struct OwnGuide {
    model: Arc<Own<dyn JumpProcess>>,
    k: f64,
}

impl SumOfTerms for OwnGuide {
    fn terms(&self) -> usize {
        1
    }

    fn term(&self, _: usize, values: &[f64], _: f64) -> Result<f64> {
        Ok(self.model.process.log_guide(self.k, values).unwrap_or(f64::NAN))
    }

    fn readers(&self, _: usize, visit: &mut dyn FnMut(usize)) {
        visit(0);
    }

    fn term_cost(&self) -> f64 {
        10.0 + 2.0 * self.model.width() as f64
    }
}
