//! A model together with its listed states: what is needed to turn a stored guide into a kernel.

use super::features::features_of;
use super::stored::{Function, Guide};
use crate::error::{Error, Result};
use crate::exact::{Solution, solve};
use crate::kernels::{Kernel, kernel_for, listed_kernel};
use crate::model::{MOST_STATES, Model, StateSpace};
use std::sync::{Arc, Mutex, PoisonError};

/// A guide must be positive, so states that cannot reach the leading class get a log u this far below the rest.
const LOG_FLOOR: f64 = -30.0;

/// A model, with its states listed at most once for all the guides that need them.
pub struct Subject {
    pub model: Arc<dyn Model>,
    space: Mutex<Option<Arc<StateSpace>>>,
}

impl Subject {
    pub fn new(model: Arc<dyn Model>) -> Self {
        Self { model, space: Mutex::new(None) }
    }

    /// The listed states, if there are at most `most`.
    pub fn space(&self, most: usize) -> Result<Arc<StateSpace>> {
        let mut listed = self.space.lock().unwrap_or_else(PoisonError::into_inner);
        let space = listed.clone().filter(|space| space.graph.states() <= most);
        let space = space.map_or_else(|| StateSpace::list(&*self.model, most.min(MOST_STATES)).map(Arc::new), Ok)?;
        Ok(listed.insert(space).clone())
    }

    /// The log of the right eigenvector at k, and the solution that it comes from.
    pub fn eigenvector(&self, k: f64, most: usize) -> Result<(Vec<f64>, Solution)> {
        let space = self.space(most)?;
        let solution = solve(&space.graph, k)?;
        solution.check_cap(&space.at_cap, k)?;
        let floor = solution.log_right.iter().copied().filter(|log| log.is_finite()).fold(0.0, f64::min) + LOG_FLOOR;
        Ok((solution.log_right.iter().map(|log| log.max(floor)).collect(), solution))
    }

    /// The kernel at k, under `guide` if that is in use.
    pub fn kernel(&self, k: f64, guide: &Guide) -> Result<Box<dyn Kernel>> {
        let misfit = || Error::input("the stored guide belongs to another model or size");
        match &guide.function {
            Function::Tabulated { logs, fingerprint } if guide.used => {
                let space = self.space(MOST_STATES)?;
                // Another release may list the same states in another order.
                let logs = if *fingerprint == space.index.fingerprint() {
                    logs.clone()
                } else {
                    self.eigenvector(k, MOST_STATES)?.0.into()
                };
                listed_kernel(&space.graph, k, Some(space.index.clone()), Some(logs))
            }
            Function::Fitted(fitted) if guide.used => {
                let features = features_of(&self.model).filter(|features| features.labels() == fitted.labels);
                features.ok_or_else(misfit)?.kernel(k, fitted)
            }
            _ => kernel_for(&self.model, k),
        }
    }
}
