//! The selection schemes of a scan, side by side.

use crate::results::{Effort, Estimate};
use serde::Serialize;

pub const SCHEMES: &str =
    "the schemes: the variance of Λ is σ²/(N·t·replicas), and the cost of an error ε is σ²·price/ε²";

#[derive(Serialize)]
pub struct Scheme<'a> {
    k: f64,
    scan: &'a serde_json::Map<String, serde_json::Value>,
    pub variance: Option<f64>,
    pub bias_times_clones: Option<f64>,
    pub jumps: u64,
    pub selections: u64,
    pub cpu_seconds: f64,
    /// The seconds of one clone for a unit of time after the burn-in.
    pub price: f64,
}

/// None unless `run.selection` is scanned.
pub fn schemes(estimates: &[Estimate]) -> Vec<Scheme<'_>> {
    let scheme = |own| {
        let own: &Estimate = own;
        let Effort { clones, watched, jumps, selections, seconds } = own.extras.effort;
        // A few replicas say little of a variance, and parts of their histories say more.
        let stderr = own.stderr.map(|stderr| stderr.max(own.extras.least_stderr.unwrap_or(0.0)));
        let (variance, bias_times_clones) =
            (stderr.map(|own| own * own * watched), own.bias.map(|bias| bias * clones as f64));
        let (k, scan, price) = (own.k, &own.scan, seconds / watched.max(f64::MIN_POSITIVE));
        Scheme { k, scan, variance, bias_times_clones, jumps, selections, cpu_seconds: seconds, price }
    };
    let is_scanned = |own: &&Estimate| own.scan.keys().any(|key| key.eq_ignore_ascii_case("run.selection"));
    estimates.iter().filter(is_scanned).map(scheme).collect()
}
