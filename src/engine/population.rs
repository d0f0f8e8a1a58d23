//! One population: its start, and its means at one time.

use super::clones::Clones;
use super::ranks::{Partition, Ranks};
use super::sample::Sample;
use super::scheme::{Scheme, Selection};
use super::weights::Sums;
use crate::error::Result;
use crate::kernels::Kernel;
use crate::model::{Model, Packing};
use crate::numeric::random::{self, Stream};
use rand::Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The standard deviation of ∫V that an adaptive interval aims at. A shorter interval costs more checks of the weights,
/// and a longer one lets them grow uneven.
pub const LOG_FACTOR_SPREAD: f64 = 0.3;

/// All that stays the same while a population evolves.
#[derive(Clone, Copy)]
pub struct Dynamics<'a> {
    pub model: &'a dyn Model,
    /// What the clones follow: the tilted model, or for direct sampling the original one.
    pub kernel: &'a dyn Kernel,
    /// The tilted model, whose potential is reported.
    pub tilted: &'a dyn Kernel,
    pub k: f64,
    pub scheme: Scheme,
    pub ranks: &'a dyn Ranks,
}

/// The state of a population apart from its clones; the same on every rank.
#[derive(Clone, Serialize, Deserialize)]
pub struct Progress {
    pub time: f64,
    pub jumps: u64,
    pub selections: u64,
    pub now: Sample,
    pub stream: Stream,
    /// log Z_t at the last resampling: with a clone's own log-weight, the log of N times its share of Z_t.
    pub settled_log_z: f64,
    pub interval: f64,
    /// Whether the clones' rates differed widely in the last epoch.
    pub uneven: bool,
    #[serde(default)]
    pub mixed: Mixed,
}

/// The mixed estimator of a guide in the weights.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Mixed {
    /// The weighted mean of V_u at each examination, times the time until the next.
    pub integral: f64,
    /// The time and the jumps since the last examination.
    pub elapsed: f64,
    pub jumps: f64,
}

impl Dynamics<'_> {
    pub fn packing(&self) -> Packing {
        Packing::of(self.model)
    }
}

pub struct Population {
    pub clones: Clones,
    pub progress: Progress,
    pub(super) partition: Partition,
    pub(super) weights: Vec<f64>,
    pub(super) potentials: Vec<f64>,
}

impl Population {
    /// `count` clones from the initial law.
    pub fn start(dynamics: &Dynamics, count: usize, stream: Stream) -> Result<Self> {
        Self::start_from(dynamics, count, stream, &|_, stream, values| dynamics.model.start(stream, values))
    }

    /// `count` clones whose values `draw` gives, slot by slot.
    pub fn start_from(
        dynamics: &Dynamics,
        count: usize,
        mut stream: Stream,
        draw: &(dyn Fn(usize, &mut Stream, &mut [f64]) + Sync),
    ) -> Result<Self> {
        let (kernel, partition) = (dynamics.kernel, Partition::new(count));
        let (slots, words, key) = (partition.share(dynamics.ranks), kernel.words(), stream.random());
        let mut states = vec![0; slots.len() * words];
        let own = (states.par_chunks_mut(partition.segment * words).enumerate())
            .map(|(index, states)| {
                let first = slots.start + index * partition.segment;
                let mut stream = random::stream(&[key, first as u64]);
                let mut values = vec![0.0; dynamics.model.width()];
                let mut sums = Sums::default();
                for (slot, state) in (first..).zip(states.chunks_exact_mut(words)) {
                    draw(slot, &mut stream, &mut values);
                    kernel.load(&values, state)?;
                    // As if for an interval of unit length in which nothing changes.
                    let local = kernel.local_at(state, 0.0);
                    sums.log_factor += local.potential;
                    sums.log_factor_square += local.potential * local.potential;
                    sums.jumps += local.rate;
                }
                Ok(sums)
            })
            .collect::<Result<Vec<Sums>>>()?;
        let total = Sums::total(&Sums::gather(own, dynamics.ranks));
        let potential = total.log_factor / count as f64;
        let spread = (total.log_factor_square / count as f64 - potential * potential).max(0.0).sqrt();
        let weighted = !dynamics.scheme.selection.is_event_driven();
        let mut clones = Clones {
            first: slots.start,
            words,
            states,
            observables: vec![0.0; slots.len()],
            log_weights: vec![0.0; if weighted { slots.len() } else { 0 }],
            ..Clones::default()
        };
        if let Some(guide) = kernel.weight_guide() {
            clones.log_guides = vec![0.0; slots.len()];
            guide.examine(&clones.states, &mut vec![0.0; slots.len()], &mut clones.log_guides)?;
        }
        clones.start_guides = clones.present_guides(kernel, 0..slots.len());
        let progress = Progress {
            time: 0.0,
            jumps: 0,
            selections: 0,
            now: Sample { potential, effective: count as f64, ..Sample::default() },
            stream,
            settled_log_z: 0.0,
            interval: (LOG_FACTOR_SPREAD / spread).min(count as f64 / total.jumps),
            uneven: false,
            mixed: Mixed::default(),
        };
        Ok(Self::resume(clones, progress, count))
    }

    pub fn resume(clones: Clones, progress: Progress, count: usize) -> Self {
        let partition = Partition::new(count);
        Self { clones, progress, partition, weights: Vec::new(), potentials: Vec::new() }
    }

    /// N, over all ranks.
    pub fn size(&self) -> usize {
        self.partition.clones
    }

    pub fn release_scratch(&mut self) {
        (self.weights, self.potentials) = Default::default();
    }

    pub fn measure(&self, dynamics: &Dynamics) -> Result<Sample> {
        let now = self.progress.now;
        let mut sample = Sample { log_moment: now.log_z, moment_observable: now.observable, ..now };
        if dynamics.kernel.weight_guide().is_some() {
            (sample.log_z, sample.surplus) = (self.progress.mixed.integral, now.log_z - self.progress.mixed.integral);
        }
        let direct = dynamics.scheme.selection == Selection::None;
        if !direct && self.clones.start_guides.is_empty() {
            return Ok(sample);
        }
        let total = self.weigh_fully(dynamics, direct)?;
        if direct {
            sample.potential = total.potential / total.weight;
        } else {
            let settled = if self.clones.log_weights.is_empty() { now.log_z } else { self.progress.settled_log_z };
            sample.log_moment = settled + total.log_mean_weight(self.partition.clones);
            sample.moment_observable = total.observable / total.weight;
        }
        Ok(sample)
    }

    /// Sums with the guide's weights, and with the tilted model's V if `direct` clones do not know it.
    fn weigh_fully(&self, dynamics: &Dynamics, direct: bool) -> Result<Sums> {
        let (clones, length) = (&self.clones, self.partition.segment);
        let own = (clones.observables.par_chunks(length).enumerate())
            .map(|(index, observables)| {
                let members = index * length..index * length + observables.len();
                let log_weights = clones.full_log_weights(dynamics.kernel, members.clone());
                let mut potentials = Vec::new();
                if direct {
                    for clone in members {
                        let state =
                            dynamics.tilted.state(&dynamics.kernel.values(dynamics.packing(), clones.state(clone)))?;
                        potentials.push(dynamics.tilted.local_at(&state, self.progress.time).potential);
                    }
                }
                Ok(Sums::of(&log_weights, &potentials, observables, &mut vec![0.0; observables.len()]))
            })
            .collect::<Result<Vec<Sums>>>()?;
        Ok(Sums::total(&Sums::gather(own, dynamics.ranks)))
    }
}
