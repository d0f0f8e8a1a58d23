//! What a model is: a Markov process with an additive observable A_t = Σ g(x, y) + ∫ f(x) dt.
//!
//! A state is a row of numbers, its *values*. A model knows nothing of the tilt k, of guides or of speed.

use super::state_function::StateFunction;
use super::timetable::Timetable;
use crate::error::Result;
use crate::numeric::random::{Stream, stream};
use std::any::Any;
use std::sync::Arc;

/// Rates above this are refused, so that sums over sites and clones stay finite.
pub const LARGEST_RATE: f64 = 1e100;

/// How time passes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    /// Jumps in continuous time.
    Jumps,
    /// Whole steps.
    Discrete,
    /// Continuous time, integrated in steps of at most this length.
    Stepped(f64),
}

/// A Markov process with an additive observable.
pub trait Model: Any + Send + Sync {
    fn clock(&self) -> Clock {
        Clock::Jumps
    }
    /// The period of the rates and the observable, if they depend on time.
    fn period(&self) -> Option<f64> {
        None
    }
    /// Values in a state.
    fn width(&self) -> usize;
    /// The lengths of the axes, if the values are the sites of a grid.
    fn shape(&self) -> Vec<usize> {
        Vec::new()
    }
    /// A bound on all values, if they are whole numbers and not negative.
    fn largest_value(&self) -> Option<u64> {
        None
    }
    /// Names of the values and then of the derived ones, where they have any.
    fn names(&self) -> Vec<String> {
        Vec::new()
    }
    /// Numbers that follow from a state's values and are stored after them.
    fn derived(&self, _values: &[f64]) -> Vec<f64> {
        Vec::new()
    }
    /// Draws a state from the initial law.
    fn start(&self, stream: &mut Stream, values: &mut [f64]);
    /// The most ordered states that the initial law can give, where another dynamical phase may lie.
    fn ordered_starts(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }
    /// Whether the sum of the values is conserved, and differs between the states of the initial law.
    fn has_sectors(&self) -> bool {
        false
    }
    /// The f of the observable, where it can be read apart from the transitions.
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        None
    }

    /// The log of a guide that the model itself knows for the tilt `k`.
    fn own_guide(self: Arc<Self>, _k: f64) -> Option<StateFunction> {
        None
    }

    /// The transitions one by one, where a state has finitely many.
    fn jumps(&self) -> Option<&dyn JumpModel> {
        None
    }
    /// Those transitions as formulas in the time, where the model can have a period.
    fn timetable(&self) -> Option<&dyn Timetable> {
        None
    }
    /// The same ring at about the same density on fewer `sites`, if all its sites are alike.
    fn shrunk(&self, _sites: usize) -> Option<Arc<dyn Model>> {
        None
    }
}

impl dyn Model {
    /// Whether a start takes any random numbers.
    pub fn starts_at_random(&self) -> bool {
        let mut drawn = stream(&[]);
        self.start(&mut drawn, &mut vec![0.0; self.width()]);
        drawn != stream(&[])
    }

    /// One draw from the initial law, always the same.
    pub fn some_start(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.width()];
        self.start(&mut stream(&[]), &mut values);
        values
    }
}

/// One transition out of a state.
pub struct Transition<'a> {
    /// W(x, y), or P(x, y) in discrete time.
    pub rate: f64,
    /// g(x, y); in discrete time it includes f(y).
    pub increment: f64,
    /// The values that differ in y, as (index, new value).
    pub changes: &'a [(usize, f64)],
}

/// A model that states its transitions, and what each depends on.
///
/// The transitions are grouped into *units*, such as the sites of a lattice or the reactions of a network. A jump
/// changes a few values, and so only the units that depend on those. A small model needs just one unit.
pub trait JumpModel: Sync {
    fn units(&self) -> usize {
        1
    }
    /// Visits a unit's transitions of positive rate at `time`, and returns its share of f(x).
    fn transitions(&self, values: &[f64], unit: usize, time: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64>;
    /// Visits the units that depend on the value at `place`.
    fn dependents(&self, _place: usize, visit: &mut dyn FnMut(usize)) {
        visit(0);
    }
    /// Visits every state that the initial law can give.
    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()>;
    /// The log of the chance to start in one of those states, up to a constant.
    fn log_start_weight(&self, _values: &[f64]) -> f64 {
        0.0
    }
    /// There are at least this many states.
    fn least_states(&self) -> f64 {
        1.0
    }
    /// A list of the states leaves out the jumps that would take a value above this.
    fn cap(&self) -> Option<f64> {
        None
    }

    /// Visits the transitions of all units, and returns f(x).
    fn all_transitions(&self, values: &[f64], time: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let mut state_term = 0.0;
        for unit in 0..self.units() {
            state_term += self.transitions(values, unit, time, visit)?;
        }
        Ok(state_term)
    }
}
