//! x ← next(x, z, t) with fresh draws z at each step. Independent draws are the case with no variable x.

use super::law::{Keys, Law};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::process::{Clock, Model};
use crate::model::state_function::StateFunction;
use crate::numeric::random::Stream;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone)]
pub struct Draw {
    pub name: String,
    pub law: Law,
    /// In the variables, the draws before it and t.
    pub keys: [Expr; 3],
}

/// In its expressions the variables take the first slots, the draws the next, and t the last.
#[derive(Clone)]
pub struct Recursion {
    pub variables: Vec<String>,
    pub draws: Vec<Draw>,
    /// In a first set of draws.
    pub initial: Vec<Expr>,
    pub next: Vec<Expr>,
    /// f, in the new variables.
    pub term: Expr,
    /// Whether a state ends with the last draws.
    pub keeps_draws: bool,
}

impl Draw {
    /// NaN for those that vary.
    pub fn known_keys(&self) -> Keys {
        self.keys.each_ref().map(|key| key.as_constant().unwrap_or(f64::NAN))
    }

    pub fn is_fixed(&self) -> bool {
        self.keys.iter().all(|key| key.as_constant().is_some())
    }

    /// For the `keys` that it has come to at some step.
    pub fn check(&self, keys: Keys, step: f64) -> Result<()> {
        let Some((place, rule)) = self.law.fault(keys, true) else { return Ok(()) };
        let (key, name) = (self.law.keys()[place].0, &self.name);
        Err(Error::run(format!(
            "at step {step} the `{key}` of the draw `{name}` is {}; it must be {rule}",
            keys[place]
        )))
    }
}

impl Recursion {
    pub fn is_independent(&self) -> bool {
        self.variables.is_empty()
    }

    pub fn draw_slots(&self) -> Range<usize> {
        self.variables.len()..self.variables.len() + self.draws.len()
    }

    pub fn time_slot(&self) -> usize {
        self.draw_slots().end
    }

    /// An expression in the new variables as one in the old ones and the draws.
    pub fn after_step(&self, expr: &Expr) -> Expr {
        expr.substituting(&|slot| self.next.get(slot).cloned().unwrap_or(Expr::slot(slot)))
    }

    /// Whether all steps are independent and alike.
    pub fn is_iid(&self) -> bool {
        let mut formulas = self.draws.iter().flat_map(|draw| &draw.keys).chain([&self.term]);
        self.is_independent() && formulas.all(|own| !own.slots().contains(&self.time_slot()))
    }

    /// Bounds on f for independent draws, and whether a draw may give exactly those.
    pub fn range(&self) -> Option<(f64, f64, bool)> {
        self.is_iid().then_some(())?;
        if let [Draw { law: Law::Data(values), .. }] = &self.draws[..] {
            let terms = values.iter().map(|&x| self.term.at(&[x]));
            return Some((terms.clone().reduce(f64::min)?, terms.reduce(f64::max)?, true));
        }
        let term = self.term.clone().collected();
        let range = term.enclosure_within(&|slot| self.draws[slot].law.support(self.draws[slot].known_keys()));
        let is_smooth = |&slot: &usize| !self.draws[slot].law.is_discrete() && self.draws[slot].is_fixed();
        Some((range.low, range.high, !(term.is_affine() && term.slots().iter().any(is_smooth))))
    }

    /// Fills in the draws of some `slots`, untilted.
    fn draw(&self, slots: &mut [f64], stream: &mut Stream) -> Result<()> {
        for (slot, draw) in self.draw_slots().zip(&self.draws) {
            let keys = draw.keys.each_ref().map(|key| key.at(slots));
            draw.check(keys, slots[self.time_slot()])?;
            draw.law.fill(|_| keys, stream, &mut slots[slot..=slot]);
        }
        Ok(())
    }

    /// Takes one state through the untilted `step`, and returns its term.
    pub fn step(&self, values: &mut [f64], step: f64, stream: &mut Stream) -> Result<f64> {
        let mut slots = smallvec::SmallVec::<[f64; 16]>::from_slice(values);
        slots.resize(self.time_slot(), 0.0);
        slots.push(step);
        self.draw(&mut slots, stream)?;
        for (place, value) in values.iter_mut().enumerate() {
            *value = self.next.get(place).map_or(slots[place], |next| next.at(&slots));
        }
        slots[..values.len()].copy_from_slice(values);
        let term = self.term.at(&slots);
        if term.is_finite() && values.iter().all(|value| value.is_finite()) {
            Ok(term)
        } else {
            Err(not_finite(values, term, step))
        }
    }
}

#[cold]
pub fn not_finite(values: &[f64], term: f64, step: f64) -> Error {
    let state = Vec::from_iter(values.iter().map(f64::to_string)).join(", ");
    Error::run(format!("by step {step} the state is {state} and its term {term}; both must stay finite"))
}

impl Model for Recursion {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        let is_of_state = self.keeps_draws || self.term.slots().iter().all(|slot| !self.draw_slots().contains(slot));
        let slot = |slot: usize| Expr::slot(slot.min(self.width()));
        is_of_state.then(|| StateFunction::Formula(self.term.substituting(&slot)))
    }

    fn clock(&self) -> Clock {
        Clock::Discrete
    }

    fn width(&self) -> usize {
        if self.keeps_draws { self.time_slot() } else { self.variables.len() }
    }

    fn names(&self) -> Vec<String> {
        let all = self.variables.iter().chain(self.draws.iter().map(|draw| &draw.name)).take(self.width());
        if self.width() > 1 { all.cloned().collect() } else { Vec::new() }
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        // The laws of the first draws see the variables whose start is a number.
        let mut slots = Vec::from_iter(self.initial.iter().map(|own| own.as_constant().unwrap_or(0.0)));
        slots.resize(self.time_slot() + 1, 0.0);
        let is_drawn = self.is_independent() || self.initial.iter().any(|own| own.as_constant().is_none());
        // A law that is out of range here is so at the first step too, which reports it.
        let _ = is_drawn.then(|| self.draw(&mut slots, stream));
        for (place, value) in values.iter_mut().enumerate() {
            *value = self.initial.get(place).map_or(slots[place], |own| own.at(&slots));
        }
    }
}
