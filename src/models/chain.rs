//! A Markov chain given by its matrix, in continuous or discrete time. A state's one value is its index.

use super::{Model, entropy, table};
use crate::engine::Kernel;
use crate::error::Result;
use crate::exact::Graph;
use crate::numeric::random::Stream;
use crate::process::{Clock, Extent, Listing, Move, Process};
use rand::Rng;
use std::sync::Arc;

pub struct Chain {
    graph: Graph,
    /// The states that it can start in, each with the running sum of their weights.
    initial: Vec<(usize, f64)>,
}

impl Chain {
    /// `initial` must not be empty.
    pub fn new(graph: Graph, mut initial: Vec<(usize, f64)>) -> Self {
        (1..initial.len()).for_each(|place| initial[place].1 += initial[place - 1].1);
        Self { graph, initial }
    }
}

/// Sets g = log W(x,y)/W(y,x) in a graph whose rows are sorted by target.
pub fn count_entropy(graph: &mut Graph) -> Result<()> {
    for from in 0..graph.states() {
        for edge in graph.row(from) {
            let to = graph.targets[edge] as usize;
            let back = graph.row(to);
            let found = graph.targets[back.clone()].binary_search(&(from as u32));
            let reverse = found.map_or(0.0, |place| graph.rates[back.start + place]);
            graph.increments[edge] = entropy(graph.rates[edge], reverse, || format!("the jump {from} → {to}"))?;
        }
    }
    Ok(())
}

impl Process for Chain {
    fn clock(&self) -> Clock {
        if self.graph.discrete { Clock::Discrete } else { Clock::Jumps }
    }

    fn width(&self) -> usize {
        1
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        let last = self.initial.len() - 1;
        let point = stream.random::<f64>() * self.initial[last].1;
        values[0] = self.initial[self.initial.partition_point(|&(_, end)| end <= point).min(last)].0 as f64;
    }

    fn listing(&self) -> Option<&dyn Listing> {
        Some(self)
    }
}

impl Listing for Chain {
    fn extent(&self) -> Extent {
        Extent { largest_value: Some(self.graph.states() as u64), least_states: self.initial.len() as f64, cap: None }
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.initial.iter().try_for_each(|&(state, _)| visit(&[state as f64]))
    }

    fn moves(&self, values: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64> {
        let (graph, state) = (&self.graph, values[0] as usize);
        for edge in graph.row(state) {
            let changes = &[(0, graph.targets[edge].into())];
            visit(Move { rate: graph.rates[edge], increment: graph.increments[edge], changes });
        }
        Ok(graph.drifts[state])
    }
}

impl Model for Chain {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        table::kernel(&self.graph, k, None, None)
    }
}
