//! The rate function at the values of `run.a`.
//!
//! I(a) is the largest k·a − Λ(k), so it is stationary in k: at a tilt whose slope is near a, it has the error of Λ and
//! hardly that of the slope.

use super::diagnosis::{Diagnosis, Finding};
use crate::config::Tilting;
use crate::results::Estimate;

/// Gives the estimate at the `tilt`-th k its `scaled_k` or its `a`. With the latter, the rate is as if the slope were a.
pub fn place_on_axis(estimate: &mut Estimate, tilting: &Tilting, tilt: usize) {
    let tidy = |k: f64| format!("{k:.13e}").parse().unwrap_or(k);
    (estimate.scaled_k, estimate.a) =
        (tilting.unit.map(|unit| tidy(estimate.k / unit)), tilting.slopes.get(tilt).copied());
    if let Some(a) = estimate.a {
        estimate.rate = estimate.scgf.map(|scgf| estimate.k * a - scgf + 0.0);
    }
}

/// Adds what a parabola gains from the slope that the run had to a, and gives the rate its errors.
pub fn carry_rate(Finding { estimate, diagnoses }: &mut Finding) -> Option<()> {
    let (a, rate) = (estimate.a?, estimate.rate?);
    (estimate.rate_stderr, estimate.rate_ci95, estimate.rate_bias) = (None, None, estimate.bias.map(|bias| 0.0 - bias));
    let (own, noise, miss) = (estimate.accuracy("scgf")?, estimate.slope_stderr?, a - estimate.slope?);
    // Independent tilted paths would give the slope this error.
    let implied = (noise * noise * estimate.extras.effort.watched, 1.0);
    let measured = estimate.curvature.zip(estimate.curvature_stderr).filter(|own| own.0 > own.1);
    let (curvature, doubt) = measured.map_or(implied, |(value, stderr)| (value, stderr / value));
    let gain = (miss * miss - noise * noise).max(0.0) / (2.0 * curvature);
    let of_gain = ((miss.abs() + 0.5 * noise) * noise / curvature).hypot(doubt * gain);
    let (stderr, half_width) = (own.stderr.hypot(of_gain), own.half_width.hypot(2.0 * of_gain));
    // The curvature changes on the scale of k itself.
    let beyond_parabola = gain * (miss / curvature / estimate.k).abs().min(1.0);
    diagnoses.extend((beyond_parabola > stderr).then_some(Diagnosis::SlopeMissed { a }));
    estimate.rate = Some(rate + gain);
    (estimate.rate_stderr, estimate.rate_ci95) =
        (Some(stderr), Some([-half_width, half_width].map(|end| rate + gain + end)));
    Some(())
}
