//! The features that a program's own jump process offers.

use super::stored::Fitted;
use super::survey::{Features, Survey};
use crate::error::{Error, Result};
use crate::kernels::Kernel;
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::model::Model;
use crate::numeric::math::{add_scaled, dot, exp};
use crate::tilt::LogGuide;
use std::sync::Arc;

type Describe = dyn Fn(&[f64]) -> Vec<f64> + Send + Sync;

#[derive(Clone)]
pub struct Offered {
    model: Arc<dyn Model>,
    features: Arc<Describe>,
    coefficients: Vec<f64>,
}

impl Offered {
    pub fn new(model: &Arc<dyn Model>, features: impl Fn(&[f64]) -> Vec<f64> + Send + Sync + 'static) -> Self {
        let coefficients = vec![0.0; features(&model.some_start()).len()];
        Self { model: model.clone(), features: Arc::new(features), coefficients }
    }

    /// In the state that `changes` lead to. Too few or too many count as not finite.
    fn features_after(&self, values: &[f64], changes: &[(usize, f64)]) -> Vec<f64> {
        let mut state = values.to_vec();
        changes.iter().for_each(|&(place, value)| state[place] = value);
        let (features, count) = ((self.features)(&state), self.coefficients.len());
        if features.len() == count { features } else { vec![f64::NAN; count] }
    }
}

impl Features for Offered {
    fn labels(&self) -> Vec<String> {
        (0..self.coefficients.len()).map(|feature| format!("feature {feature}")).collect()
    }

    fn survey(&self, k: f64, fitted: &Fitted, states: &[&[f64]]) -> Result<Vec<Survey>> {
        let of_state = |values: &&[f64]| {
            let (mut survey, mut escape) = (Survey::empty(self.coefficients.len()), 0.0);
            survey.features = self.features_after(values, &[]);
            let jumps = self.model.jumps().ok_or_else(|| Error::run("the model does not list its transitions"))?;
            let state_term = jumps.all_transitions(values, 0.0, &mut |step| {
                let mut change = self.features_after(values, step.changes);
                add_scaled(&mut change, -1.0, &survey.features);
                let log_ratio = dot(&change, &fitted.coefficients);
                let rate = step.rate * exp((k * step.increment + log_ratio).min(100.0));
                survey.add_transition(rate, log_ratio);
                add_scaled(&mut survey.gradient, rate, &change);
                escape += step.rate;
            })?;
            survey.potential = survey.rate - escape + k * state_term;
            if survey.gradient.iter().all(|own| own.is_finite()) {
                return Ok(survey);
            }
            Err(Error::input(format!(
                "the features are not finite, or not equally many, at or beside the state {values:?}"
            )))
        };
        states.iter().map(of_state).collect()
    }

    fn survey_cost(&self, transitions: f64) -> f64 {
        200.0 + transitions * self.cost()[1]
    }

    fn kernel(&self, tilted: &Guidable, fitted: &Fitted, acts: Acts) -> Result<Box<dyn Kernel>> {
        tilted.by_listing(Arc::new(Self { coefficients: fitted.coefficients.clone(), ..self.clone() }), acts)
    }
}

/// The cache holds log u.
impl LogGuide for Offered {
    fn cache_length(&self) -> usize {
        1
    }

    fn fill_cache(&self, values: &[f64], cache: &mut [f64]) {
        self.update_cache(values, &[], cache);
    }

    fn update_cache(&self, values: &[f64], changes: &[(usize, f64)], cache: &mut [f64]) {
        cache[0] = dot(&self.features_after(values, changes), &self.coefficients);
    }

    fn log_guide(&self, _: &[f64], cache: &[f64]) -> f64 {
        cache[0]
    }

    fn log_ratio(&self, values: &[f64], changes: &[(usize, f64)], cache: &[f64]) -> f64 {
        dot(&self.features_after(values, changes), &self.coefficients) - cache[0]
    }

    fn cost(&self) -> [f64; 2] {
        [50.0 + 2.0 * (self.model.width() + self.coefficients.len()) as f64; 2]
    }
}
