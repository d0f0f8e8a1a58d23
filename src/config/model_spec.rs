//! The `[model]` section of each kind, as it is written. The comments here are also the help in the JSON Schema.

use super::lattice_spec::{
    ContactSpec, ExclusionSpec, FacilitatedSpec, InclusionSpec, IsingSpec, KmpSpec, LatticeSpec, ZeroRangeSpec,
};
use super::values::sections;
use super::values::{Count, Formula, Formulas, Parameters, Reals};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

macro_rules! kinds {
    ($($(#[$doc:meta])* $name:literal => $variant:ident($spec:ty),)*) => {
        #[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(tag = "kind")]
        pub enum ModelSpec {
            $($(#[$doc])* #[serde(rename = $name)] $variant($spec),)*
        }

        impl ModelSpec {
            pub const KINDS: &[&str] = &[$($name),*];

            /// Reads the keys of one kind; serde's own tagged enums lose the path of a fault.
            pub(super) fn read(kind: &str, keys: toml::Value) -> Option<crate::error::Result<Self>> {
                match kind {
                    $($name => Some(super::typed::typed("model", keys).map(Self::$variant)),)*
                    _ => None,
                }
            }

            pub fn kind(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $name,)*
                }
            }
        }
    };
}

kinds! {
    /// A Markov chain given by its matrix.
    "chain" => Chain(ChainSpec),
    /// One walker on a torus.
    "walk" => Walk(WalkSpec),
    /// The simple exclusion process.
    "exclusion" => Exclusion(ExclusionSpec),
    /// The East model.
    "east" => East(FacilitatedSpec),
    /// The Fredrickson–Andersen model.
    "fa" => Fa(FacilitatedSpec),
    /// The contact process.
    "contact" => Contact(ContactSpec),
    /// The Ising model with Glauber dynamics.
    "ising" => Ising(IsingSpec),
    /// A lattice or graph with your own rules.
    "lattice" => Lattice(LatticeSpec),
    /// The zero-range process.
    "zero-range" => ZeroRange(ZeroRangeSpec),
    /// The inclusion process.
    "inclusion" => Inclusion(InclusionSpec),
    /// The Kipnis–Marchioro–Presutti model of heat conduction.
    "kmp" => Kmp(KmpSpec),
    /// A reaction network.
    "network" => Network(NetworkSpec),
    /// Independent draws in discrete time.
    "iid" => Iid(DrawSpec),
    /// A recursion driven by independent draws.
    "recursion" => Recursion(DrawSpec),
    /// An Itô diffusion.
    "diffusion" => Diffusion(DiffusionSpec),
}

impl ModelSpec {
    pub fn is_discrete(&self) -> bool {
        matches!(self, Self::Iid(_) | Self::Recursion(_) | Self::Chain(ChainSpec { probabilities: Some(_), .. }))
    }

    pub fn period(&self) -> Option<f64> {
        match self {
            Self::Chain(ChainSpec { period, .. })
            | Self::Network(NetworkSpec { period, .. })
            | Self::Diffusion(DiffusionSpec { period, .. })
            | Self::Lattice(LatticeSpec { period, .. })
            | Self::Exclusion(ExclusionSpec { period, .. })
            | Self::East(FacilitatedSpec { period, .. })
            | Self::Fa(FacilitatedSpec { period, .. })
            | Self::Contact(ContactSpec { period, .. })
            | Self::Ising(IsingSpec { period, .. })
            | Self::ZeroRange(ZeroRangeSpec { period, .. })
            | Self::Inclusion(InclusionSpec { period, .. }) => *period,
            _ => None,
        }
    }

    pub fn parameters(&self) -> Option<&Parameters> {
        match self {
            Self::Chain(ChainSpec { parameters, .. })
            | Self::Walk(WalkSpec { parameters, .. })
            | Self::Network(NetworkSpec { parameters, .. })
            | Self::Iid(DrawSpec { parameters, .. })
            | Self::Recursion(DrawSpec { parameters, .. })
            | Self::Diffusion(DiffusionSpec { parameters, .. })
            | Self::Lattice(LatticeSpec { parameters, .. })
            | Self::Exclusion(ExclusionSpec { parameters, .. })
            | Self::East(FacilitatedSpec { parameters, .. })
            | Self::Fa(FacilitatedSpec { parameters, .. })
            | Self::Contact(ContactSpec { parameters, .. })
            | Self::Ising(IsingSpec { parameters, .. })
            | Self::ZeroRange(ZeroRangeSpec { parameters, .. })
            | Self::Inclusion(InclusionSpec { parameters, .. })
            | Self::Kmp(KmpSpec { parameters, .. }) => parameters.as_ref(),
        }
    }

    /// Whether a state is a row of site values.
    pub fn has_sites(&self) -> bool {
        !(self.moves_in_steps() || matches!(self, Self::Chain(_) | Self::Walk(_) | Self::Network(_)))
    }

    pub fn moves_in_steps(&self) -> bool {
        self.is_discrete() || matches!(self, Self::Diffusion(_))
    }
}

sections! {
    /// A matrix with row = from, whose entries may be expressions, or the path of a CSV or Matrix Market file.
    #[serde(untagged, expecting = "expected a matrix of numbers, such as [[0, 1], [3, 0]], or the path of a file")]
    pub enum MatrixSpec {
        Rows(Vec<Vec<Formula>>),
        File(String),
    }

    #[serde(untagged, expecting = "expected \"stationary\", a state's index from 0, or a list of probabilities")]
    pub enum ChainStart {
        Index(Count),
        Law(Vec<f64>),
        Named(String),
    }

    pub struct ChainSpec {
        /// Continuous time. The diagonal is 0 or minus its row's sum.
        pub rates: Option<MatrixSpec>,
        /// Discrete time. Each row sums to 1.
        pub probabilities: Option<MatrixSpec>,
        /// "stationary" (the default), a state's index from 0, or a distribution.
        pub initial: Option<ChainStart>,
        /// The rates repeat after this time, and may depend on `t`.
        pub period: Option<f64>,
        pub parameters: Option<Parameters>,
    }

    pub struct WalkSpec {
        /// Default 1.
        pub dimension: Option<Count>,
        /// Each coordinate runs from −radius to radius.
        pub radius: Count,
        /// The rate of a step up, on each axis.
        #[serde(default = "Formula::one")]
        pub forward: Formula,
        /// The rate of a step down. Default: as `forward`.
        pub backward: Option<Formula>,
        pub parameters: Option<Parameters>,
    }

    pub struct NetworkSpec {
        /// The path of an SBML file, in place of species and reactions.
        pub sbml: Option<String>,
        /// With `sbml`: the number of molecules in one unit of amount, such as 6.02214076e14 for nanomoles.
        pub system_size: Option<f64>,
        /// A propensity above this counts as an explosion. Default: 1e8 times the largest near the start.
        pub max_propensity: Option<f64>,
        /// Each species with its initial count; with `sbml`, counts to change.
        pub species: Option<IndexMap<String, Count>>,
        /// Names for numbers; with `sbml`, global parameters to change.
        pub parameters: Option<Parameters>,
        /// The rates repeat after this time, and may depend on `t`.
        pub period: Option<f64>,
        pub reaction: Option<Vec<ReactionSpec>>,
    }

    #[serde(expecting = "a [[model.reaction]] section")]
    pub struct ReactionSpec {
        /// For `observable.jump`. Default: the equation.
        pub name: Option<String>,
        /// Such as "2 X -> Y" or "0 -> X".
        pub equation: String,
        /// Stochastic mass action: rate · Π C(count, coefficient).
        pub rate: Option<Formula>,
        /// Any expression in the counts.
        pub propensity: Option<Formula>,
        /// For the entropy by channel: the name of the reaction that undoes this one, where several could.
        pub reverse: Option<String>,
    }

    #[derive(Copy)]
    #[serde(rename_all = "kebab-case")]
    pub enum Distribution {
        Normal,
        Exponential,
        Bernoulli,
        Uniform,
        Laplace,
        Poisson,
        Gamma,
        Weibull,
        Lognormal,
        Pareto,
        Binomial,
        /// The measured values in `file`, each with the same chance.
        Data,
    }

    #[serde(untagged, expecting = "expected a column's name in quotes, or its number from 1")]
    pub enum ColumnSpec {
        Number(Count),
        Name(String),
    }

    #[derive(Copy)]
    #[serde(rename_all = "kebab-case")]
    pub enum Decimal {
        Point,
        Comma,
    }

    #[serde(untagged, expecting = "expected an expression or a number, a list with one for each variable, or a matrix of them")]
    pub enum NoiseSpec {
        Own(Formulas),
        Matrix(Vec<Vec<Formula>>),
    }

    pub struct DiffusionSpec {
        /// Default ["x"].
        pub variables: Option<Vec<String>>,
        /// In the variables and `t`; one for each variable.
        pub drift: Formulas,
        /// The factor of each variable's own dW; or a matrix, with a row for each variable and a column for each dW.
        pub noise: NoiseSpec,
        /// Default 0.
        pub initial: Option<Reals>,
        /// The longest step.
        pub step: f64,
        /// With one, expressions see `t` modulo it, and runs last whole periods.
        pub period: Option<f64>,
        pub parameters: Option<Parameters>,
    }
}

/// The keys of a law stand in a table of `draws`, or for a single draw in `[model]` itself.
macro_rules! with_law {
    ($($(#[$doc:meta])* $key:ident: $kind:ty,)*) => {
        sections! {
            #[serde(expecting = "a table such as { distribution = \"normal\", sd = 2 }")]
            pub struct LawSpec {
                $($(#[$doc])* pub $key: Option<$kind>,)*
            }

            pub struct DrawSpec {
                $($(#[$doc])* pub $key: Option<$kind>,)*
                /// In place of `distribution`: several draws by name. A law's keys may read the draws before it.
                pub draws: Option<IndexMap<String, LawSpec>>,
                /// For a recursion. Default ["x"].
                pub variables: Option<Vec<String>>,
                /// For a recursion: each next variable, from the variables, the draws and the step's number `t`.
                pub next: Option<Formulas>,
                /// For a recursion: numbers, or expressions in a first set of draws. Default 0.
                pub initial: Option<Formulas>,
                pub parameters: Option<Parameters>,
            }
        }

        impl DrawSpec {
            /// Exchanges the keys of its single draw with those of `law`.
            pub fn swap_law(&mut self, law: &mut LawSpec) {
                $(std::mem::swap(&mut self.$key, &mut law.$key);)*
            }
        }

        impl LawSpec {
            pub const NONE: Self = Self { $($key: None,)* };

            pub fn given(&self) -> impl Iterator<Item = &'static str> + use<> {
                [$(self.$key.is_some().then_some(stringify!($key)),)*].into_iter().flatten()
            }
        }
    };
}

with_law! {
    distribution: Distribution,
    /// Of "normal" and "laplace" (default 0), and of "poisson".
    mean: Formula,
    /// Of "normal". Default 1.
    sd: Formula,
    /// Of "exponential". Default 1.
    rate: Formula,
    /// Of "bernoulli" and "binomial".
    p: Formula,
    /// Of "binomial".
    n: Formula,
    /// Of "uniform". Default 0.
    low: Formula,
    /// Of "uniform". Default 1.
    high: Formula,
    /// Of "gamma", "weibull" and "pareto".
    shape: Formula,
    /// Of those and of "laplace"; for "pareto", its least value. Default 1.
    scale: Formula,
    /// Of "lognormal": the mean of its log. Default 0.
    mu: Formula,
    /// Of "lognormal": the standard deviation of its log. Default 1.
    sigma: Formula,
    /// Of "data": a table, .npy, HDF5 or netCDF-4 file.
    file: String,
    /// Of "data": the column, by name or by number from 1. Needed if there are several.
    column: ColumnSpec,
    /// Of "data": the dataset, in an HDF5 or netCDF-4 file.
    dataset: String,
    /// Of "data": the decimal mark. Default: found from the file.
    decimal: Decimal,
}
