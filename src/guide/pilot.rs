//! A pilot run: a small, short-lived population that supplies states to the fit and measures what a guide gains.

use crate::engine::{Alone, Dynamics, Population, Scheme};
use crate::error::{Error, Result};
use crate::kernels::Kernel;
use crate::model::{Clock, Model};
use crate::numeric::random::Stream;
use crate::stats::{Measured, mean, variance};

pub const CLONES: usize = 64;
const SNAPSHOTS: usize = 32;
/// Parts of the time after the burn-in, whose scatter gives the error of the growth.
const BLOCKS: usize = 8;
/// The least that a step of the population costs, in jumps.
const STEP_IN_JUMPS: f64 = 16.0;

#[derive(Clone)]
pub struct Pilot {
    /// Snapshot after snapshot of all clones.
    pub states: Vec<Vec<f64>>,
    /// Var V over those states.
    pub variance: f64,
    /// The growth of the weights' variance in unit time: σ², less what is inherited across resamplings.
    pub noise: f64,
    /// Jumps of one clone in unit time.
    pub pace: f64,
    /// All its jumps.
    pub jumps: f64,
    /// Its estimate of Λ.
    pub growth: Measured,
    pub duration: f64,
    /// The time between snapshots.
    pub spacing: f64,
}

/// Where a pilot's clones start.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    InitialLaw,
    /// In these states, which stand one after another, in turn.
    States(&'a [f64]),
    /// In the last snapshot of an earlier pilot.
    After(&'a Pilot),
    /// The same, but every other clone in the first snapshot of the second.
    Anchored(&'a Pilot, &'a Pilot),
}

/// What all pilots of one fit share.
#[derive(Clone, Copy)]
pub struct PilotPlan<'a> {
    pub model: &'a dyn Model,
    /// Its first fifth is a burn-in, and the snapshots divide the rest.
    pub duration: f64,
    pub snapshots: usize,
    pub stop: &'a (dyn Fn() -> bool + Sync),
}

impl<'a> PilotPlan<'a> {
    pub fn new(model: &'a dyn Model, duration: f64, stop: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self { model, duration, snapshots: SNAPSHOTS, stop }
    }

    /// The jumps in unit time at the start, and the time in which a clone makes enough of them for any pilot.
    pub fn pace_and_longest(model: &dyn Model, kernel: &dyn Kernel) -> Result<(f64, f64)> {
        let pace = kernel.local_at(&kernel.state(&model.some_start())?, 0.0).rate;
        Ok((pace, Self::ample_jumps(model) / pace))
    }

    pub fn ample_jumps(model: &dyn Model) -> f64 {
        2000.0 + 30.0 * model.width() as f64
    }

    /// The nominal nanoseconds of a pilot apart from its jumps.
    pub fn overhead(&self) -> f64 {
        (CLONES * self.model.width()) as f64 * (30.0 + 4.0 * self.snapshots as f64)
    }

    pub fn spaced(&self, spacing: f64, snapshots: usize) -> Self {
        Self { duration: spacing * (snapshots + snapshots.div_ceil(4)) as f64, snapshots, ..*self }
    }

    /// Fails past `most_jumps`, and when stopped.
    pub fn run_pilot(
        &self,
        kernel: &dyn Kernel,
        k: f64,
        origin: Origin,
        stream: Stream,
        most_jumps: f64,
    ) -> Result<Pilot> {
        let dynamics =
            Dynamics { model: self.model, kernel, tilted: kernel, k, scheme: Scheme::RESAMPLE, ranks: &Alone };
        let mut population = Population::start_from(&dynamics, CLONES, stream, &|slot, stream, values| match origin {
            Origin::InitialLaw => self.model.start(stream, values),
            Origin::States(all) => values.copy_from_slice(&all[slot * values.len() % all.len()..][..values.len()]),
            Origin::Anchored(_, anchor) if slot % 2 == 0 => values.copy_from_slice(&anchor.states[slot]),
            Origin::After(pilot) | Origin::Anchored(pilot, _) => {
                values.copy_from_slice(&pilot.states[pilot.states.len() - CLONES + slot])
            }
        })?;
        // As a run does, whose fate this pilot is to tell.
        if matches!(origin, Origin::InitialLaw)
            && !population.clones.start_guides.is_empty()
            && !self.model.has_sectors()
        {
            population.weigh_start(&dynamics)?;
        }
        let (snapshots, settling) = (self.snapshots, self.snapshots.div_ceil(4));
        let stretch = self.duration / (settling + snapshots) as f64;
        let whole = if self.model.clock() == Clock::Discrete { Some(1.0) } else { self.model.period() };
        let stretch = whole.map_or(stretch, |whole| (stretch / whole).ceil() * whole);
        let (mut states, mut potentials, mut marks) = (Vec::new(), Vec::new(), Vec::new());
        let mut steps = 0.0;
        for done in 1..=settling + snapshots {
            let until = stretch * done as f64;
            // Snapshots carry no weights, so a guide in the weights must be examined at each.
            population.progress.interval = population.progress.interval.min(stretch);
            while population.progress.time < until {
                population.step(&dynamics, until)?;
                // Where V is huge, the steps shrink to nothing and no clone jumps.
                steps += 1.0;
                if (self.stop)() || (population.progress.jumps as f64).max(steps * STEP_IN_JUMPS) > most_jumps {
                    return Err(Error::run("the pilot run was cut short"));
                }
            }
            if done >= settling {
                let sample = population.measure(&dynamics)?;
                marks.push((
                    CLONES as f64 * (sample.coalescence + 1.0 / sample.effective),
                    population.progress.jumps as f64,
                    sample.log_z,
                ));
            }
            if done > settling {
                potentials.extend(kernel.potentials(&population.clones.states, until)?);
                states
                    .extend((0..CLONES).map(|clone| kernel.values(dynamics.packing(), population.clones.state(clone))));
            }
        }
        let (first, last, watched) = (marks[0], marks[snapshots], stretch * snapshots as f64);
        // Over the whole pilot too, since the weights' variance can shrink by chance after the burn-in.
        let noise = ((last.0 - first.0) / watched).max(0.25 * (last.0 - 1.0) / self.duration).max(0.0);
        let count = BLOCKS.min(snapshots);
        let growth = |block: usize| {
            let [from, to] = [block, block + 1].map(|end| end * snapshots / count);
            (marks[to].2 - marks[from].2) / (stretch * (to - from) as f64)
        };
        let blocks: Vec<f64> = (0..count).map(growth).collect();
        Ok(Pilot {
            growth: Measured::of(&blocks),
            states,
            variance: variance(&potentials),
            noise,
            pace: (last.1 - first.1) / watched / CLONES as f64,
            jumps: last.1,
            duration: stretch * (settling + snapshots) as f64,
            spacing: stretch,
        })
    }
}

impl Pilot {
    /// The states of its last snapshot, one after another.
    pub fn last_states(&self) -> Vec<f64> {
        self.states[self.states.len() - CLONES..].concat()
    }

    pub fn stderr(&self) -> f64 {
        self.growth.stderr.unwrap_or(0.0)
    }

    /// σ², as the scatter of its growth shows it.
    pub fn measured_noise(&self) -> f64 {
        self.stderr().powi(2) * 0.8 * self.duration * CLONES as f64
    }

    /// The same with at most so many snapshots, evenly spaced, of which the last is its own.
    pub fn thinned(&self, most: usize) -> Self {
        let snapshots = self.states.rchunks(CLONES).step_by((self.states.len() / CLONES).div_ceil(most));
        Self { states: snapshots.rev().flatten().cloned().collect(), ..*self }
    }

    /// Whether it grows faster than `other` by so many standard errors.
    pub fn outgrows(&self, other: &Self, errors: f64) -> bool {
        self.growth.value - other.growth.value
            > errors * self.stderr().hypot(other.stderr()) + 1e-9 * other.growth.value.abs()
    }

    /// A value that Λ is all but sure to exceed: below nearly all the V that this pilot saw, or was too short to see.
    pub fn least_growth(&self) -> f64 {
        self.growth.value - 3.0 * self.variance.sqrt() - 4.0 * self.stderr() - 1.0 / self.duration
    }

    /// Whether its guide has misled this pilot: V varies far more, or is far lower, than in `sound` at the same k.
    pub fn strays_from(&self, sound: &Self) -> bool {
        self.variance > 10.0 * sound.variance || self.growth.value < sound.least_growth()
    }

    /// Whether the mean square of this value grows from each quarter of the pilot to the next, and by much.
    pub fn runs_away(&self, place: usize) -> bool {
        let origin = mean(&self.states[..CLONES].iter().map(|state| state[place]).collect::<Vec<_>>());
        let spread = |states: &[Vec<f64>]| states.iter().map(|state| (state[place] - origin).powi(2)).sum::<f64>();
        let quarters: Vec<f64> = self.states.chunks_exact(self.states.len() / 4).map(spread).collect();
        quarters.is_sorted() && quarters[3] > 2.0 * quarters[0]
    }
}
