//! The guides u = exp Σ φᵢeᵢ with a smooth profile φ, under which every rate keeps its closed form.

use super::local_equilibrium::LocalEquilibrium;
use crate::error::Result;
use crate::guide::stored::Fitted;
use crate::guide::survey::{Features, Survey};
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::{Bond, Kernel, kmp_kernel};
use crate::model::Model;
use crate::model::kmp::Kmp;
use crate::numeric::linear::solve;
use crate::numeric::math::{add_scaled, dot};
use crate::tilt::Tilt;
use std::sync::Arc;

/// The terms of a profile.
const DEGREES: usize = 6;

pub struct Profiles {
    model: Arc<Kmp>,
    /// Each term's label, and its field on each site.
    terms: Vec<(String, Vec<f64>)>,
}

/// What no sum of the `terms` holds of a `profile`, unless that is only rounding.
fn beyond(terms: &[(String, Vec<f64>)], profile: &[f64]) -> Option<Vec<f64>> {
    let row = |own: &[f64]| terms.iter().map(|other| dot(own, &other.1)).chain([dot(own, profile)]).collect();
    let mut rest = profile.to_vec();
    for (term, factor) in terms.iter().zip(solve(terms.iter().map(|term| row(&term.1)).collect())) {
        add_scaled(&mut rest, -factor, &term.1);
    }
    (dot(&rest, &rest) > 1e-12 * dot(profile, profile)).then_some(rest)
}

impl Profiles {
    /// A profile along the first axis of a model with reservoirs.
    pub fn of(model: Arc<Kmp>) -> Option<Self> {
        let (sites, length) = (model.width(), *model.shape().first().filter(|_| !model.temperatures.is_empty())?);
        let chebyshev = |degree: usize| {
            let places = (0..sites).map(|site| ((site % length) as f64 + 0.5) / length as f64);
            (format!("energy {degree}"), places.map(|x| libm::cos(degree as f64 * libm::acos(2.0 * x - 1.0))).collect())
        };
        let mut terms = Vec::from_iter((0..DEGREES.min(length)).map(chebyshev));
        // A current through one bond is that through all, but for a step in φ.
        terms.extend(beyond(&terms, &model.heights()[..sites]).map(|rest| ("energy step".into(), rest)));
        Some(Self { model, terms })
    }

    fn fields(&self, fitted: &Fitted) -> Vec<f64> {
        let mut fields = vec![0.0; self.model.width()];
        self.terms
            .iter()
            .zip(&fitted.coefficients)
            .for_each(|(term, &factor)| add_scaled(&mut fields, factor, &term.1));
        fields
    }

    /// Apart from f.
    fn survey_bonds(&self, fields: &[f64], bonds: &[Bond], energies: &[f64]) -> Survey {
        // The derivative of V by the field of each site.
        let (mut survey, mut slopes) = (Survey::empty(0), vec![0.0; fields.len()]);
        for bond in bonds {
            let square = bond.mean_square(energies);
            let (nudge, excess) = (1e-6 / (square.sqrt() + 1e-100), bond.excess(bond.theta, energies));
            let slope = bond.tilted.rate * (excess - bond.excess(bond.theta - nudge, energies)) / nudge;
            let mut rise = 0.0;
            for (end, sign) in
                bond.ends.map(|end| end as usize).into_iter().zip([-1.0, 1.0]).filter(|own| own.0 < fields.len())
            {
                slopes[end] += sign * slope;
                rise += sign * fields[end];
            }
            let local = bond.local(excess);
            survey.add_transition(local.rate, rise * square.sqrt());
            survey.potential += local.potential;
        }
        survey.features = self.terms.iter().map(|term| dot(&term.1, energies)).collect();
        survey.gradient = self.terms.iter().map(|term| dot(&term.1, &slopes)).collect();
        survey
    }
}

impl Features for Profiles {
    fn labels(&self) -> Vec<String> {
        self.terms.iter().map(|term| term.0.clone()).collect()
    }

    fn survey(&self, k: f64, fitted: &Fitted, states: &[&[f64]]) -> Result<Vec<Survey>> {
        let (tilt, fields) = (Tilt::new(k), self.fields(fitted));
        let bonds = Bond::all(&self.model, &tilt, Some(&fields))?;
        let of_state = |energies: &&[f64]| {
            let mut survey = self.survey_bonds(&fields, &bonds, energies);
            survey.potential += tilt.state_term(self.model.term_of_all(energies)?)?;
            Ok(survey)
        };
        states.iter().map(of_state).collect()
    }

    fn survey_cost(&self, transitions: f64) -> f64 {
        200.0 + 20.0 * transitions
    }

    fn kernel(&self, tilted: &Guidable, fitted: &Fitted, _: Acts) -> Result<Box<dyn Kernel>> {
        kmp_kernel(self.model.clone(), tilted.k, Some(self.fields(fitted)))
    }

    fn solved(&self, k: f64) -> Option<Fitted> {
        let terms = self.terms.iter().map(|term| &term.1[..]).collect();
        let coefficients = LocalEquilibrium { model: &self.model, terms }.fields(k)?;
        Some(Fitted { coefficients, labels: self.labels(), ..Fitted::default() })
    }
}
