//! Guides for a phase that unguided clones would leave, such as a frozen one.
//!
//! A fit from nothing would follow its pilots out of the phase. So it starts from a guide that holds them there: the
//! nearest to the eigenvector on a set of states. That falls to 0 at the edge of the set, and so errs towards holding.

use super::descent::{Descent, Tested};
use super::learn::{Learned, Learner, MOST_OVERDRAFT, ORDERED_BUDGET};
use super::pilot::{CLONES, Origin, Pilot, PilotPlan};
use super::stored::{Fitted, Form, Function, Guide};
use super::survey::Features;
use crate::kernels::guided::choose::Acts;
use crate::numeric::linear::solve;
use crate::numeric::math::{add_scaled, dot};
use crate::stats::mean;
use rayon::prelude::*;

/// The states of a regression: so many for each coefficient, and some more.
const STATES: (usize, usize) = (4, 256);
/// It holds back the coefficients that the states do not tell.
const RIDGE: f64 = 1e-5;
/// A guide that leaves less than this share of the jumps must act in them.
const STEERED: f64 = 0.7;
/// The most sites that get a field of their own.
const MOST_PINNED: usize = 200;

/// States with their log u, the likeliest first.
pub struct Samples {
    pub states: Vec<Vec<f64>>,
    pub logs: Vec<f64>,
}

impl Samples {
    /// The forms that may suit them, the cheapest first. Where the states single out some sites, those are tried with
    /// fields of their own.
    pub fn forms(&self) -> Vec<Form> {
        let mut pinned = indexmap::IndexSet::new();
        for state in &self.states {
            pinned.extend((0..state.len()).filter(|&site| state[site] != self.states[0][site]));
        }
        let is_uniform = self.states[0].iter().all(|&value| value == self.states[0][0]);
        let pinned =
            (!is_uniform && !pinned.is_empty()).then(|| Form::Local(pinned.into_iter().take(MOST_PINNED).collect()));
        [Form::Local(Vec::new())].into_iter().chain(pinned).chain([Form::Shifted, Form::Pairs, Form::Full]).collect()
    }
}

impl Learner<'_> {
    /// The nominal nanoseconds of a fit of this form, about a `state`. `None` if the model has no such guides.
    pub fn cost_of(&self, form: &Form, state: &[f64]) -> Option<f64> {
        let features = self.subject.features(form)?;
        Some(3.0 * Descent::least_cost(&*features, features.labels().len(), self.subject.transitions_of(state)))
    }

    /// What one such fit may take in a guided run at this price and σ².
    pub fn allowance(&self, price: f64, noise: f64) -> f64 {
        MOST_OVERDRAFT * self.planned.budget(price, noise).max(ORDERED_BUDGET)
    }

    /// Guides of this form to start from. They keep what the `samples` do not tell from a `simpler` one.
    pub fn guesses(&self, form: &Form, samples: &Samples, simpler: Option<&Learned>) -> Vec<Fitted> {
        let Some(features) = self.subject.features(form) else { return Vec::new() };
        let known = simpler.and_then(|own| {
            own.guide.fitted().filter(|fitted| fitted.form == Form::Local(Vec::new())).zip(Some(&own.pilot))
        });
        let prior = known.map_or(Fitted::default(), |own| own.0.clone()).relabelled(features.labels());
        let prior = Fitted { form: form.clone(), caps: features.caps(&samples.states), ..prior };
        match (form, known) {
            (Form::Shifted, _) => {
                features.first_guesses(self.planned.k, &samples.states[..samples.states.len().min(16)], true)
            }
            // A set is too small to tell terms of long range, so those start by copying the simpler guide.
            (Form::Pairs | Form::Full, Some((fitted, pilot))) => {
                Vec::from_iter(self.samples_of(fitted, pilot).and_then(|own| self.nearest(&*features, prior, &own)))
            }
            _ if samples.states.len() < 2 => Vec::new(),
            _ => Vec::from_iter(self.nearest(&*features, prior, samples)),
        }
    }

    fn samples_of(&self, fitted: &Fitted, pilot: &Pilot) -> Option<Samples> {
        let mut states = pilot.states.clone();
        states.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        states.dedup();
        let rows: Vec<&[f64]> = states.iter().map(Vec::as_slice).collect();
        let surveys = self.subject.features(fitted.form())?.survey(self.planned.k, fitted, &rows).ok()?;
        Some(Samples { logs: surveys.iter().map(|own| dot(&own.features, &fitted.coefficients)).collect(), states })
    }

    /// Least squares for the ratios of u to that of the first state. A state weighs by its rank and not by its chance,
    /// since a way back to the first state may lead through states of any rarity.
    fn nearest(&self, features: &dyn Features, mut fitted: Fitted, samples: &Samples) -> Option<Fitted> {
        let size = fitted.labels.len();
        let states: Vec<&[f64]> = samples.states.iter().take(STATES.0 * size + STATES.1).map(Vec::as_slice).collect();
        let surveys = features.survey(self.planned.k, &fitted, &states).ok()?;
        let centred = |value: &dyn Fn(usize) -> f64| -> Vec<f64> {
            (0..states.len()).map(|rank| (value(rank) - value(0)) / (1.0 + rank as f64).sqrt()).collect()
        };
        let columns: Vec<Vec<f64>> =
            (0..size).map(|feature| centred(&|rank| surveys[rank].features[feature])).collect();
        let misses = centred(&|rank| samples.logs[rank] - dot(&surveys[rank].features, &fitted.coefficients));
        let equation = |(feature, own): (usize, &Vec<f64>)| {
            let mut row: Vec<f64> = columns.iter().chain([&misses]).map(|other| dot(own, other)).collect();
            row[feature] += RIDGE;
            row
        };
        add_scaled(&mut fitted.coefficients, 1.0, &solve(columns.par_iter().enumerate().map(equation).collect()));
        fitted.coefficients.iter().all(|own| own.is_finite()).then_some(fitted)
    }

    /// Improves a `guess` by pilots that start in `states`. `unguided` is a pilot from there without a guide, and `key`
    /// names the random numbers. A *trial* is to show only whether the phase can lead, and gets little work.
    /// `None` if the guess cannot lead a pilot.
    pub fn hold(
        &self,
        guess: Fitted,
        states: &[f64],
        unguided: &Pilot,
        (key, is_trial): (u64, bool),
    ) -> Option<Learned> {
        let (features, plan) = (self.subject.features(guess.form())?, PilotPlan { snapshots: 16, ..self.plan });
        let kernel = features.kernel(self.tilted, &guess, Acts::Jumps).ok()?;
        let most_jumps = 10.0 * unguided.pace * plan.duration * CLONES as f64 + 1e5;
        let first = plan
            .run_pilot(&*kernel, self.planned.k, Origin::States(states), self.planned.stream(key), most_jumps)
            .ok()?;
        let budget = self.allowance(first.pace * kernel.cost(), first.noise) / MOST_OVERDRAFT;
        // Where the guide holds back most jumps, unguided ones would leave the phase at once.
        let plain = &*self.tilted.plain;
        let rate = |values: &Vec<f64>| plain.state(values).map_or(0.0, |state| plain.local_at(&state, 0.0).rate);
        let must_steer = first.pace < STEERED * mean(&Vec::from_iter(first.states.iter().rev().take(CLONES).map(rate)));
        let most = if is_trial { ORDERED_BUDGET } else { f64::INFINITY };
        let descent = Descent { must_steer, most, ..self.descent(&*features, (&first, must_steer), !key) };
        let in_jumps = |pilot: &Pilot| (Acts::Jumps, (pilot.pace + pilot.variance.sqrt()) * kernel.cost());
        let ((acts, price), fitted, pilot) = match self.fit(descent, (guess.clone(), None), budget) {
            Some(Tested { fitted, pilot, flow, prices }) => {
                match prices.best(flow.roughness, flow.wait, pilot.pace, true) {
                    (Acts::Weights, price, _) => ((Acts::Weights, price), fitted, pilot),
                    _ => (in_jumps(&pilot), fitted, pilot),
                }
            }
            None => (in_jumps(&first), guess, first),
        };
        let guide = Guide {
            function: Function::Fitted(fitted),
            used: !features.unbounded().into_iter().any(|place| pilot.runs_away(place)),
            variance_before: Some(unguided.variance),
            variance_after: Some(pilot.variance),
            acts,
            price: Some(price),
            ..Guide::default()
        };
        guide.used.then_some(Learned { guide, pilot, is_narrow: true })
    }
}
