//! The sections of a config as they are written. The comments here are also the help in the JSON Schema.

use super::event::spec::{EventSpec, PathSpec};
use super::model_spec::ModelSpec;
use super::values::{Count, Formula, Reals, positive, whole_steps};
use crate::engine::Selection;
use crate::error::{Error, Result};
use crate::exact::mps::{LARGEST_BOND, Limits};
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
    /// The additive observable A_t, or several, each in an [[observable]] section with a name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<OneOrSeveral>")]
    pub observable: Option<ObservableSpec>,
    /// In place of that, the observables that have names.
    #[serde(rename(serialize = "observable"), skip_deserializing, skip_serializing_if = "Vec::is_empty")]
    #[schemars(skip)]
    pub observables: Vec<ObservableSpec>,
    /// Averages in the middle of a tilted path.
    pub measure: Option<MeasureSpec>,
    /// Keys of the config, each with a list or a range of values. Every combination is run, the last key fastest, but
    /// the keys that `together` lists go in step.
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    pub scan: Option<toml::Table>,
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

/// One observable, or a list of them.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "only the schema reads it")]
enum OneOrSeveral {
    One(ObservableSpec),
    Several(Vec<ObservableSpec>),
}

impl Spec {
    /// Whether `[event]` asks about a set of states.
    pub fn has_set(&self) -> bool {
        self.event.as_ref().is_some_and(|event| event.reach.is_some() || event.stationary.is_some())
    }

    pub fn own_step(&self) -> Option<f64> {
        self.run.as_ref()?.dt
    }

    /// The time of one step, where a clone makes only whole ones.
    pub fn tick(&self) -> Option<f64> {
        self.model.as_ref().is_some_and(|model| model.is_discrete()).then_some(1.0).or(self.own_step())
    }

    /// A `time` in whole steps, where there are such. That of a program's model moves to the nearest.
    pub fn in_steps(&self, key: &str, time: f64) -> Result<f64> {
        match (self.own_step(), self.tick()) {
            (Some(dt), _) => Ok(whole_steps(time, dt, f64::round).max(if time > 0.0 { dt } else { 0.0 })),
            (_, Some(_)) if time.fract() != 0.0 || time > 9e15 => {
                Err(Error::at(key, format!("is {time:?}; in discrete time give a whole number of steps, at most 9e15")))
            }
            _ => Ok(time),
        }
    }

    /// Whether `[run]` gives tilts, or the slopes to find them for.
    pub fn has_tilts(&self) -> bool {
        self.run.as_ref().is_some_and(|run| run.k.is_some() || run.a.is_some())
    }

    /// The keys of `[exact]` for matrix product states, checked.
    pub fn limits_of_chains(&self) -> Result<Limits> {
        let exact = self.exact.clone().unwrap_or_default();
        let cap = exact.bond_dimension.map(|cap| cap.within("exact.bond_dimension", 1..=LARGEST_BOND)).transpose()?;
        Ok(Limits {
            bond_dimension: cap.unwrap_or(Limits::default().bond_dimension),
            tolerance: exact.tolerance.map(|own| positive("exact.tolerance", own)).transpose()?,
        })
    }

    /// `model.period`, checked.
    pub fn period(&self) -> Result<Option<f64>> {
        self.model.as_ref().and_then(ModelSpec::period).map(|period| positive("model.period", period)).transpose()
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct ObservableSpec {
    /// For `run.k` and the results, where there are several.
    pub name: Option<String>,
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

impl ObservableSpec {
    pub fn of_state(term: Term) -> Self {
        Self { name: None, kind: Observable::Custom, axis: None, by: None, jump: None, state: Some(term) }
    }
}

impl Term {
    pub fn text(formula: &str) -> Self {
        Self::Single(Formula::Text(formula.into()))
    }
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
    /// Multiplies every k: a number, or an expression in the parameters and `sites`.
    pub k_unit: Option<Formula>,
    /// In place of `k`: the values of A/t at which the rate function is wanted.
    pub a: Option<Tilts>,
    /// The tilts that were found for `a`. A run writes them into its file.
    pub k_at_a: Option<Vec<f64>>,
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
    /// "none", "auto", "exact", "mps", { from = "earlier.h5" }, or { log = "expression" } with your own log u.
    pub guide: Option<GuideSpec>,
    /// "search" starts the clones in the phase with the highest Λ that a search finds. Default "initial".
    pub start: Option<StartAt>,
    /// For "resample": a fixed time between looks at the weights. Default: it follows the spread of the potential.
    pub interval: Option<f64>,
    /// For "resample": resample when the effective size falls below this share of N.
    pub resample_below: Option<f64>,
    /// For "cloning": a fixed reference potential c. Default: the recent mean potential.
    pub reference: Option<f64>,
    /// The most that the 95% half-width plus the bias may be. The run then chooses all that this section leaves out.
    pub target_error: Option<f64>,
    /// The same for "slope", "curvature", "rate" or any measure, by name; for each part of an array.
    pub targets: Option<IndexMap<String, f64>>,
    /// The step of a model that a program defines. A run writes it into its file.
    pub dt: Option<f64>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a number, a list of numbers, or { from = -1, to = 1, points = 21 }"
)]
pub enum Tilts {
    Given(Reals),
    Range {
        from: f64,
        to: f64,
        points: Count,
    },
    /// For each of several observables. Every combination is run, the last name fastest, and one left out is 0.
    Named(IndexMap<String, Tilts>),
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected \"none\", \"auto\", \"exact\", \"mps\", { from = \"earlier.h5\" } or { log = \"expression\" }"
)]
pub enum GuideSpec {
    Named(GuideName),
    Stored { from: String },
    Given { log: Term },
}

/// Where the clones start.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum StartAt {
    /// In `model.initial`.
    Initial,
    /// Where the search for phases found the highest Λ, among the states that `model.initial` can reach.
    Search,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum GuideName {
    None,
    Auto,
    Exact,
    Mps,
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
    /// Whether to store every jump of those lines, with its time.
    pub jumps: Option<bool>,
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
    /// "listed" lists all states; "mps" solves an open chain by matrix product states. Default "auto": a list if it fits.
    #[serde(default)]
    pub method: Option<ExactMethod>,
    /// For "mps": the most that the bond dimension grows to. Default 256.
    #[serde(default)]
    pub bond_dimension: Option<Count>,
    /// For "mps": the error in Λ that is enough. Default 1e-8, and less where all rates are below 1.
    #[serde(default)]
    pub tolerance: Option<f64>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ExactMethod {
    #[default]
    Auto,
    Listed,
    Mps,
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

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct MeasureSpec {
    /// The mean of each site, species or variable; for a chain, the probability of each state.
    pub profile: Option<bool>,
    /// On a ring or torus: that profile, with each state shifted so that the crest of its longest wave is at site 0.
    pub centred: Option<bool>,
    /// On a ring or torus: the two-point correlation and the structure factor.
    pub correlation: Option<bool>,
    /// The jumps in unit time of each rule, reaction or transition, and their rate factor.
    pub flux: Option<bool>,
    /// Whether Λ″ is wanted even where it is in doubt, with a warning. Otherwise it is left out there.
    pub curvature: Option<bool>,
    /// How long ago, at least, the ancestors that are measured lived. Default: chosen from the data.
    pub lag: Option<f64>,
    /// Names for functions of the state, each in the form of `observable.state`.
    pub averages: Option<IndexMap<String, Term>>,
    /// Names for the distributions of such functions.
    pub histograms: Option<IndexMap<String, HistogramSpec>>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { of = \"x\", from = -3, to = 3, bins = 60 }")]
pub struct HistogramSpec {
    /// In the form of `observable.state`.
    pub of: Term,
    /// Where the first bin begins.
    pub from: f64,
    /// Where the last bin ends.
    pub to: f64,
    /// Default 50.
    pub bins: Option<Count>,
}
