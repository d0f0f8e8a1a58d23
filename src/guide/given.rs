//! A guide that the user derived. It is written like `observable.state`, so it is held as the f of a second model.

use crate::error::{Error, Result};
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::{Kernel, listed_kernel};
use crate::model::{Chain, Diffusion, Model};
use crate::tilt::{LogGuide, TiltedDiffusion, not_finite};
use smallvec::SmallVec;
use std::sync::Arc;

/// The model whose f is log u. The cache holds the share of each of its units.
struct Given(Arc<dyn Model>);

impl Given {
    fn share(&self, values: &[f64], unit: usize) -> f64 {
        self.0.jumps().and_then(|jumps| jumps.transitions(values, unit, 0.0, &mut |_| {}).ok()).unwrap_or(f64::NAN)
    }

    /// The units whose share `changes` may alter, each with its new share.
    fn new_shares(&self, values: &[f64], changes: &[(usize, f64)]) -> SmallVec<[(usize, f64); 16]> {
        let (mut state, mut units) = (values.to_vec(), SmallVec::<[usize; 16]>::new());
        for &(place, value) in changes {
            state[place] = value;
            self.0.jumps().into_iter().for_each(|jumps| jumps.dependents(place, &mut |unit| units.push(unit)));
        }
        units.sort_unstable();
        units.dedup();
        units.into_iter().map(|unit| (unit, self.share(&state, unit))).collect()
    }
}

impl LogGuide for Given {
    fn cache_length(&self) -> usize {
        self.0.jumps().map_or(0, |jumps| jumps.units())
    }

    fn fill_cache(&self, values: &[f64], cache: &mut [f64]) {
        (0..self.cache_length()).for_each(|unit| cache[unit] = self.share(values, unit));
    }

    fn update_cache(&self, values: &[f64], changes: &[(usize, f64)], cache: &mut [f64]) {
        self.new_shares(values, changes).into_iter().for_each(|(unit, share)| cache[unit] = share);
    }

    fn log_guide(&self, _: &[f64], cache: &[f64]) -> f64 {
        cache[..self.cache_length()].iter().sum()
    }

    fn log_ratio(&self, values: &[f64], changes: &[(usize, f64)], cache: &[f64]) -> f64 {
        self.new_shares(values, changes).into_iter().map(|(unit, share)| share - cache[unit]).sum()
    }

    fn cost(&self) -> [f64; 2] {
        let units = self.cache_length();
        [60.0 * units as f64, 30.0 + 60.0 * units.min(6) as f64]
    }
}

/// The kernel under the guide that is the f of `formula`.
pub fn kernel(tilted: &Guidable, formula: &Arc<dyn Model>, acts: Acts) -> Result<Box<dyn Kernel>> {
    let model = &tilted.model;
    if let Some((diffusion, own)) = model.of_family::<Diffusion>().zip(formula.of_family::<Diffusion>()) {
        let start = model.some_start();
        if !own.state_term.at(&[&start[..], &[0.0]].concat()).is_finite() {
            return Err(not_finite(&start, &[]));
        }
        return Ok(Box::new(TiltedDiffusion::new(&diffusion, tilted.k, Some(own.state_term.clone()))));
    }
    if let Some((chain, own)) = model.of_family::<Chain>().zip(formula.of_family::<Chain>()) {
        let mut logs = own.graph.state_terms.clone();
        // In discrete time, f of a state is part of every step that leads there.
        let arrivals = own.graph.targets.iter().zip(&own.graph.increments).filter(|_| own.graph.discrete);
        arrivals.for_each(|(&target, &log)| logs[target as usize] = log);
        return listed_kernel(&chain.graph, tilted.k, None, Some(Arc::new(logs)));
    }
    if formula.jumps().is_none() {
        return Err(Error::input("this kind of model takes no formula as its guide; use \"auto\""));
    }
    tilted.by_listing(Arc::new(Given(formula.clone())), acts)
}
