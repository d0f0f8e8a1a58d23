//! One epoch, of some N events, of a scheme that selects event by event. The kernel makes the events, and this file
//! applies them to the population.

use super::population::{Dynamics, Population};
use crate::error::Result;
use crate::kernels::{Call, Ending, Epoch, Events, Party};
use rand::Rng;

pub struct Meetings<'a> {
    population: &'a mut Population,
    events: Box<dyn Events + 'a>,
    /// The reference potential c.
    reference: f64,
    until: f64,
    selections: u64,
}

impl<'a> Meetings<'a> {
    pub fn begin(population: &'a mut Population, dynamics: &Dynamics<'a>, until: f64) -> Result<Self> {
        let progress = &mut population.progress;
        let (reference, span) = (dynamics.scheme.reference.unwrap_or(progress.now.potential), until - progress.time);
        let epoch = Epoch { reference, span, uneven: progress.uneven, key: progress.stream.random() };
        let events = dynamics.kernel.events(&population.clones.states, epoch)?;
        Ok(Self { population, events, reference, until, selections: 0 })
    }

    /// `None` when the epoch is over.
    #[inline]
    pub fn mutate_until_a_call(&mut self) -> Result<Option<Call>> {
        let clones = &mut self.population.clones;
        self.events.next_call(&mut clones.states, &mut clones.observables)
    }

    /// Makes `loser` a copy of `winner`.
    #[inline]
    pub fn replace(&mut self, loser: Party, winner: Party) {
        self.population.clones.copy(winner.clone, loser.clone);
        self.events.copied(winner, loser);
        self.selections += u64::from(winner.clone != loser.clone);
    }

    pub fn end(mut self) {
        let Population { clones, progress, .. } = self.population;
        let Ending { sums, total_observable, uneven } = self.events.end(&clones.states, &mut clones.observables);
        let count = clones.len() as f64;
        progress.time =
            if sums.elapsed < self.until - progress.time { progress.time + sums.elapsed } else { self.until };
        progress.jumps += sums.jumps;
        progress.selections += self.selections;
        progress.uneven = uneven;
        progress.now.log_z += self.reference * sums.elapsed + sums.integral / count;
        progress.now.potential = self.reference + sums.total_excess / count;
        progress.now.observable = total_observable / count;
        progress.now.coalescence += 2.0 * self.selections as f64 / (count * count);
    }
}
