//! The `[model]` section of the kinds on sites, as it is written. The comments are also the help in the JSON Schema.

use super::values::sections;
use super::values::{Count, Counts, Formula, Formulas, Parameters, Reals, Steps};
use crate::model::lattice::Place;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The keys that all kinds on sites share.
pub struct SiteKeys<'a> {
    pub sites: Option<&'a Counts>,
    pub boundary: Option<&'a Boundaries>,
    pub bonds: Option<&'a [Steps]>,
    pub graph: Option<&'a GraphSpec>,
    pub directed: Option<bool>,
    pub weight: Option<&'a str>,
    pub outside: Option<Count>,
    pub fields: Option<&'a IndexMap<String, FieldSpec>>,
    pub parameters: Option<&'a Parameters>,
    pub period: Option<f64>,
}

/// Gives each kind the shared keys before its own.
macro_rules! on_sites {
    ($(pub struct $name:ident { $($own:tt)* })*) => {$(
        sections! {
            pub struct $name {
                /// A length, or a list of up to three. Site (x, y, z) has the index x + Lx·(y + Ly·z).
                pub sites: Option<Counts>,
                /// "ring" (the default) or "open", or a list with one for each axis.
                pub boundary: Option<Boundaries>,
                /// Offsets from a site to the other ends of its bonds. Default: the unit vectors.
                pub bonds: Option<Vec<Steps>>,
                /// In place of those three: [[i, j], …] or [[i, j, weight], …] with sites from 0, or the path of a file.
                pub graph: Option<GraphSpec>,
                /// Whether each bond of the graph acts one way. Default: as its file says, or else false.
                pub directed: Option<bool>,
                /// The column or attribute of the graph's file that holds the weights, or "none".
                pub weight: Option<String>,
                /// The value of the positions just past an open edge. Default: none, and 1 for "east" and "fa".
                pub outside: Option<Count>,
                /// The rates repeat after this time, and may depend on `t`.
                pub period: Option<f64>,
                pub parameters: Option<Parameters>,
                /// A number for each site, as a list or the path of a file. A rate reads it as NAME(j).
                pub fields: Option<IndexMap<String, FieldSpec>>,
                $($own)*
            }
        }

        impl $name {
            pub fn keys(&self) -> SiteKeys<'_> {
                SiteKeys {
                    sites: self.sites.as_ref(),
                    boundary: self.boundary.as_ref(),
                    bonds: self.bonds.as_deref(),
                    graph: self.graph.as_ref(),
                    directed: self.directed,
                    weight: self.weight.as_deref(),
                    outside: self.outside,
                    fields: self.fields.as_ref(),
                    parameters: self.parameters.as_ref(),
                    period: self.period,
                }
            }
        }
    )*};
}

/// The same, and after its own the keys of particles that hop between sites and reservoirs.
macro_rules! with_hops {
    ($(pub struct $name:ident { $($own:tt)* })*) => {
        on_sites! {$(
            pub struct $name {
                $($own)*
                /// The rate of a hop along a bond: one for all offsets, or a list with one for each.
                #[serde(default = "Formulas::one")]
                pub right: Formulas,
                /// The same against a bond.
                #[serde(default)]
                pub left: Formulas,
                /// Where the first axis is open: the rate of entering on the left.
                pub alpha: Option<Formula>,
                /// The rate of leaving on the right.
                pub beta: Option<Formula>,
                /// The rate of leaving on the left.
                pub gamma: Option<Formula>,
                /// The rate of entering on the right.
                pub delta: Option<Formula>,
                pub initial: Option<SiteValues>,
            }
        )*}
    };
}

sections! {
    #[derive(Copy)]
    #[serde(rename_all = "kebab-case")]
    pub enum Boundary {
        #[serde(alias = "periodic")]
        Ring,
        Open,
    }

    #[serde(untagged, expecting = "expected \"ring\" or \"open\", or a list with one of them for each axis")]
    pub enum Boundaries {
        All(Boundary),
        Each(Vec<Boundary>),
    }

    #[serde(untagged, expecting = "expected a list of bonds, such as [[0, 1], [1, 2]], or the path of a file")]
    pub enum GraphSpec {
        Bonds(Vec<Vec<f64>>),
        File(String),
    }

    #[serde(untagged, expecting = "expected a list with a number for each site, or the path of a file")]
    pub enum FieldSpec {
        Numbers(Vec<f64>),
        Rows(Vec<Vec<f64>>),
        File(String),
    }

    /// Digits or a list of values, repeated to fill the lattice; or so many sites of each value; or their chances.
    #[serde(
        untagged,
        expecting = "expected digits in quotes, such as \"10\", a list of whole numbers, { counts = [5, 3] } or { probabilities = [0.7, 0.3] }"
    )]
    pub enum SiteValues {
        Digits(String),
        List(Vec<Count>),
        Counts { counts: Vec<Count> },
        Probabilities { probabilities: Vec<f64> },
    }

    #[serde(expecting = "a [[model.rule]] section")]
    pub struct RuleSpec {
        /// For `observable.jump`. Rules may share a name.
        pub name: Option<String>,
        /// Site values; `*` matches any.
        pub from: Option<String>,
        /// Site values; `*` leaves a site as it is.
        pub to: Option<String>,
        /// In place of `from` and `to`: what is added to each site's count, such as [-1, 1].
        pub change: Option<Vec<i64>>,
        /// A number, or an expression in value(j), neighbours(j), site(dx, dy), x, y, z, i, fields and parameters.
        pub rate: Formula,
        #[serde(default)]
        pub at: Place,
        /// The offsets that the pattern lies along. Default: the model's `bonds`.
        pub along: Option<Vec<Steps>>,
        /// For the entropy by channel: the name of the rule that undoes this one.
        pub reverse: Option<String>,
    }
}

with_hops! {
    pub struct ExclusionSpec {
        /// Where there are no reservoirs. Default on a ring or a graph: half the sites.
        pub particles: Option<Count>,
    }

    pub struct ZeroRangeSpec {
        pub particles: Option<Count>,
        /// The rate of leaving a site that holds n.
        pub rate: Formula,
    }

    pub struct InclusionSpec {
        pub particles: Option<Count>,
        /// A hop from n particles to m has the rate n·(d + m).
        pub d: Formula,
    }
}

on_sites! {
    pub struct FacilitatedSpec {
        /// The stationary density of ones.
        pub c: Formula,
        pub initial: Option<SiteValues>,
    }

    pub struct ContactSpec {
        /// The rate 0 → 1 for each occupied neighbour.
        pub infection: Formula,
        /// The rate 1 → 0.
        #[serde(default = "Formula::one")]
        pub recovery: Formula,
        /// The spontaneous rate 0 → 1.
        #[serde(default)]
        pub field: Formula,
        pub initial: Option<SiteValues>,
    }

    pub struct IsingSpec {
        /// The inverse temperature.
        pub beta: Formula,
        #[serde(default)]
        pub field: Formula,
        /// 1 is up and 0 is down.
        pub initial: Option<SiteValues>,
    }

    pub struct KmpSpec {
        /// Where the first axis is open: the temperatures of the reservoirs on the left and the right.
        pub temperatures: Option<Vec<Formula>>,
        /// The energy of each site, or a list that is repeated to fill the lattice. Default 1.
        pub initial: Option<Reals>,
    }

    pub struct LatticeSpec {
        pub initial: SiteValues,
        pub rule: Vec<RuleSpec>,
    }
}

impl RuleSpec {
    /// Its own, or else its patterns or its change.
    pub fn name(&self) -> String {
        self.name.clone().unwrap_or_else(|| match &self.change {
            Some(change) => format!("{change:?}"),
            None => [&self.from, &self.to].map(|pattern| pattern.as_deref().unwrap_or_default()).join(" -> "),
        })
    }
}
