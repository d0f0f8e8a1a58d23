//! The traits through which a program defines a model of its own.

use super::process::{LARGEST_RATE, Transition};
use crate::error::{Error, Result};
use crate::numeric::random::{Stream, unit};
use rand::Rng;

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

impl<'a> Transitions<'a> {
    /// Lets `process` visit the transitions of one unit.
    pub(super) fn list(
        process: &dyn JumpProcess,
        state: &'a [f64],
        unit: usize,
        visit: &'a mut dyn FnMut(Transition),
    ) -> Result<()> {
        let mut transitions = Self { state, unit, visit, fault: Ok(()) };
        process.transitions(state, &mut transitions);
        transitions.fault
    }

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

/// A jump process with a fixed number of channels, each of which has a rate in every state and changes it in its own
/// way. It runs several times faster than the same process as a [`JumpProcess`]. An error ends the run.
pub trait ChannelProcess: Send + Sync + 'static {
    /// The states at time 0, of which each clone draws one.
    fn initial(&self) -> Vec<Vec<f64>>;

    /// The number of channels.
    fn channels(&self) -> usize;

    /// Writes the rate of every channel and what it adds to A_t, and returns f(x), the speed of A_t between jumps.
    fn rates(&self, state: &[f64], rates: &mut [f64], increments: &mut [f64]) -> Result<f64, String>;

    /// Changes `state` as that channel does.
    fn jump(&self, state: &mut [f64], channel: usize) -> Result<(), String>;

    /// See [`JumpProcess::log_guide`].
    fn log_guide(&self, _k: f64, _state: &[f64]) -> Option<f64> {
        None
    }

    /// See [`JumpProcess::features`].
    fn features(&self, _state: &[f64]) -> Vec<f64> {
        Vec::new()
    }
}

/// Any simulator that advances a state by a fixed time, with random numbers that it is given. An error ends the run.
///
/// ```
/// struct Drift;
///
/// impl fkclone::StepProcess for Drift {
///     fn initial(&self) -> Vec<Vec<f64>> {
///         vec![vec![0.0]]
///     }
///     fn dt(&self) -> f64 {
///         0.25
///     }
///     fn normals(&self) -> usize {
///         1
///     }
///     fn step(&self, _k: f64, state: &mut [f64], normals: &[f64], _: &[f64]) -> Result<fkclone::Step, String> {
///         state[0] += 0.5 * normals[0];
///         Ok((0.5 * normals[0]).into())
///     }
/// }
///
/// let config = fkclone::Config::with_step_process(Drift, "run = { k = 0.5, seed = 1 }")?;
/// assert!((fkclone::run(&config)?.results[0].scgf.unwrap() - 0.125).abs() < 0.005);
/// # Ok::<(), fkclone::Error>(())
/// ```
pub trait StepProcess: Send + Sync + 'static {
    /// The states at time 0, of which each clone draws one.
    fn initial(&self) -> Vec<Vec<f64>>;

    /// The time that a step takes.
    fn dt(&self) -> f64;

    /// The standard normal numbers that a step takes.
    fn normals(&self) -> usize {
        0
    }

    /// The numbers that it takes that are uniform between 0 and 1.
    fn uniforms(&self) -> usize {
        0
    }

    /// Advances `state`. The tilt `k` is there for a control force; the engine itself weighs by exp(k·gain).
    fn step(&self, k: f64, state: &mut [f64], normals: &[f64], uniforms: &[f64]) -> Result<Step, String>;

    /// The same for several clones at once. Each slice has a row for each of the `steps`.
    fn step_all(
        &self,
        k: f64,
        states: &mut [f64],
        normals: &[f64],
        uniforms: &[f64],
        steps: &mut [Step],
    ) -> Result<(), String> {
        let [width, normal, uniform] =
            [states.len(), normals.len(), uniforms.len()].map(|all| all / steps.len().max(1));
        for (row, (state, step)) in states.chunks_exact_mut(width.max(1)).zip(steps).enumerate() {
            *step = self.step(k, state, &normals[row * normal..][..normal], &uniforms[row * uniform..][..uniform])?;
        }
        Ok(())
    }

    /// Whether a call of [`Self::step_all`] is so dear that it should get as many clones as can be.
    fn is_batched(&self) -> bool {
        false
    }

    /// log u(x) of a guide for the tilt `k`, if you know one. `guide = "auto"` then selects clones by it.
    fn log_guide(&self, _k: f64, _state: &[f64]) -> Option<f64> {
        None
    }
}

/// What comes of a step of a [`StepProcess`]. A plain number converts to a step without a control force.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Step {
    /// What A_t gains.
    pub gain: f64,
    /// Under a control force, the log of the true law of this step over the law that it was drawn from.
    pub log_ratio: f64,
}

impl From<f64> for Step {
    fn from(gain: f64) -> Self {
        Self { gain, log_ratio: 0.0 }
    }
}

/// A fault of a program's own function. One that gave up because the work is to stop is no fault.
#[cold]
pub(crate) fn failure(cause: impl std::fmt::Display, state: &[f64]) -> Error {
    crate::stop::check().err().unwrap_or_else(|| Error::run(format!("{cause}, in the state {}", shown_state(state))))
}

pub(crate) fn shown_state(state: &[f64]) -> String {
    const SHOWN: usize = 200;
    let rest = if state.len() > SHOWN { format!(" and {} more", state.len() - SHOWN) } else { String::new() };
    format!("{:?}{rest}", &state[..state.len().min(SHOWN)])
}
