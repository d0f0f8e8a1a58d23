//! The exact slope at any tilts, for finding those of `run.a`.

use super::means::unit_of_k;
use super::method::long_chain;
use super::mps::LongChain;
use super::solved::{Solved, solve_at};
use crate::config::Config;
use crate::error::Result;
use crate::model::StateSpace;
use crate::numeric::inverse::Point;
use rayon::prelude::*;

pub enum ExactSlopes<'a> {
    Listed(&'a Config, StateSpace),
    Chain(Box<LongChain<'a>>),
}

impl<'a> ExactSlopes<'a> {
    /// Refuses past `most` states, unless it `takes_chains` and this is one.
    pub fn new(config: &'a Config, most: usize, takes_chains: bool) -> Result<Self> {
        match takes_chains.then(|| long_chain(config, most)).transpose()?.flatten() {
            Some(chain) => Ok(Self::Chain(Box::new(chain))),
            None => Ok(Self::Listed(config, Solved::new(config, Vec::new(), most, false)?.space)),
        }
    }

    /// A change of k that changes the tilted rates by a factor of about e.
    pub fn unit(&self) -> f64 {
        if let Self::Listed(_, space) = self { unit_of_k(&space.graph) } else { 0.25 }
    }

    pub fn at(&self, ks: &[f64]) -> Result<Vec<Point>> {
        let point = |&k: &f64| {
            let (y, precision) = match self {
                Self::Listed(config, space) => (solve_at(&*config.model, space, k)?.slope, 1e-11),
                Self::Chain(chain) => (chain.point(k, f64::INFINITY)?.2, 1e-5),
            };
            Ok(Point { x: k, y, noise: precision * y.abs() + 1e-15, derivative: None })
        };
        ks.par_iter().map(point).collect()
    }
}
