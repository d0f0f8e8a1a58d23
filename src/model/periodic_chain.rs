//! A Markov chain in continuous time whose rates and observable are periodic in time.

use super::chain::Chain;
use super::observable::entropy;
use super::process::{JumpModel, LARGEST_RATE, Model, Transition};
use super::state_function::StateFunction;
use super::timetable::{Timed, Timetable, timed_entropy};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::numeric::random::Stream;
use smallvec::smallvec;
use std::sync::Arc;

/// The formulas have the time in slot 0.
pub struct PeriodicChain {
    /// Gives the initial law, and which transitions there are, sorted by target.
    pub outline: Chain,
    pub period: f64,
    /// For each transition.
    pub rates: Vec<Expr>,
    /// g of each transition, or `None` for the entropy.
    pub increments: Option<Vec<Expr>>,
    /// f of each state.
    pub state_terms: Vec<Expr>,
}

impl PeriodicChain {
    fn rate(&self, from: usize, to: usize) -> Expr {
        self.outline.graph.edge(from, to).map_or(Expr::constant(0.0), |edge| self.rates[edge].clone())
    }
}

impl Model for PeriodicChain {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        Some(StateFunction::Listed(self.state_terms.clone()))
    }

    fn period(&self) -> Option<f64> {
        Some(self.period)
    }

    fn width(&self) -> usize {
        1
    }

    fn largest_value(&self) -> Option<u64> {
        self.outline.largest_value()
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.outline.start(stream, values);
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }

    fn timetable(&self) -> Option<&dyn Timetable> {
        Some(self)
    }
}

impl JumpModel for PeriodicChain {
    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.outline.starts(visit)
    }

    fn log_start_weight(&self, values: &[f64]) -> f64 {
        self.outline.log_start_weight(values)
    }

    fn transitions(&self, values: &[f64], _: usize, time: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let (graph, from) = (&self.outline.graph, values[0] as usize);
        for edge in graph.row(from) {
            let (to, rate) = (graph.targets[edge] as usize, self.rates[edge].at(&[time]));
            let jump = || format!("at t = {time} the jump {from} → {to}");
            if !(0.0..=LARGEST_RATE).contains(&rate) {
                return Err(Error::run(format!("{} has the rate {rate}", jump())));
            }
            let increment = match &self.increments {
                _ if rate == 0.0 => continue,
                Some(increments) => increments[edge].at(&[time]),
                None => entropy(rate, self.rate(to, from).at(&[time]), jump)?,
            };
            if !increment.is_finite() {
                return Err(Error::run(format!("{} adds {increment} to the observable", jump())));
            }
            visit(Transition { rate, increment, changes: &[(0, to as f64)] });
        }
        match self.state_terms[from].at(&[time]) {
            term if term.abs() <= LARGEST_RATE => Ok(term),
            term => Err(Error::run(format!("observable.state is {term} in the state {from} at t = {time}"))),
        }
    }
}

impl Timetable for PeriodicChain {
    fn formulas(&self, values: &[f64], _: usize, visit: &mut dyn FnMut(Timed)) -> Expr {
        let (graph, from) = (&self.outline.graph, values[0] as usize);
        for edge in graph.row(from) {
            let (to, rate) = (graph.targets[edge] as usize, self.rates[edge].clone());
            let increment = match &self.increments {
                Some(increments) => increments[edge].clone(),
                None => timed_entropy(rate.clone(), self.rate(to, from)),
            };
            visit(Timed { rate, increment, amounts: smallvec![(0, to as f64 - values[0])] });
        }
        self.state_terms[from].clone()
    }
}
