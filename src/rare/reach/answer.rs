//! What is found out about reaching a set.

use crate::config::event::Limit;
use crate::rare::probability::Probability;
use crate::rare::steps::Sampled;
use crate::rare::trajectory::Trajectory;
use crate::results::Warning;
use serde::Serialize;
use std::f64::consts::LN_10;

/// The field names are those of the JSON output.
#[derive(Clone, Default, Serialize)]
pub struct Answer {
    /// For a mean time, all but its probability.
    #[serde(skip)]
    pub found: Probability,
    /// `None` also where it is infinite, or too large for a double.
    pub mean_time: Option<f64>,
    pub log10_mean_time: Option<f64>,
    /// Where the score came from: "listed", "learned" or "none".
    pub score: Option<&'static str>,
    pub levels: Option<usize>,
    pub clones: Option<usize>,
    pub populations: Option<usize>,
    /// Jumps or steps, those of the pilot runs included.
    pub jumps: Option<u64>,
    /// Of `exact`.
    pub states: Option<usize>,
    pub weight_at_cap: Option<f64>,
    #[serde(skip)]
    pub is_mean_time: bool,
    #[serde(skip)]
    pub is_stationary: bool,
    /// Whether too few clones got through for splitting to be trusted.
    #[serde(skip)]
    pub is_starved: bool,
    #[serde(skip)]
    pub paths: Vec<Trajectory>,
}

impl Answer {
    /// With no number yet.
    pub fn open(limit: &Limit, route: &'static str) -> Self {
        let found = Probability { time: limit.time(), route, ..Probability::default() };
        Self {
            found,
            is_mean_time: matches!(limit, Limit::None),
            is_stationary: matches!(limit, Limit::Stationary),
            ..Self::default()
        }
    }

    /// `log` is that of the probability or the mean time.
    pub fn with_log(mut self, log: f64, relative_error: Option<f64>) -> Self {
        let log = if self.is_mean_time { log } else { log.min(0.0) };
        let finite = |value: f64| Some(value).filter(|value| value.is_finite());
        let pair = (finite(libm::exp(log)), finite(log / LN_10));
        match self.is_mean_time {
            true => (self.mean_time, self.log10_mean_time) = pair,
            false => (self.found.probability, self.found.log10_probability) = pair,
        }
        (self.found.relative_error, self.found.complete) = (relative_error, true);
        self
    }

    pub fn warning(mut self, warning: Warning) -> Self {
        self.found.warnings.push(warning);
        self
    }

    /// `clones` is a size of the populations that may help.
    pub fn starved(self, message: String, clones: Option<usize>) -> Self {
        let remedy = clones.map(|clones| ("run.clones", clones.into()));
        Self { is_starved: true, ..self }.warning(Warning::new("starved", message).with_remedy(remedy))
    }

    /// Every path starts in the set.
    pub fn certain(self, reason: String) -> Self {
        let log = if self.is_mean_time { f64::NEG_INFINITY } else { 0.0 };
        self.with_log(log, Some(0.0)).warning(Warning::new("certain", reason))
    }

    /// No path gets there or, for a mean time, some do not.
    pub fn impossible(self, reason: String) -> Self {
        match self.is_mean_time {
            true => self
                .with_log(f64::INFINITY, Some(0.0))
                .warning(Warning::new("impossible", format!("{reason}, so the mean time is infinite"))),
            false => self.with_log(f64::NEG_INFINITY, Some(0.0)).warning(Warning::new("impossible", reason)),
        }
    }
}

impl Sampled for Answer {
    fn found(&mut self) -> (Option<f64>, &mut Probability) {
        (self.found.log10_probability.or(self.log10_mean_time), &mut self.found)
    }
}
