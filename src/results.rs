//! What the commands find, as plain data. The field names are those of the JSON output.

use crate::text::format::shell_word;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// The outcome of a run or of the exact solver.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// False for a run that was stopped and can be resumed.
    pub complete: bool,
    /// The HDF5 file.
    pub output: Option<String>,
    /// Real jumps of clones, or steps.
    pub jumps: Option<u64>,
    /// Clones that were replaced by copies of others.
    pub selections: Option<u64>,
    /// Processor time of all threads, summed over the sittings of a resumed run.
    pub cpu_seconds: f64,
    /// Elapsed time, summed likewise.
    pub wall_seconds: f64,
    #[serde(flatten)]
    pub(crate) settings: Settings,
    /// One for each k, in the config's order.
    pub results: Vec<Estimate>,
}

/// The sizes behind some [`Results`]; each command fills in those that it has.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Settings {
    #[serde(skip_serializing_if = "Option::is_none", flatten)]
    pub run: Option<RunSettings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub states: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none", flatten)]
    pub series: Option<SeriesSettings>,
}

#[derive(Clone, Debug, Serialize)]
pub struct RunSettings {
    pub selection: crate::engine::Selection,
    pub clones: usize,
    pub time: f64,
    pub burn_in: f64,
    pub replicas: usize,
    pub seed: u64,
    /// The share of the work that is done.
    pub progress: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shard: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct SeriesSettings {
    pub rows: usize,
    pub block: usize,
    pub blocks: usize,
}

/// Λ at one k. A number that is unknown is `None`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The tilt.
    pub k: f64,
    /// Λ(k), with no correction.
    pub scgf: Option<f64>,
    /// Its statistical error.
    pub stderr: Option<f64>,
    /// Its 95% interval.
    pub ci95: Option<[f64; 2]>,
    /// Its error from a finite population, which is not subtracted.
    pub bias: Option<f64>,
    /// Λ′(k).
    pub slope: Option<f64>,
    /// The statistical error of the slope.
    pub slope_stderr: Option<f64>,
    /// k·slope − scgf: the rate function at the slope.
    pub rate: Option<f64>,
    /// Reasons to doubt these numbers.
    pub warnings: Vec<Warning>,
    #[serde(flatten)]
    pub(crate) extras: Extras,
}

/// What only some commands or settings give.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Extras {
    /// The integral of the slopes from k = 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scgf_integrated: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exact: Option<f64>,
    /// (scgf − exact)/stderr.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight_at_cap: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effective_blocks: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub guide: Option<GuideReport>,
    #[serde(skip_serializing_if = "Option::is_none", flatten)]
    pub convergence: Option<Convergence>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moments: Option<Vec<Moment>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct GuideReport {
    pub used: bool,
    /// "jumps" or "weights", if it is used.
    pub acts: Option<crate::kernels::guided::choose::Acts>,
    pub variance_before: Option<f64>,
    pub variance_after: Option<f64>,
    pub reason: Option<String>,
    /// Whether the clones started in an ordered state, and not from the initial law.
    pub ordered_start: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Convergence {
    /// The a of Λ + a/N + b/t.
    pub per_clones: Option<f64>,
    /// The b.
    pub per_time: Option<f64>,
    pub exponents: Exponents,
    pub ladder: Vec<Rung>,
}

/// The measured powers of N and of t.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Exponents {
    pub bias_clones: Option<f64>,
    pub bias_time: Option<f64>,
    pub error_clones: Option<f64>,
    pub error_time: Option<f64>,
}

/// The running estimate from time 0 at one N and t.
#[derive(Clone, Debug, Serialize)]
pub struct Rung {
    pub clones: usize,
    pub time: f64,
    pub scgf: f64,
    pub stderr: Option<f64>,
}

/// (1/t) log E e^{kA_t} at one time.
#[derive(Clone, Debug, Serialize)]
pub struct Moment {
    pub time: f64,
    pub scgf: f64,
    pub stderr: Option<f64>,
    pub ci95: Option<[f64; 2]>,
}

/// A reason to doubt a result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// A fixed name, such as `population-bias`.
    pub code: String,
    /// What is wrong and what to change.
    pub message: String,
    /// The keys of the config to change, with their new values.
    #[serde(default)]
    pub(crate) remedy: Map<String, Value>,
}

/// Stands between a message and the flags of its remedy.
const BEFORE_FLAGS: &str = ": --set ";

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.into(), message: message.into(), remedy: Map::new() }
    }

    /// Adds to the remedy, which the message then ends with as flags.
    pub(crate) fn with_remedy<'a>(mut self, changes: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        if let Some(end) = self.message.rfind(BEFORE_FLAGS).filter(|_| !self.remedy.is_empty()) {
            self.message.truncate(end);
        }
        self.remedy.extend(changes.into_iter().map(|(key, value)| (key.into(), value)));
        let flag = |(key, value): (&String, &Value)| {
            shell_word(&format!("{key}={}", value.as_str().map_or_else(|| value.to_string(), String::from)))
        };
        if !self.remedy.is_empty() {
            self.message += BEFORE_FLAGS;
            self.message += &self.remedy.iter().map(flag).collect::<Vec<_>>().join(" --set ");
        }
        self
    }
}

impl Estimate {
    /// Sets the slope, and the rate that follows from it.
    pub(crate) fn with_slope(self, slope: f64, slope_stderr: Option<f64>) -> Self {
        Self { slope: Some(slope), slope_stderr, rate: self.scgf.map(|scgf| self.k * slope - scgf + 0.0), ..self }
    }

    /// Sets the exact value to compare with.
    pub(crate) fn compare(&mut self, exact: f64) {
        self.extras.exact = Some(exact);
        let noisy = self.stderr.filter(|&stderr| stderr > 1e-12 * exact.abs());
        self.extras.distance = self.scgf.zip(noisy).map(|(scgf, stderr)| (scgf - exact) / stderr);
    }
}
