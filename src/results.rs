//! What the commands find, as plain data. The field names are those of the JSON output.

use crate::stats::Measured;
use crate::text::format::{shell_word, short};
use indexmap::IndexMap;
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

impl Results {
    /// Those of the points of a scan as one. The settings are those of the first.
    pub(crate) fn joined(points: &[Self]) -> Self {
        let mut all = Self {
            complete: points.iter().all(|own| own.complete),
            jumps: points.iter().map(|own| own.jumps).sum(),
            selections: points.iter().map(|own| own.selections).sum(),
            cpu_seconds: points.iter().map(|own| own.cpu_seconds).sum(),
            wall_seconds: points.iter().map(|own| own.wall_seconds).sum(),
            results: points.iter().flat_map(|own| own.results.iter().cloned()).collect(),
            settings: points[0].settings.clone(),
            output: None,
        };
        all.settings.states = points.iter().filter_map(|own| own.settings.states).max();
        if let Some(run) = &mut all.settings.run {
            let done = points.iter().filter_map(|own| own.settings.run.as_ref()).map(|own| own.progress);
            run.progress = done.sum::<f64>() / points.len() as f64;
        }
        all
    }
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
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Estimate {
    /// The tilt.
    pub k: f64,
    /// k over `run.k_unit`, if that is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scaled_k: Option<f64>,
    /// The value of `run.a` that this tilt was found for. `rate` is then the rate function there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub a: Option<f64>,
    /// Λ(k), with no correction.
    pub scgf: Option<f64>,
    /// Its statistical error.
    pub stderr: Option<f64>,
    /// Where matrix product states gave it: an estimate of its distance from the true Λ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
    /// Its 95% interval.
    pub ci95: Option<[f64; 2]>,
    /// Its error from a finite population, which is not subtracted.
    pub bias: Option<f64>,
    /// The highest bound on Λ that the search for phases proved or measured.
    pub lower_bound: Option<f64>,
    /// Λ′(k).
    pub slope: Option<f64>,
    /// The statistical error of the slope.
    pub slope_stderr: Option<f64>,
    /// k·slope − scgf: the rate function at the slope.
    pub rate: Option<f64>,
    /// The error of the slope from a finite population, which is not subtracted.
    pub slope_bias: Option<f64>,
    /// Λ″(k): the variance of A_t over t in the tilted ensemble.
    pub curvature: Option<f64>,
    /// Its statistical error.
    pub curvature_stderr: Option<f64>,
    /// Its error from a finite population, which is not subtracted.
    pub curvature_bias: Option<f64>,
    /// The statistical error of the rate, in which those of the slope and of Λ partly cancel.
    pub rate_stderr: Option<f64>,
    /// Its error from a finite population, which is not subtracted.
    pub rate_bias: Option<f64>,
    /// The 95% interval of the slope.
    pub slope_ci95: Option<[f64; 2]>,
    /// That of the curvature.
    pub curvature_ci95: Option<[f64; 2]>,
    /// That of the rate.
    pub rate_ci95: Option<[f64; 2]>,
    /// From the exact solver: the distance from Λ to the real part of the next eigenvalue.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap: Option<f64>,
    /// How many phases tie, if several do. The measures are their mean.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phases: Option<usize>,
    /// Why a number or its error is unknown, by its name.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub reasons: IndexMap<String, String>,
    /// What `[measure]` asks for, by name.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub measures: IndexMap<String, Measure>,
    /// The tilt of each observable, if they have names. `k`, `slope` and `curvature` are those of the first.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub tilts: IndexMap<String, f64>,
    /// The derivative of Λ by each of those tilts.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub slopes: IndexMap<String, f64>,
    /// Their statistical errors.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub slope_stderrs: IndexMap<String, f64>,
    /// The second derivative of Λ by each of those tilts.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub curvatures: IndexMap<String, f64>,
    /// Their statistical errors.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub curvature_stderrs: IndexMap<String, f64>,
    /// The value of each key of `[scan]`.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub scan: Map<String, Value>,
    /// Reasons to doubt these numbers.
    pub warnings: Vec<Warning>,
    #[serde(flatten, skip_deserializing)]
    pub(crate) extras: Extras,
}

/// A mean in the middle of a tilted path.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Measure {
    /// For a histogram, the probability of each bin.
    pub mean: Numbers,
    /// Its statistical error; NaN, which JSON shows as null, for a part that never changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stderr: Option<Numbers>,
    /// The lower and the upper ends of its 95% intervals.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ci95: Option<[Numbers; 2]>,
    /// Its error from a finite population, which is not subtracted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bias: Option<Numbers>,
    /// Of the species, variables, rules, reactions or transitions.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    /// The lengths of the axes of a grid, of which the first runs fastest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shape: Vec<usize>,
    /// Of a histogram's bins.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub edges: Vec<f64>,
    /// The probability of lying below a histogram's range.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub below: Option<f64>,
    /// That of lying above it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub above: Option<f64>,
}

/// The value of a [`Measure`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Numbers {
    /// Of an average.
    One(f64),
    /// Of any other.
    List(Vec<f64>),
}

impl Default for Numbers {
    fn default() -> Self {
        Self::List(Vec::new())
    }
}

impl Numbers {
    /// The one number, or all of them.
    pub fn as_slice(&self) -> &[f64] {
        match self {
            Self::One(number) => std::slice::from_ref(number),
            Self::List(numbers) => numbers,
        }
    }

    /// Other `numbers` in the same form.
    pub(crate) fn alike(&self, mut numbers: impl Iterator<Item = f64>) -> Self {
        match self {
            Self::One(_) => Self::One(numbers.next().unwrap_or(f64::NAN)),
            Self::List(_) => Self::List(numbers.collect()),
        }
    }
}

impl Measure {
    /// The mean and the error of one part, as far as they are known.
    pub(crate) fn part(&self, place: usize) -> Option<(f64, Option<f64>)> {
        let known = |numbers: &Numbers| numbers.as_slice().get(place).copied().filter(|own| own.is_finite());
        Some((known(&self.mean)?, self.stderr.as_ref().and_then(known)))
    }
}

/// How well a result is known, or each of its parts at worst.
#[derive(Clone, Copy, Default)]
pub struct Accuracy {
    pub stderr: f64,
    /// Of the 95% interval.
    pub half_width: f64,
    pub bias: f64,
}

impl Accuracy {
    /// What a target limits.
    pub fn total(&self) -> f64 {
        self.half_width + self.bias
    }
}

/// What the jobs at one k took.
#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    pub clones: usize,
    /// The time after the burn-in, summed over all clones of all replicas.
    pub watched: f64,
    pub jumps: u64,
    pub selections: u64,
    pub seconds: f64,
}

/// What only some commands or settings give.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Extras {
    /// A second estimate of the error, from parts of the histories. It is steadier, and may be too low.
    #[serde(skip)]
    pub least_stderr: Option<f64>,
    /// It differs from one run of a seed to the next, so it stays out of the rows.
    #[serde(skip)]
    pub effort: Effort,
    /// Where a target has given the values of k different numbers of clones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clones: Option<usize>,
    /// That of the measures, or without any that of the slope.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag: Option<f64>,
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
    pub bond_dimension: Option<usize>,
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
    /// For each size, the estimate that leaves out the burn-in.
    pub after_burn_in: Vec<Rung>,
}

/// The measured powers of N and of t.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Exponents {
    pub bias_clones: Option<f64>,
    pub bias_time: Option<f64>,
    pub error_clones: Option<f64>,
    pub error_time: Option<f64>,
}

/// One replica's estimate at one N and t, pooled.
#[derive(Clone, Debug, Serialize)]
pub struct Rung {
    pub clones: usize,
    pub time: f64,
    pub scgf: f64,
    pub stderr: Option<f64>,
    /// The root mean square distance of one replica's value from Λ, and the standard error of that.
    pub l2_error: f64,
    pub l2_stderr: Option<f64>,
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

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.into(), message: message.into(), remedy: Map::new() }
    }

    /// The message then ends with the remedy as flags.
    pub(crate) fn with_remedy<'a>(mut self, changes: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        self.remedy.extend(changes.into_iter().map(|(key, value)| (key.into(), value)));
        let flags: Vec<_> =
            self.remedy.iter().map(|(key, value)| shell_word(&format!("{key}={}", plain(value)))).collect();
        if !flags.is_empty() {
            self.message += &format!(": --set {}", flags.join(" --set "));
        }
        self
    }
}

/// More than this outside a histogram's range earns a warning.
const NOTABLE_MASS: f64 = 0.01;

/// A value of a config's key, with no quotes around a word.
pub(crate) fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

impl Estimate {
    /// Sets the slope, and the rate that follows from it.
    pub(crate) fn with_slope(self, slope: f64, slope_stderr: Option<f64>) -> Self {
        Self { slope: Some(slope), slope_stderr, rate: self.scgf.map(|scgf| self.k * slope - scgf + 0.0), ..self }
    }

    /// The same with an interval.
    pub(crate) fn set_slope(&mut self, slope: Measured) {
        *self = std::mem::take(self).with_slope(slope.value, slope.stderr);
        self.slope_ci95 = slope.ci95();
    }

    /// Gives the rate that it has the errors of `rate`.
    pub(crate) fn set_rate_errors(&mut self, rate: Measured) {
        self.rate_stderr = rate.stderr;
        self.rate_ci95 = self.rate.and_then(|value| Measured { value, ..rate }.ci95());
    }

    /// Of the result or measure of this `name`; `None` if it has no error.
    pub(crate) fn accuracy(&self, name: &str) -> Option<Accuracy> {
        let of = |stderr: Option<f64>, interval: Option<[f64; 2]>, bias: Option<f64>, all: &IndexMap<String, f64>| {
            let (own, [low, high]) = (stderr?, interval?);
            let stderr = all.values().copied().fold(own, f64::max);
            let half_width = 0.5 * (high - low) * if stderr > own { stderr / own } else { 1.0 };
            Some(Accuracy { stderr, half_width, bias: bias.unwrap_or(0.0).abs() })
        };
        match name {
            "scgf" => of(self.stderr, self.ci95, self.bias, &IndexMap::new()),
            "rate" => of(self.rate_stderr, self.rate_ci95, self.rate_bias, &IndexMap::new()),
            "slope" => of(self.slope_stderr, self.slope_ci95, self.slope_bias, &self.slope_stderrs),
            "curvature" => of(self.curvature_stderr, self.curvature_ci95, self.curvature_bias, &self.curvature_stderrs),
            _ => {
                let Measure { mean, stderr, ci95, bias, .. } = self.measures.get(name)?;
                let largest = |parts: &Numbers| parts.as_slice().iter().fold(0.0, |most: f64, own| most.max(own.abs()));
                let halves = ci95.as_ref()?[1].as_slice().iter().zip(mean.as_slice()).map(|(high, own)| high - own);
                let (stderr, bias) = (largest(stderr.as_ref()?), largest(bias.as_ref()?));
                Some(Accuracy { stderr, half_width: halves.fold(0.0, f64::max), bias })
            }
        }
    }

    /// Gives each observable its tilt, and its slope and curvature with their errors, where those are known.
    pub(crate) fn name_observables(
        &mut self,
        names: &[String],
        tilts: &[f64],
        slopes: &[(f64, Option<f64>)],
        curvatures: &[(f64, Option<f64>)],
    ) {
        let by_name = |numbers: &[(f64, Option<f64>)], part: fn(&(f64, Option<f64>)) -> Option<f64>| {
            names.iter().zip(numbers).filter_map(|(name, own)| Some((name.clone(), part(own)?))).collect()
        };
        (self.k, self.tilts) = (tilts[0], names.iter().cloned().zip(tilts.iter().copied()).collect());
        (self.slopes, self.slope_stderrs) = (by_name(slopes, |own| Some(own.0)), by_name(slopes, |own| own.1));
        self.curvatures = by_name(curvatures, |own| Some(own.0));
        self.curvature_stderrs = by_name(curvatures, |own| own.1);
        (self.slope, self.slope_stderr) = slopes.first().map_or((None, None), |own| (Some(own.0), own.1));
        let product: f64 = tilts.iter().zip(slopes).map(|(k, slope)| k * slope.0).sum();
        self.rate = self.slope.and(self.scgf).map(|scgf| product - scgf + 0.0);
    }

    /// Also warns of each histogram whose range leaves much out.
    pub(crate) fn set_measures(&mut self, measures: IndexMap<String, Measure>) {
        for (name, measure) in &measures {
            let Some((below, above)) = measure.below.zip(measure.above).filter(|own| own.0 + own.1 > NOTABLE_MASS)
            else {
                continue;
            };
            let (from, to) = (measure.edges[0], measure.edges[measure.edges.len() - 1]);
            let keys = ["from", "to"].map(|end| format!("measure.histograms.{name}.{end}"));
            let ends = [(below, from - 0.5 * (to - from)), (above, to + 0.5 * (to - from))];
            let wider = keys.iter().zip(ends).filter(|(_, own)| own.0 > 0.5 * NOTABLE_MASS);
            let message = format!(
                "the histogram `{name}` leaves out a probability of {} below its range and {} above; widen it",
                short(below, 2),
                short(above, 2)
            );
            let remedy = wider.map(|(key, own)| (key.as_str(), own.1.into()));
            self.warnings.push(Warning::new("outside-range", message).with_remedy(remedy));
        }
        self.measures = measures;
    }

    /// Its place in a scan, and the tilts that have names.
    pub(crate) fn scanned(&self) -> Vec<String> {
        let scanned = self.scan.iter().map(|(key, value)| format!("{key} = {}", plain(value)));
        let tilts = self.tilts.iter().map(|(name, k)| format!("k.{name} = {k}"));
        scanned.chain(tilts).collect()
    }

    /// Says which result this is.
    pub(crate) fn place(&self) -> String {
        [
            self.scanned(),
            Vec::from_iter(self.tilts.is_empty().then(|| {
                format!(
                    "k = {}",
                    if self.a.is_some() { crate::text::format::short(self.k, 6) } else { self.k.to_string() }
                )
            })),
        ]
        .concat()
        .join(", ")
    }

    /// Sets the exact value to compare with.
    pub(crate) fn compare(&mut self, exact: f64) {
        self.extras.exact = Some(exact);
        let noisy = self.stderr.filter(|&stderr| stderr > 1e-12 * exact.abs());
        self.extras.distance = self.scgf.zip(noisy).map(|(scgf, stderr)| (scgf - exact) / stderr);
    }
}
