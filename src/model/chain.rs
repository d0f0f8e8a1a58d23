//! A Markov chain given by its matrix, in continuous or discrete time. A state's one value is its index.

use super::observable::entropy;
use super::process::{Clock, JumpModel, Model, Transition};
use super::state_function::StateFunction;
use super::states::Graph;
use crate::error::Result;
use crate::expr::Expr;
use crate::numeric::random::Stream;
use rand::Rng;
use std::sync::Arc;

pub struct Chain {
    pub graph: Graph,
    /// Of the states, or none.
    pub labels: Vec<String>,
    /// The states that it can start in, each with the running sum of their weights.
    initial: Vec<(usize, f64)>,
    /// The same states in order, each with its own weight, which the running sum would lose if it is tiny.
    weights: Vec<(usize, f64)>,
}

impl Chain {
    /// `initial` must not be empty.
    pub fn new(graph: Graph, mut initial: Vec<(usize, f64)>) -> Self {
        let mut weights = initial.clone();
        weights.sort_by_key(|&(state, _)| state);
        (1..initial.len()).for_each(|place| initial[place].1 += initial[place - 1].1);
        Self { graph, labels: Vec::new(), initial, weights }
    }
}

/// Sets g = log W(x,y)/W(y,x) in a graph whose rows are sorted by target.
pub fn count_entropy(graph: &mut Graph) -> Result<()> {
    for from in 0..graph.states() {
        for edge in graph.row(from) {
            let to = graph.targets[edge] as usize;
            let reverse = graph.edge(to, from).map_or(0.0, |back| graph.rates[back]);
            graph.increments[edge] = entropy(graph.rates[edge], reverse, || format!("the jump {from} → {to}"))?;
        }
    }
    Ok(())
}

impl Model for Chain {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        let (graph, mut terms) = (&self.graph, self.graph.state_terms.clone());
        // In discrete time f is a part of the g of each step that leads to the state.
        for (&target, &increment) in graph.targets.iter().zip(&graph.increments).filter(|_| graph.discrete) {
            terms[target as usize] = increment;
        }
        Some(StateFunction::Listed(terms.into_iter().map(Expr::constant).collect()))
    }

    fn clock(&self) -> Clock {
        if self.graph.discrete { Clock::Discrete } else { Clock::Jumps }
    }

    fn width(&self) -> usize {
        1
    }

    fn largest_value(&self) -> Option<u64> {
        Some(u32::MAX.into())
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        let last = self.initial.len() - 1;
        let point = stream.random::<f64>() * self.initial[last].1;
        values[0] = self.initial[self.initial.partition_point(|&(_, end)| end <= point).min(last)].0 as f64;
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Chain {
    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.initial.iter().try_for_each(|&(state, _)| visit(&[state as f64]))
    }

    fn log_start_weight(&self, values: &[f64]) -> f64 {
        let place = self.weights.binary_search_by_key(&(values[0] as usize), |&(state, _)| state);
        libm::log(place.map_or(0.0, |place| self.weights[place].1))
    }

    fn transitions(&self, values: &[f64], _: usize, _: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let (graph, state) = (&self.graph, values[0] as usize);
        for edge in graph.row(state) {
            let changes = &[(0, graph.targets[edge].into())];
            visit(Transition { rate: graph.rates[edge], increment: graph.increments[edge], changes });
        }
        Ok(graph.state_terms[state])
    }
}
