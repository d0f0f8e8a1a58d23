//! What a jump, a step or a wait adds to a clone's counts.

use super::ledger::Ledger;
use crate::error::Result;
use crate::expr::Expr;
use crate::measure::channels::Channels;
use crate::model::{Chain, Diffusion, Model, Transition};
use crate::model::{Family, StateFunction};
use crate::numeric::random::{Stream, unit};
use rand::Rng;
use smallvec::SmallVec;
use std::sync::{Arc, OnceLock};

/// The model with one of its observables.
pub struct Observed {
    pub model: Arc<dyn Model>,
    pub channels: Option<Channels>,
    pub term: StateFunction,
    chain: Option<Arc<Chain>>,
    diffusion: Option<Arc<Diffusion>>,
    /// Its factor in the observable that the clones are tilted by.
    pub share: f64,
}

/// A clone's counts are the `watched` observables, and then the jumps of `fluxes` channels.
#[derive(Default)]
pub struct Counter {
    pub observed: Vec<Observed>,
    pub watched: usize,
    pub fluxes: usize,
    ledger: OnceLock<Option<Ledger>>,
}

/// A transition, with the g of each observable.
pub struct Candidate {
    pub channel: usize,
    pub rate: f64,
    pub increments: SmallVec<[f64; 4]>,
}

impl Counter {
    /// `models` has one for each observable, with its share. `rules` are the names of a lattice's rules, as written.
    pub fn new(models: &[(Arc<dyn Model>, f64)], rules: &[String], fluxes: usize) -> Self {
        let observed = |(model, share): &(Arc<dyn Model>, f64)| Observed {
            model: model.clone(),
            channels: Channels::of(model, rules.to_vec()),
            // Only a model that is built for one observable is watched, and every such has its f.
            term: model.clone().state_function().unwrap_or(StateFunction::constant(f64::NAN)),
            chain: if let Family::Chain(chain) = model.family() { Some(chain) } else { None },
            diffusion: model.diffusion(),
            share: *share,
        };
        let watched = if models.len() > 1 { models.len() } else { 0 };
        Self { observed: models.iter().map(observed).collect(), watched, fluxes, ledger: OnceLock::new() }
    }

    pub(super) fn ledger(&self) -> Option<&Ledger> {
        let watched = || Vec::from_iter(self.observed[..self.watched].iter().map(|own| own.model.family()));
        self.ledger.get_or_init(|| Ledger::of(self.observed.first()?.channels.as_ref()?, &watched())).as_ref()
    }

    pub fn counts(&self) -> usize {
        self.watched + self.fluxes
    }

    /// The transitions of [`Channels::each`] that are `wanted`.
    pub fn candidates(
        &self,
        values: &[f64],
        time: f64,
        changes: &[(usize, f64)],
        mut wanted: impl FnMut(&Transition) -> bool,
    ) -> Result<SmallVec<[Candidate; 2]>> {
        let mut found = SmallVec::<[Candidate; 2]>::new();
        for channels in self.observed.iter().filter_map(|own| own.channels.as_ref()) {
            let mut place = 0;
            channels.each(values, time, changes, &mut |channel, own| {
                if wanted(own) {
                    if place == found.len() {
                        found.push(Candidate { channel, rate: own.rate, increments: SmallVec::new() });
                    }
                    found[place].increments.push(own.increment);
                    place += 1;
                }
            })?;
        }
        Ok(found)
    }

    /// The g that the clones are tilted by.
    pub fn tilted_increment(&self, candidate: &Candidate) -> f64 {
        self.observed.iter().zip(&candidate.increments).map(|(own, increment)| own.share * increment).sum()
    }

    /// Counts a jump out of `values` that made `changes` and added `increment` to A_t. Channels that do just the same
    /// are tilted alike, so one of them is drawn by its untilted rate.
    pub fn jump(
        &self,
        (values, time): (&[f64], f64),
        (changes, increment): (&[(usize, f64)], f64),
        stream: &mut Stream,
        counts: &mut [f64],
    ) -> Result<()> {
        let mut found = self.candidates(values, time, changes, |own| {
            let real = own.changes.iter().filter(|&&(place, value)| value != values[place]);
            real.clone().count() == changes.len() && real.clone().all(|change| changes.contains(change))
        })?;
        if found.len() > 1 {
            let miss = |own: &Candidate| (self.tilted_increment(own) - increment).abs();
            let least = found.iter().map(miss).fold(f64::INFINITY, f64::min);
            found.retain(|own| miss(own) <= least + 1e-9 * increment.abs());
            let mut left = unit(stream.random()) * found.iter().map(|own| own.rate).sum::<f64>();
            found.retain(|own| {
                let before = left;
                left -= own.rate;
                before >= 0.0
            });
        }
        if let Some(chosen) = found.last() {
            self.add(chosen, 1.0, counts);
        }
        Ok(())
    }

    pub fn add(&self, candidate: &Candidate, times: f64, counts: &mut [f64]) {
        counts[..self.watched].iter_mut().zip(&candidate.increments).for_each(|(count, own)| *count += times * own);
        if self.fluxes > 0 {
            counts[self.watched + candidate.channel] += times;
        }
    }

    /// Counts one step of a model that moves in steps.
    pub fn step(&self, [before, after]: [&[f64]; 2], time: f64, length: f64, counts: &mut [f64]) -> Result<()> {
        if counts.is_empty() {
            return Ok(());
        }
        let edge =
            self.observed[0].chain.as_ref().and_then(|own| own.graph.edge(before[0] as usize, after[0] as usize));
        for (own, count) in self.observed[..self.watched].iter().zip(&mut *counts) {
            *count += match (own.chain.as_ref().zip(edge), &own.diffusion) {
                (Some((chain, edge)), _) => chain.graph.increments[edge],
                (_, Some(diffusion)) => {
                    let at = |expr: &Expr, values: &[f64], time: f64| {
                        expr.reading(&|slot| values.get(slot).copied().unwrap_or(time))
                    };
                    let mean = |expr: &Expr| 0.5 * (at(expr, before, time) + at(expr, after, time + length));
                    let moved = diffusion.axes.iter().zip(before.iter().zip(after));
                    let along: f64 = moved.map(|(axis, (from, to))| mean(&axis.current) * (to - from)).sum();
                    along + length * mean(&diffusion.state_term)
                }
                _ => own.term.at(after, time + length)?,
            };
        }
        if let Some(edge) = edge.filter(|_| self.fluxes > 0) {
            counts[self.watched + edge] += 1.0;
        }
        Ok(())
    }

    /// The f of each watched observable.
    pub fn terms(&self) -> impl Iterator<Item = &StateFunction> {
        self.observed[..self.watched].iter().map(|own| &own.term)
    }
}
