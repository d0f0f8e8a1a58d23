//! The sections of a config as they are written. The comments here are also the help in the JSON Schema.

use super::event::{EventSpec, PathSpec};
use super::model_spec::ModelSpec;
use super::values::{Count, Formula, Reals, positive};
use crate::engine::Selection;
use crate::error::Result;
use crate::model::Observable;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A config for fkclone.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "fkclone config")]
pub struct Spec {
    /// The Markov process.
    pub model: Option<ModelSpec>,
    /// The additive observable A_t.
    pub observable: Option<ObservableSpec>,
    /// The populations that estimate Λ(k).
    pub run: Option<RunSpec>,
    /// What is stored.
    pub output: Option<OutputSpec>,
    /// For the exact solver.
    pub exact: Option<ExactSpec>,
    /// For `fkclone converge`.
    pub converge: Option<ConvergeSpec>,
    /// For `fkclone probability`.
    pub event: Option<EventSpec>,
    /// For `fkclone path`.
    pub path: Option<PathSpec>,
}

impl Spec {
    /// `model.period`, checked.
    pub fn period(&self) -> Result<Option<f64>> {
        self.model.as_ref().and_then(ModelSpec::period).map(|period| positive("model.period", period)).transpose()
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct ObservableSpec {
    pub kind: Observable,
    /// For currents: which offset of `model.bonds` they are counted along, from 0. Default 0.
    pub axis: Option<Count>,
    /// For "entropy": whether rules or reactions that make the same jump are summed first. Default "state".
    pub by: Option<EntropyBy>,
    /// g, added at each jump: a matrix or its file, a table of rule or reaction names, or an expression.
    pub jump: Option<Term>,
    /// f, integrated over time: a vector or its file, or an expression.
    pub state: Option<Term>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a list, a matrix of numbers, a table of names and amounts, or text in quotes")]
pub enum Term {
    Single(Formula),
    Vector(Vec<Formula>),
    Matrix(Vec<Vec<Formula>>),
    Named(IndexMap<String, Formula>),
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct RunSpec {
    /// The values of k in Λ(k) = lim (1/t) log E exp(k·A_t).
    pub k: Option<Tilts>,
    /// N, the size of a population. Default 1024.
    pub clones: Option<Count>,
    /// The total time, burn-in included; a number of steps in discrete time. Default 100.
    pub time: Option<f64>,
    /// The time left out of the estimate. Default: a fifth of `time`, and 0 for direct sampling.
    pub burn_in: Option<f64>,
    /// Independent populations for each k. Default 8.
    pub replicas: Option<Count>,
    /// Default: drawn, and stored.
    pub seed: Option<Count>,
    /// Default: "mean-field" for jump processes, otherwise "resample".
    pub selection: Option<Selection>,
    /// "none", "auto", "exact", { from = "earlier.h5" }, or { log = "expression" } with your own log u.
    pub guide: Option<GuideSpec>,
    /// For "resample": a fixed time between looks at the weights. Default: it follows the spread of the potential.
    pub interval: Option<f64>,
    /// For "resample": resample when the effective size falls below this share of N.
    pub resample_below: Option<f64>,
    /// For "cloning": a fixed reference potential c. Default: the recent mean potential.
    pub reference: Option<f64>,
    /// Raise `clones` and `time` until the 95% half-width plus the bias is below this.
    pub target_error: Option<f64>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a number, a list of numbers, or { from = -1, to = 1, points = 21 }"
)]
pub enum Tilts {
    Given(Reals),
    Range { from: f64, to: f64, points: Count },
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected \"none\", \"auto\", \"exact\", { from = \"earlier.h5\" } or { log = \"expression\" }"
)]
pub enum GuideSpec {
    Named(GuideName),
    Stored { from: String },
    Given { log: Term },
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum GuideName {
    None,
    Auto,
    Exact,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct OutputSpec {
    /// The HDF5 file, relative to the config. Default: the config's stem + ".h5" in the current folder.
    pub file: Option<String>,
    /// Points of each history. Default 200, and at most one for each step in discrete time.
    pub samples: Option<Count>,
    /// Ancestral lines kept for each k. Default 1.
    pub trajectories: Option<Count>,
    /// Whether to store the final clones.
    pub population: Option<bool>,
    /// Whether to keep what `resume --time` needs to extend a finished run: chiefly its final clones. Default true.
    pub extendable: Option<bool>,
    /// Wall-clock seconds between checkpoints. Default 60, or longer if writing would take over 2% of the time.
    pub checkpoint_seconds: Option<f64>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct ExactSpec {
    /// For unbounded counts: jumps that would take a count past this are left out.
    pub max_count: Option<Count>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct ConvergeSpec {
    /// The ladder of N. Default: five sizes, each twice the last, ending at run.clones.
    pub clones: Option<Vec<Count>>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum EntropyBy {
    /// log W(x,y)/W(y,x), with W summed over all that makes the jump.
    State,
    /// Each rule or reaction against its own reverse.
    Channel,
}
