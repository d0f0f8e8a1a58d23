//! Guides: a positive function u turns the mutation into Ŵ(x,y)·u(y)/u(x) and the potential into V_u, with the same Λ.
//! The nearer u is to the right eigenvector, the less V_u varies and the less selection is left to do.

mod confinement;
mod eigenvector;
mod features;
mod fit;
mod lattice;
mod learn;
mod phases;
mod pilot;
mod polynomial;
mod quadratic;
mod sample;
mod terms;

pub use eigenvector::eigenvector_guide;
pub use learn::{Lesson, learn};

use crate::engine::Kernel;
use crate::error::{Error, Result};
use crate::exact::{MOST_STATES, StateSpace};
use crate::models::{Model, table};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Mutex, PoisonError};

/// log u = θ·φ(x).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fitted {
    pub labels: Vec<String>,
    pub coefficients: Vec<f64>,
    /// Quadratic terms of a network stop growing at these counts, so that the guide cannot make it explode.
    pub caps: Vec<f64>,
}

impl Fitted {
    fn scaled(&self, factor: f64) -> Self {
        Self { coefficients: self.coefficients.iter().map(|value| value * factor).collect(), ..self.clone() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Function {
    #[default]
    None,
    /// log u of each listed state.
    Tabulated(Arc<Vec<f64>>),
    Fitted(Fitted),
}

/// The guide for one k, frozen before any measurement.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Guide {
    pub function: Function,
    /// Whether the run follows it. One that does not pay is kept all the same, to be read and to start the next k.
    pub used: bool,
    /// Var V over the population without the guide and with it, where measured.
    pub variance_before: Option<f64>,
    pub variance_after: Option<f64>,
    /// Why it is not used, if one was asked for.
    pub reason: Option<String>,
    /// The state that all clones start in, where those from the initial law would stay in a slower phase.
    pub start: Option<Vec<f64>>,
    /// What a pilot without the guide showed Λ to exceed.
    pub least_scgf: Option<f64>,
}

/// A model, with its states listed at most once for all the guides that need them.
pub struct Guidable {
    pub model: Arc<dyn Model>,
    space: Mutex<Option<Arc<StateSpace>>>,
}

impl Guidable {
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

    /// The kernel at k, under `guide` if that is in use.
    pub fn kernel(&self, k: f64, guide: &Guide) -> Result<Box<dyn Kernel>> {
        let misfit = || Error::input("the stored guide belongs to another model or size");
        match &guide.function {
            Function::Tabulated(logs) if guide.used => {
                let space = self.space(MOST_STATES)?;
                if logs.len() != space.graph.states() {
                    return Err(misfit());
                }
                table::kernel(&space.graph, k, Some(space.index.clone()), Some(logs.clone()))
            }
            Function::Fitted(fitted) if guide.used => {
                let features = features::of(&self.model).filter(|features| features.labels() == fitted.labels);
                features.ok_or_else(misfit)?.kernel(k, fitted)
            }
            _ => self.model.clone().tilt(k),
        }
    }
}

#[cfg(test)]
mod tests;
