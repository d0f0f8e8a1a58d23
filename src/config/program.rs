//! What a program supplies beside the text of a config: its own model, functions of the state, and files in memory.

use super::spec::{Spec, Term};
use super::values::Formula;
use crate::error::{Error, Result};
use crate::model::{Family, Model, StateFunction};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Begins the text that stands in a config for a function of the program.
const FUNCTION: &str = "function:";

#[derive(Clone, Default)]
pub struct Program {
    pub model: Option<Arc<dyn Model>>,
    pub functions: BTreeMap<String, StateFunction>,
    pub files: BTreeMap<String, Arc<Vec<u8>>>,
}

impl Program {
    /// Its model under the keys of `spec`, to which the length of its step is written.
    pub(super) fn model_for(&self, spec: &mut Spec) -> Result<Option<Arc<dyn Model>>> {
        let family = self.model.as_ref().map(|model| model.family());
        let dt = if let Some(Family::OwnSteps(own)) = &family { Some(own.process.dt()) } else { None };
        match (spec.own_step(), dt) {
            (Some(_), None) if self.model.is_some() || spec.model.is_some() => {
                return Err(Error::at("run.dt", "belongs to a model that a program steps; remove it"));
            }
            (Some(given), Some(dt)) if given != dt => {
                return Err(Error::at("run.dt", format!("is {given}, and the model has dt = {dt}")));
            }
            (_, Some(_)) => spec.run.get_or_insert_default().dt = dt,
            _ => {}
        }
        if family.is_some() && (spec.model.is_some() || spec.observable.is_some() || !spec.observables.is_empty()) {
            let key = if spec.model.is_some() { "model" } else { "observable" };
            return Err(Error::at(key, "the program gives the model and its observable; remove this section"));
        }
        Ok(match (family, spec.exact.as_ref().and_then(|exact| exact.max_count)) {
            (Some(Family::OwnChannels(own)), Some(cap)) => Some(Arc::new(own.with_cap(cap.0 as f64))),
            (Some(Family::OwnListed(own)), Some(cap)) => Some(Arc::new(own.with_cap(cap.0 as f64))),
            _ => self.model.clone(),
        })
    }

    /// The function that `term` stands for, if it stands for one.
    pub(super) fn function(&self, key: &str, term: &Term) -> Result<Option<StateFunction>> {
        let Term::Single(Formula::Text(text)) = term else { return Ok(None) };
        let missing = || Error::at(key, "is a function of the program that began the run, and must be given again");
        text.strip_prefix(FUNCTION).map(|name| self.functions.get(name).cloned().ok_or_else(missing)).transpose()
    }
}
