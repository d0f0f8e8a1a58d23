//! A guide as plain data.

use crate::kernels::Nearby;
use crate::kernels::guided::choose::Acts;
use crate::numeric::mps::Eigenvectors;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::sync::Arc;

pub const SHIFTED: &str = "shifted field";

/// Which terms a guide has. All but `Full` are for lattices, and `Shifted` for `kmp` too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Form {
    /// All that the model's family offers.
    #[default]
    Full,
    /// Fields, and pairs at any distance.
    Pairs,
    /// Fields, and pairs of neighbours. Each of the listed sites has a field of its own, whatever the symmetries.
    Local(Vec<usize>),
    /// The full terms, and a profile that is summed over the shifts of a ring; for `kmp`, the terms of a wave.
    Shifted,
}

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
    #[serde(default)]
    pub form: Form,
}

impl Fitted {
    /// Files of 73155c8 do not store the form, and tell a sum over shifts by its labels.
    pub fn form(&self) -> &Form {
        if self.labels.iter().any(|label| label.starts_with(SHIFTED)) { &Form::Shifted } else { &self.form }
    }

    /// Guides at different k may have different forms.
    pub fn all_labels<'a>(fits: impl Iterator<Item = &'a Self>) -> Vec<String> {
        fits.flat_map(|own| own.labels.iter().cloned()).collect::<indexmap::IndexSet<_>>().into_iter().collect()
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self { coefficients: self.coefficients.iter().map(|value| value * factor).collect(), ..self.clone() }
    }

    /// The same guide over other `labels`, with 0 for the terms that it lacks.
    pub fn relabelled(&self, labels: Vec<String>) -> Self {
        let known: HashMap<&String, f64> = self.labels.iter().zip(self.coefficients.iter().copied()).collect();
        let coefficients = labels.iter().map(|label| known.get(label).copied().unwrap_or(0.0)).collect();
        Self { labels, coefficients, caps: self.caps.clone(), nearby: self.nearby, form: self.form.clone() }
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
    /// u = (|ψ| + 2^floor)·e^gauge on an open chain.
    Chain {
        vectors: Arc<Eigenvectors>,
        floor: i32,
    },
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
    /// The cap on counts under which an exact guide was found, where the config gives none.
    pub cap: Option<f64>,
    /// The step of a diffusion, where a target has shortened it.
    pub step: Option<f64>,
    /// The nominal nanoseconds of one clone in unit time under a fitted guide.
    pub price: Option<f64>,
}

impl Guide {
    pub fn fitted(&self) -> Option<&Fitted> {
        if let Function::Fitted(fitted) = &self.function { Some(fitted) } else { None }
    }

    /// Whether it leaves V_u to vary.
    pub fn is_approximate(&self) -> bool {
        matches!(self.function, Function::Fitted(_) | Function::Chain { .. } | Function::Given)
    }
}
