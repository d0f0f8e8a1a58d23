//! The profile φ of a guide between reservoirs, with no pilot. It relaxes in a time of the length squared, which no
//! pilot lasts.
//!
//! Let the energies be independent and exponential, with the means Tᵢ. The mean of V_u is then
//!
//! ```text
//! H(φ, T) = Σ_bonds Ŵ·log z/(z − 1) + k·E f − constant,    z = (1 − θ·T_first)·(1 + θ·T_second)
//! ```
//!
//! Where ∂H/∂φ = 0, the guided jumps keep that profile T. Where ∂H/∂T = 0, its slow waves leave V_u as it is.

use crate::kernels::Bond;
use crate::model::Model;
use crate::model::kmp::Kmp;
use crate::numeric::decay::smooth_mean;
use crate::numeric::linear::solve;
use crate::numeric::math::{add_scaled, dot, exp};
use crate::stats::mean;
use crate::tilt::Tilt;

/// Newton's method follows the solution from k = 0 in so many stages, with so many steps in each.
const STAGES: u32 = 8;
const STEPS: usize = 4;
/// Of a coefficient, in its natural unit, for a difference quotient.
const NUDGE: f64 = 1e-7;

/// φ and T are both sums of the `terms`, the first of which is 1 on every site.
pub struct LocalEquilibrium<'a> {
    pub model: &'a Kmp,
    pub terms: Vec<&'a [f64]>,
}

impl LocalEquilibrium<'_> {
    fn profile(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut profile = vec![0.0; self.model.width()];
        self.terms.iter().zip(coefficients).for_each(|(term, &factor)| add_scaled(&mut profile, factor, term));
        profile
    }

    /// The derivative of a site's mean f by its temperature.
    fn slope_of_term(&self, site: usize, temperature: f64) -> f64 {
        let term = |x: f64| self.model.site_term(site, x * temperature).unwrap_or(f64::NAN) * (x - 1.0) * exp(-x);
        let piece = |ends: &[f64]| (ends[1] - ends[0]) * smooth_mean(|v| term(ends[0] + v * (ends[1] - ends[0])));
        [0.0, 1.0, 3.0, 8.0, 20.0].windows(2).map(piece).sum::<f64>() / temperature
    }

    /// The derivatives of H by the coefficients of φ and then of T. `None` where H is infinite.
    fn gradient(&self, k: f64, coefficients: &[f64]) -> Option<Vec<f64>> {
        let (of_fields, of_means) = coefficients.split_at(self.terms.len());
        let means = [self.profile(of_means), self.model.temperatures.clone()].concat();
        let (mut by_field, mut by_mean) = (vec![0.0; means.len()], vec![0.0; means.len()]);
        for bond in Bond::all(self.model, &Tilt::new(k), Some(&self.profile(of_fields))).ok()? {
            let ([first, second], theta) = (bond.ends.map(|end| end as usize), bond.theta);
            let (given, taken) = (1.0 - theta * means[first], 1.0 + theta * means[second]);
            (given > 0.0 && taken > 0.0 && means[second] > 0.0).then_some(())?;
            let by_z = -bond.tilted.rate * smooth_mean(|v| v / (1.0 + (given * taken - 1.0) * v).powi(2));
            let by_theta = by_z * (means[second] * given - means[first] * taken);
            by_field[first] -= by_theta;
            by_field[second] += by_theta;
            by_mean[first] -= by_z * theta * taken;
            by_mean[second] += by_z * theta * given;
        }
        for site in (0..self.model.width()).filter(|_| self.model.has_state_term()) {
            by_mean[site] += k * self.slope_of_term(site, means[site]);
        }
        Some([by_field, by_mean].iter().flat_map(|by_site| self.terms.iter().map(|term| dot(term, by_site))).collect())
    }

    /// The coefficients of φ.
    pub fn fields(&self, k: f64) -> Option<Vec<f64>> {
        let (size, temperature) = (self.terms.len(), mean(&self.model.temperatures));
        let mut coefficients = vec![0.0; 2 * size];
        coefficients[size] = temperature;
        for k in (0..=STAGES).flat_map(|stage| [k * f64::from(stage) / f64::from(STAGES); STEPS]) {
            let gradient = self.gradient(k, &coefficients)?;
            // The Hessian is symmetric, so each of its columns serves as a row.
            let row = |place: usize| {
                let (mut nudged, nudge) =
                    (coefficients.clone(), NUDGE * temperature.powi(if place < size { -1 } else { 1 }));
                nudged[place] += nudge;
                let slopes =
                    self.gradient(k, &nudged)?.into_iter().zip(&gradient).map(|(new, old)| (new - old) / nudge);
                Some(slopes.chain([gradient[place]]).collect())
            };
            let step = solve((0..2 * size).map(row).collect::<Option<_>>()?);
            add_scaled(&mut coefficients, -1.0, &step);
        }
        self.gradient(k, &coefficients).map(|_| coefficients[..size].to_vec())
    }
}
