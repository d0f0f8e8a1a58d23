//! A guide as plain data.

use crate::kernels::Nearby;
use crate::kernels::guided::choose::Acts;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::sync::Arc;

/// log u = θ·φ(x).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fitted {
    pub labels: Vec<String>,
    pub coefficients: Vec<f64>,
    /// Quadratic terms stop growing at these counts, so that the guide cannot make the process explode.
    pub caps: Vec<f64>,
    /// The part of it that the jumps follow, where it acts in both them and the weights.
    #[serde(default)]
    pub nearby: Option<Nearby>,
}

impl Fitted {
    pub fn scaled(&self, factor: f64) -> Self {
        Self { coefficients: self.coefficients.iter().map(|value| value * factor).collect(), ..self.clone() }
    }

    /// The same guide over other `labels`, with 0 for the terms that it lacks.
    pub fn relabelled(&self, labels: Vec<String>) -> Self {
        let known: HashMap<&String, f64> = self.labels.iter().zip(self.coefficients.iter().copied()).collect();
        let coefficients = labels.iter().map(|label| known.get(label).copied().unwrap_or(0.0)).collect();
        Self { labels, coefficients, caps: self.caps.clone(), nearby: self.nearby }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Function {
    #[default]
    None,
    /// log u of each state, in a list with this fingerprint.
    Tabulated {
        logs: Arc<Vec<f64>>,
        fingerprint: u64,
    },
    Fitted(Fitted),
    /// The formula in the config.
    Given,
}

/// The guide for one k, frozen before any measurement.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Guide {
    pub function: Function,
    /// Whether the run follows it. One that does not pay is kept all the same, to be read and to start the next k.
    pub used: bool,
    pub acts: Acts,
    /// Var V over the population without the guide and with it, where measured.
    pub variance_before: Option<f64>,
    pub variance_after: Option<f64>,
    /// Why it is not used, if one was asked for.
    pub reason: Option<String>,
    /// The states, one after another, that the clones are drawn from in place of the initial law.
    pub start: Option<Vec<f64>>,
    /// Under an exact guide: the running sum of μ·h over the listed states, which the clones are then drawn from.
    pub law: Option<Arc<Vec<f64>>>,
    /// The cap on counts under which an exact guide was found, where the config gives none.
    pub cap: Option<f64>,
    /// What a pilot without the guide showed Λ to exceed.
    pub least_scgf: Option<f64>,
    /// The nominal nanoseconds of one clone in unit time under a fitted guide.
    pub price: Option<f64>,
    pub rival: Option<Rival>,
    pub prospects: Prospects,
}

/// How fast a population from another start grew.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rival {
    pub scgf: f64,
    pub stderr: f64,
}

/// The guides that a remedy may offer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Prospects {
    pub is_listable: bool,
    /// The cap on counts that it needs for that.
    pub cap: Option<f64>,
    pub is_learnable: bool,
}

impl Guide {
    /// Whether it leaves V_u to vary.
    pub fn is_approximate(&self) -> bool {
        matches!(self.function, Function::Fitted(_) | Function::Given)
    }
}
