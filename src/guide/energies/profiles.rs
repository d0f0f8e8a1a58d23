//! The guides u = exp Σ φᵢeᵢ with a smooth profile φ, under which every rate keeps its closed form.
//! On a ring no place is special, so u is summed over the shifts of the profile.

use super::local_equilibrium::LocalEquilibrium;
use crate::error::Result;
use crate::guide::stored::{Fitted, Form, SHIFTED};
use crate::guide::survey::{Features, Survey};
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::{Kernel, Waves, kmp_kernel};
use crate::model::Model;
use crate::model::kmp::{Counted, Kmp};
use crate::numeric::linear::solve;
use crate::numeric::math::{add_scaled, dot};
use std::f64::consts::TAU;
use std::sync::Arc;

/// The terms of a profile between reservoirs, and the harmonics of one on a ring.
const DEGREES: usize = 6;
const HARMONICS: usize = 4;
/// An examination costs the square of a ring's length.
const LONGEST_RING: usize = 256;

pub struct Profiles {
    model: Arc<Kmp>,
    /// Each term's label, and its field on each site.
    terms: Vec<(String, Vec<f64>)>,
    shifts: usize,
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
    /// A profile along the first axis of a model with reservoirs, or one that is summed over the shifts of a ring.
    pub fn of(model: Arc<Kmp>, form: &Form) -> Option<Self> {
        let (sites, length) = (model.width(), *model.shape().first()?);
        let term = |label: String, field: &dyn Fn(f64) -> f64| {
            (label, (0..sites).map(|site| field(((site % length) as f64 + 0.5) / length as f64)).collect())
        };
        let (terms, shifts) = match form {
            Form::Full if !model.temperatures.is_empty() => {
                let chebyshev = |degree: usize| {
                    term(format!("energy {degree}"), &|x| libm::cos(degree as f64 * libm::acos(2.0 * x - 1.0)))
                };
                let mut terms = Vec::from_iter((0..DEGREES.min(length)).map(chebyshev));
                // A current through one bond is that through all, but for a step in φ.
                terms.extend(beyond(&terms, &model.heights()[..sites]).map(|rest| ("energy step".into(), rest)));
                (terms, 1)
            }
            Form::Shifted if model.is_a_ring() && (3..=LONGEST_RING).contains(&sites) => {
                let harmonics = (1..=HARMONICS.min((sites - 1) / 2)).flat_map(|n| [(n, "cos", 0.0), (n, "sin", 0.25)]);
                let wave = |(n, name, lag): (usize, &str, f64)| {
                    term(format!("{SHIFTED} {name} {n}"), &|x| libm::cos(TAU * (n as f64 * x - lag)))
                };
                // The first sine would only move the profile along.
                (harmonics.filter(|own| own.0 > 1 || own.1 == "cos").map(wave).collect(), sites)
            }
            _ => return None,
        };
        Some(Self { model, terms, shifts })
    }

    fn fields(&self, fitted: &Fitted) -> Vec<f64> {
        let mut fields = vec![0.0; self.model.width()];
        self.terms
            .iter()
            .zip(&fitted.coefficients)
            .for_each(|(term, &factor)| add_scaled(&mut fields, factor, &term.1));
        fields
    }

    /// For the guide of one shift. `slopes` is given the derivative of V by the field of each site.
    fn survey_shift(&self, waves: &Waves, shift: usize, energies: &[f64], slopes: &mut [f64]) -> Survey {
        let (mut survey, (fields, bonds)) = (Survey::empty(0), &waves.shifts[shift]);
        slopes.fill(0.0);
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
        let shifted = |term: &[f64], values: &[f64]| {
            dot(&term[shift..], values) + dot(&term[..shift], &values[values.len() - shift..])
        };
        survey.features = self.terms.iter().map(|term| shifted(&term.1, energies)).collect();
        survey.gradient = self.terms.iter().map(|term| shifted(&term.1, slopes)).collect();
        survey
    }
}

impl Features for Profiles {
    fn labels(&self) -> Vec<String> {
        self.terms.iter().map(|term| term.0.clone()).collect()
    }

    fn survey(&self, k: f64, fitted: &Fitted, states: &[&[f64]]) -> Result<Vec<Survey>> {
        let waves = Waves::new(self.model.clone(), k, &self.fields(fitted), self.shifts)?;
        let mut slopes = vec![0.0; self.model.width()];
        let of_state = |energies: &&[f64]| {
            let mut all = Survey::empty(self.terms.len());
            for (shift, share) in waves.shares(energies).1 {
                let own = self.survey_shift(&waves, shift, energies, &mut slopes);
                add_scaled(&mut all.features, share, &own.features);
                add_scaled(&mut all.gradient, share, &own.gradient);
                // The shares change with the coefficients too.
                add_scaled(&mut all.gradient, share * own.potential, &own.features);
                all.potential += share * own.potential;
                all.roughness += share * own.roughness;
                (all.rate, all.transitions) = (all.rate + share * own.rate, own.transitions);
            }
            add_scaled(&mut all.gradient, -all.potential, &all.features);
            all.potential += waves.of_sites(energies)?;
            Ok(all)
        };
        states.iter().map(of_state).collect()
    }

    fn survey_cost(&self, transitions: f64) -> f64 {
        self.shifts as f64 * (200.0 + 20.0 * transitions)
    }

    fn kernel(&self, tilted: &Guidable, fitted: &Fitted, _: Acts) -> Result<Box<dyn Kernel>> {
        match self.shifts {
            1 => kmp_kernel(self.model.clone(), tilted.k, Some(self.fields(fitted))),
            shifts => Ok(tilted.in_waves(Waves::new(self.model.clone(), tilted.k, &self.fields(fitted), shifts)?)),
        }
    }

    fn solved(&self, k: f64) -> Option<Fitted> {
        let terms = self.terms.iter().map(|term| &term.1[..]).collect();
        let coefficients = (self.shifts == 1).then(|| LocalEquilibrium { model: &self.model, terms }.fields(k))??;
        Some(Fitted { coefficients, labels: self.labels(), ..Fitted::default() })
    }

    /// A flat profile is at rest in the fit. It starts from the one crest whose steepest slope cancels the tilt.
    fn first_guesses(&self, k: f64, _: &[Vec<f64>], _: bool) -> Vec<Fitted> {
        let mut guess = Fitted { form: Form::Shifted, ..Fitted::default() }.relabelled(self.labels());
        guess.coefficients[0] = (k * self.model.worths.iter().sum::<f64>()).abs() / TAU;
        let carries_energy = self.model.counted == Counted::Energy && guess.coefficients[0] > 0.0;
        Vec::from_iter((self.shifts > 1 && carries_energy).then_some(guess))
    }
}
