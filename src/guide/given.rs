//! A guide that the user derived.

use crate::error::{Error, Result};
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::{Integrator, Kernel, Steps, listed_kernel};
use crate::model::lattice::LocalSum;
use crate::model::{Family, StateFunction};
use crate::tilt::{LogGuide, TiltedDiffusion, not_finite};
use smallvec::SmallVec;
use std::any::Any;
use std::sync::Arc;

/// A value that cannot be worked out is NaN, which the kernel reports with its state.
impl LogGuide for StateFunction {
    fn log_guide(&self, values: &[f64], _: &[f64]) -> f64 {
        self.at(values, 0.0).unwrap_or(f64::NAN)
    }

    fn log_ratio(&self, values: &[f64], changes: &[(usize, f64)], _: &[f64]) -> f64 {
        let mut after = SmallVec::<[f64; 32]>::from_slice(values);
        changes.iter().for_each(|&(place, value)| after[place] = value);
        let part = |values: &[f64]| self.around(changes, values, 0.0).unwrap_or(f64::NAN);
        part(&after) - part(values)
    }

    fn cost(&self) -> [f64; 2] {
        [Self::cost(self), 30.0 + 2.0 * Self::cost(self).min(100.0)]
    }
}

/// The kernel under the guide with this `log`.
pub fn kernel(tilted: &Guidable, log: StateFunction, acts: Acts) -> Result<Box<dyn Kernel>> {
    let start = tilted.model.some_start();
    match (tilted.model.family(), log) {
        (_, log) if !log.log_guide(&start, &[]).is_finite() => Err(not_finite(&start, &[])),
        (Family::Diffusion(diffusion), StateFunction::Formula(log)) => {
            Ok(Box::new(Integrator::new(TiltedDiffusion::new(&diffusion, tilted.k, Some(log)))))
        }
        (Family::Chain(chain), StateFunction::Listed(logs)) => {
            listed_kernel(&chain.graph, tilted.k, None, Some(Arc::new(logs.iter().map(|log| log.at(&[0.0])).collect())))
        }
        (Family::OwnSteps(own), log) => Ok(Box::new(Steps::new(&own, tilted.k, Some(log)))),
        (_, log) if tilted.model.jumps().is_some() => {
            let sum = match (&log, acts) {
                (StateFunction::Sum(sum), Acts::Jumps) => (&**sum as &dyn Any).downcast_ref().and_then(LocalSum::of),
                _ => None,
            };
            sum.and_then(|sum| tilted.in_tables(Arc::new(sum)))
                .map_or_else(|| tilted.by_listing(Arc::new(log), acts), Ok)
        }
        _ => Err(Error::input("this kind of model takes no formula as its guide; use \"auto\"")),
    }
}
