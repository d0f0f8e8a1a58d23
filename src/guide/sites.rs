//! The features of a lattice or a network, and their speeds under a guide.

use super::separation::first_profiles;
use super::stored::Fitted;
use super::survey::{Features, Survey};
use super::terms::Terms;
use crate::error::{Error, Result};
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::guided::function::{ChannelChanges, SiteFunction};
use crate::kernels::guided::shifts::{ShiftSum, Shifted, Tally, with_old_values};
use crate::kernels::{Kernel, Nearby, cpu};

use crate::model::{JumpModel, Model};
use crate::numeric::math::{add_scaled, exp};
use crate::tilt::{LogGuide, Tilt};
use rayon::prelude::*;
use std::sync::Arc;

/// States whose pair terms are summed side by side.
const TOGETHER: usize = 32;

/// For each state of a group: the value of a channel or a feature, and its speed.
type Motion = [[f64; TOGETHER]; 2];

pub struct OnSites {
    pub model: Arc<dyn Model>,
    pub terms: Terms,
}

impl OnSites {
    /// All of one state's survey but for the terms that follow from its channels and their speeds, which go to its
    /// `lane` of `channels`.
    fn survey_state(
        &self,
        (jumps, tilt): (&dyn JumpModel, &Tilt),
        (function, sum): (&SiteFunction, Option<&ShiftSum>),
        values: &[f64],
        lane: usize,
        channels: &mut [Motion],
    ) -> Result<Survey> {
        let (terms, mut cache) = (&self.terms, vec![0.0; function.cache_length()]);
        let (mut survey, mut patterns) = (Survey::empty(terms.labels.len()), vec![[0.0; 2]; terms.patterns.len()]);
        function.fill_cache(values, &mut cache);
        function.each_channel(values, |channel, value| channels[channel][0][lane] = value);
        function.patterns_in(&cache).iter().for_each(|&pattern| patterns[pattern as usize][0] += 1.0);
        let (mut escape, mut tally) = (0.0, sum.map(|sum| Tally::new(sum, values)));
        let state_term = jumps.all_transitions(values, 0.0, &mut |step| {
            let mut shifts = tally.as_mut().map(|tally| (tally, with_old_values(values, step.changes)));
            let of_sum = shifts.as_mut().map_or(0.0, |(tally, changes)| tally.propose(changes));
            let log_ratio = function.log_ratio(values, step.changes, &cache) + of_sum;
            let rate = step.rate * exp((tilt.k * step.increment + log_ratio).min(100.0));
            shifts.into_iter().for_each(|(tally, changes)| tally.add(&changes, rate));
            survey.add_transition(rate, log_ratio);
            escape += step.rate;
            let mut changed = ChannelChanges::new();
            function.channel_changes(values, step.changes, &mut changed);
            for (place, &(channel, by)) in changed.iter().enumerate() {
                channels[channel][1][lane] += rate * by;
                for &(other, own) in &changed[..=place] {
                    terms.product(channel, other, &mut |feature, weight| {
                        survey.gradient[feature] += weight * rate * by * own
                    });
                }
            }
            function.each_new_pattern(values, step.changes, &cache, |_, old, new| {
                patterns[old][1] -= rate;
                patterns[new][1] += rate;
            });
        })?;
        survey.potential = survey.rate - escape + tilt.k * state_term;
        for (features, [count, speed]) in terms.patterns.iter().zip(patterns) {
            for &feature in features {
                survey.features[feature] += count;
                survey.gradient[feature] += speed;
            }
        }
        let profile = tally.map_or_else(Vec::new, |tally| tally.finish(values));
        for &(channel, feature, weight) in &terms.shifted {
            survey.features[feature] += weight * profile[channel][0];
            survey.gradient[feature] += weight * profile[channel][1];
        }
        Ok(survey)
    }

    /// The one-body and pair terms of each feature, for a group of states.
    fn sum_terms(&self, channels: &[Motion]) -> Vec<Motion> {
        let (terms, mut sums) = (&self.terms, vec![[[0.0; TOGETHER]; 2]; self.terms.labels.len()]);
        let mut row: Vec<(usize, usize, f64)> = Vec::new();
        for &(channel, feature, weight) in &terms.singles {
            let pairs = sums[feature].as_flattened_mut().iter_mut().zip(channels[channel].as_flattened());
            pairs.for_each(|(sum, own)| *sum += weight * own);
        }
        for (later, [value, speed]) in channels.iter().enumerate().filter(|_| !terms.products.is_empty()) {
            row.clear();
            (0..=later).for_each(|earlier| {
                terms.product(later, earlier, &mut |feature, weight| row.push((earlier, feature, weight)))
            });
            cpu::wide(
                #[inline(always)]
                |_| {
                    for &(earlier, feature, weight) in &row {
                        let ([other, its_speed], [sum, change]) = (&channels[earlier], &mut sums[feature]);
                        for lane in 0..TOGETHER {
                            sum[lane] += weight * value[lane] * other[lane];
                            change[lane] += weight * (speed[lane] * other[lane] + value[lane] * its_speed[lane]);
                        }
                    }
                },
            );
        }
        sums
    }
}

impl Features for OnSites {
    fn labels(&self) -> Vec<String> {
        self.terms.labels.iter().cloned().collect()
    }

    fn caps(&self, states: &[Vec<f64>]) -> Vec<f64> {
        let cap = |place: usize| (1.5 * states.iter().map(|state| state[place]).fold(0.0, f64::max)).ceil() + 5.0;
        (0..self.model.width()).filter(|_| self.terms.is_capped).map(cap).collect()
    }

    fn survey(&self, k: f64, fitted: &Fitted, states: &[&[f64]]) -> Result<Vec<Survey>> {
        let jumps = self.model.jumps().ok_or_else(|| Error::run("the model does not list its transitions"))?;
        let (tilt, function, sum) = (Tilt::new(k), self.terms.function(fitted), self.terms.shift_sum(fitted));
        let of_group = |states: &[&[f64]]| {
            let mut channels = vec![[[0.0; TOGETHER]; 2]; self.terms.basis.size()];
            let of_state = |(lane, values): (usize, &&[f64])| {
                self.survey_state((jumps, &tilt), (&function, sum.as_ref()), values, lane, &mut channels)
            };
            let mut surveys = states.iter().enumerate().map(of_state).collect::<Result<Vec<Survey>>>()?;
            for (feature, [sums, changes]) in self.sum_terms(&channels).iter().enumerate() {
                for (survey, (sum, change)) in surveys.iter_mut().zip(sums.iter().zip(changes)) {
                    survey.features[feature] += sum;
                    survey.gradient[feature] += change;
                }
            }
            Ok(surveys)
        };
        Ok(states.par_chunks(TOGETHER).map(of_group).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    fn survey_cost(&self, transitions: f64) -> f64 {
        let (basis, has_pairs) = (&self.terms.basis, !self.terms.products.is_empty());
        let members = basis.memberships.iter().map(Vec::len).max().unwrap_or(0) as f64;
        let pairs = if has_pairs { 0.5 * (basis.size() * basis.size()) as f64 } else { 0.0 };
        let sites = if self.terms.shifted.is_empty() { 0.0 } else { basis.sites as f64 };
        let shifts = sites * (0.5 * sites + 3.0 * transitions);
        500.0 + pairs + shifts + 25.0 * basis.sites as f64 + transitions * (70.0 + 12.0 * members)
    }

    fn kernel(&self, tilted: &Guidable, fitted: &Fitted, acts: Acts) -> Result<Box<dyn Kernel>> {
        let function = self.terms.function(fitted);
        if let Some(sum) = self.terms.shift_sum(fitted) {
            return tilted.shifted(Shifted { sum, rest: function }, acts);
        }
        let function = if self.terms.is_of_strip { function } else { function.without_idle_clusters() };
        match fitted.nearby.filter(|_| acts == Acts::Both) {
            Some(nearby) => tilted.split(&function, nearby),
            None => tilted.under(function, self.terms.is_of_strip, acts),
        }
    }

    fn nearby(&self, k: f64, fitted: &Fitted, states: &[Vec<f64>]) -> Option<(Nearby, f64)> {
        let lattice = self.model.lattice().filter(|_| self.terms.shifted.is_empty());
        let lattice = lattice
            .filter(|lattice| lattice.top == Some(1) && !lattice.has_counts && !lattice.geometry().is_directed())?;
        let (function, geometry, mut sums) = (self.terms.function(fitted), lattice.geometry(), [[0.0; 3]; 3]);
        let mut cache = vec![0.0; function.cache_length()];
        for values in states {
            function.fill_cache(values, &mut cache);
            let listed = lattice.all_transitions(values, 0.0, &mut |step| {
                let amounts: Vec<_> = step.changes.iter().map(|&(site, new)| (site, new - values[site])).collect();
                let [sites, bonds] =
                    Nearby::changes(geometry, &amounts, &|input| input.given(geometry, |site| values[site]));
                let changes = [sites, bonds, function.log_ratio(values, step.changes, &cache)];
                let weight = step.rate * exp((k * step.increment + changes[2]).min(100.0)) / states.len() as f64;
                sums.iter_mut().zip(changes).for_each(|(row, own)| add_scaled(row, weight * own, &changes));
            });
            listed.ok()?;
        }
        // Least squares, with a ridge for a sum that no jump changes.
        let [[a, b, p], [_, d, q], [_, _, whole]] = sums;
        let (a, d) = (a + 1e-6 * (a + d), d + 1e-6 * (a + d));
        let nearby = Nearby { field: (d * p - b * q) / (a * d - b * b), coupling: (a * q - b * p) / (a * d - b * b) };
        let left = whole - nearby.field * p - nearby.coupling * q;
        left.is_finite().then_some((nearby, left.max(0.0)))
    }

    fn first_guesses(&self, k: f64, states: &[Vec<f64>], are_ordered: bool) -> Vec<Fitted> {
        let profiles =
            self.model.lattice().map_or_else(Vec::new, |lattice| first_profiles(&lattice, k, states, are_ordered));
        profiles.iter().map(|profile| self.terms.with_profile(profile)).collect()
    }

    fn unbounded(&self) -> Vec<usize> {
        self.terms.unbounded.clone()
    }
}
