//! Models whose passages are known in closed form.

use crate::support::{Folder, number};
use serde_json::Value;

pub const TANDEM: &str = "model = { kind = 'network', species = { A = 1, B = 0 }, reaction = [
  { equation = '0 -> A', rate = 1 },
  { equation = 'A -> B', propensity = '2 * (A > 0)' },
  { equation = 'B -> 0', propensity = '3 * (B > 0)' }] }";

/// Customers arrive at half the rate at which they are served.
pub fn queue(start: u32) -> String {
    format!(
        "model = {{ kind = 'network', species = {{ Q = {start} }}, reaction = [
  {{ equation = '0 -> Q', rate = 0.5 }}, {{ equation = 'Q -> 0', propensity = 'Q > 0' }}] }}"
    )
}

/// The mean time for a birth and death process to get from 0 to `level`.
pub fn climb_time(level: u32, birth: impl Fn(f64) -> f64, death: impl Fn(f64) -> f64) -> f64 {
    let steps = (0..level).map(f64::from).scan(0.0, |last: &mut f64, count| {
        *last = (1.0 + death(count) * *last) / birth(count);
        Some(*last)
    });
    steps.sum()
}

pub fn queue_time(level: u32) -> f64 {
    climb_time(level, |_| 0.5, |_| 1.0)
}

/// The chance that a Poisson count is at least `level`, which lies above its mean.
pub fn poisson_tail(mean: f64, level: u32) -> f64 {
    (level..level + 200).map(f64::from).map(|count| (count * mean.ln() - mean - libm::lgamma(count + 1.0)).exp()).sum()
}

/// `keys` are those of `[event]`.
pub fn asking(model: &str, keys: &str) -> Folder {
    Folder::with(format!("event = {{ {keys}, seed = 1 }}\n{model}"))
}

/// Of the probability or the mean time.
pub fn log10(answer: &Value) -> f64 {
    answer["log10_mean_time"].as_f64().unwrap_or_else(|| number(answer, "log10_probability"))
}
