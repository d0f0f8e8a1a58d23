//! A guide as plain data.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// log u = θ·φ(x).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fitted {
    pub labels: Vec<String>,
    pub coefficients: Vec<f64>,
    /// Quadratic terms of a network stop growing at these counts, so that the guide cannot make it explode.
    pub caps: Vec<f64>,
}

impl Fitted {
    pub fn scaled(&self, factor: f64) -> Self {
        Self { coefficients: self.coefficients.iter().map(|value| value * factor).collect(), ..self.clone() }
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
}

/// The guide for one k, frozen before any measurement.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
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
