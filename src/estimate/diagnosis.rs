//! The reasons to doubt an estimate, and the sizes that would remove each.

use crate::config::Run;
use crate::results::Estimate;

pub const FEWEST_ANCESTORS: f64 = 10.0;
/// With fewer, a few rare excursions may all be missed, and then the replicas agree on a slope that is wrong.
pub const FEWEST_JUMPS: u64 = 200;
/// The time after the burn-in holds so many lags where a cure sets it.
const LAGS_IN_A_RUN: f64 = 16.0;

/// An estimate whose diagnoses are not yet among its warnings.
#[derive(Default)]
pub struct Finding {
    pub estimate: Estimate,
    pub diagnoses: Vec<Diagnosis>,
}

pub enum Diagnosis {
    /// One replica with one sample.
    NoErrorBar,
    /// The replicas are few, and blocks of time would need this `time`.
    ShortHistory {
        time: f64,
    },
    PopulationBias {
        bias: f64,
        stderr: f64,
    },
    /// The effective number of clones that the estimate rests on.
    FewAncestors {
        count: f64,
    },
    /// The same for averages in the middle of a path.
    ThinLag {
        count: f64,
    },
    /// `lag` is `None` if the run is too short for any.
    ShortLag {
        what: Vec<&'static str>,
        lag: Option<f64>,
        is_fixed: bool,
    },
    /// `what` keeps to a value of its own in each replica.
    Coexistence {
        what: String,
    },
    /// The step of a diffusion moves `what` by so much, which this `step` would make harmless.
    CoarseStep {
        what: &'static str,
        error: f64,
        step: f64,
    },
    /// A grew at the same rate along every line.
    NeverSeen,
    /// The slope is too far from this value of `run.a` for the rate function to be carried there.
    SlopeMissed {
        a: f64,
    },
    NotStationary {
        what: String,
        sign: Unsettled,
        burn_in: f64,
    },
    NoJumps {
        jumps: u64,
    },
    OtherPhase {
        bound: f64,
        source: BoundFrom,
    },
    /// The estimate lies below what a pilot without the guide showed.
    GuideFailed {
        least: f64,
    },
    /// Λ at the second of the `ks` lies this far above the chord between the others.
    NonConvex {
        ks: [f64; 3],
        excess: f64,
    },
    /// The extrapolation over this `ladder` moved the estimate by `shift`, along a line that is bent.
    NotAsymptotic {
        shift: f64,
        ladder: Vec<usize>,
    },
    /// The error of the result of this `name`.
    TargetMissed {
        name: String,
        target: f64,
        reached: f64,
    },
    /// The value is that of pilot runs.
    Rough,
}

/// How a run shows that it has not forgotten its start.
pub enum Unsettled {
    /// From the first quarter to the last half.
    Drift(f64),
    Relaxation {
        time: f64,
        shift: f64,
    },
    /// Each replica keeps to its own value.
    Memory,
}

pub enum BoundFrom {
    /// The leading eigenvalue on some of the states.
    States,
    Pilot,
    Tangent {
        k: f64,
    },
}

/// The sizes that must grow, with their new values.
#[derive(Clone, Copy, Default)]
pub struct Cure {
    pub clones: Option<f64>,
    pub burn_in: Option<f64>,
    /// The time after the burn-in.
    pub watched: Option<f64>,
}

impl Diagnosis {
    /// For a `run` that had so many `clones` at this k.
    pub fn cure(&self, run: &Run, clones: f64) -> Cure {
        let (none, watched) = (Cure::default(), run.time - run.burn_in);
        let later = |burn_in: f64| {
            let burn_in = run.rounded(burn_in);
            Cure { burn_in: Some(burn_in), watched: Some(watched.max(0.5 * burn_in)), ..none }
        };
        match *self {
            // The bias falls as 1/N and the error as 1/√N; this N brings the one to half the other.
            Self::PopulationBias { bias, stderr } => {
                Cure { clones: Some(clones * (2.0 * bias / stderr).powi(2)), ..none }
            }
            Self::FewAncestors { count } | Self::ThinLag { count } => {
                Cure { clones: Some(clones * 3.0 * FEWEST_ANCESTORS / count.max(1.0)), ..none }
            }
            Self::ShortLag { lag, .. } => {
                let longest = lag.unwrap_or(0.0).max(4.0 * run.period.unwrap_or(0.0));
                Cure { watched: Some((LAGS_IN_A_RUN * longest).max(3.0 * watched)), ..none }
            }
            Self::NotStationary { burn_in, .. } => later(burn_in.max(2.0 * run.burn_in)),
            Self::Coexistence { .. } => Cure { watched: Some(10.0 * watched), ..later(run.burn_in + 2.0 * watched) },
            Self::SlopeMissed { .. } => Cure { clones: Some(4.0 * clones), watched: Some(2.0 * watched), ..none },
            Self::NoJumps { .. } | Self::NeverSeen => Cure { watched: Some(100.0 * run.time - run.burn_in), ..none },
            Self::OtherPhase { .. } | Self::NonConvex { .. } => {
                Cure { clones: Some(4.0 * clones), ..later(2.0 * run.burn_in.max(0.1 * run.time)) }
            }
            Self::TargetMissed { target, reached, .. } => {
                Cure { watched: Some(1.5 * watched * (reached / target).powi(2)), ..none }
            }
            Self::NoErrorBar | Self::ShortHistory { .. } | Self::GuideFailed { .. } => none,
            Self::NotAsymptotic { .. } | Self::Rough | Self::CoarseStep { .. } => none,
        }
    }
}
