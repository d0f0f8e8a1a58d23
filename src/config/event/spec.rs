//! `[event]` and `[path]` as they are written. The comments here are also the help in the JSON Schema.

use crate::config::values::{Count, Reals};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct EventSpec {
    /// t, or a list of times. With `reach`: get there by this time.
    pub time: Option<Reals>,
    /// The event A_t/t > this. A list, here and in the next three, gives a tail curve.
    pub above: Option<Reals>,
    /// The event A_t/t ≥ this.
    pub at_least: Option<Reals>,
    /// The event A_t/t < this.
    pub below: Option<Reals>,
    /// The event A_t/t ≤ this.
    pub at_most: Option<Reals>,
    /// In place of a bound: a condition on named observables, each standing for its A_t/t.
    #[serde(rename = "where")]
    pub condition: Option<String>,
    /// In place of a time and a bound: A_t ever exceeds this.
    pub level: Option<f64>,
    /// In place of a bound: a set of states, as a condition such as "A + B >= 40". Alone it asks for the mean time
    /// to get there.
    pub reach: Option<String>,
    /// With `reach`: get there before this condition holds.
    pub before: Option<String>,
    /// In place of `reach`: the share of a long time for which this condition holds.
    pub stationary: Option<String>,
    /// The half-width of the 95% interval over the estimate. Default 0.05.
    pub relative_error: Option<f64>,
    /// Default: run.seed, or else drawn, and printed.
    pub seed: Option<Count>,
    /// Default "tilted".
    pub method: Option<Method>,
}

/// How the event is sampled.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// Importance sampling or splitting, by the best route that the model allows.
    Tilted,
    /// A population of clones that learns its way, even where the states could be listed.
    Cloned,
    /// The original process.
    Direct,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a section")]
pub struct PathSpec {
    /// The state in which the path ends: a number for each variable.
    pub to: Reals,
    /// How long the path takes.
    pub time: f64,
    /// Points of the path, its two ends included. Default 400.
    pub points: Option<Count>,
    /// How many first guesses are improved. Default 8.
    pub starts: Option<Count>,
    /// For the random first guesses. Default 0.
    pub seed: Option<Count>,
}
