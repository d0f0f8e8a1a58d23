//! One population: its start, its steps under the chosen scheme, and what is measured on it.

use super::clones::Clones;
use super::events::Epoch;
use super::kernel::Kernel;
use super::ranks::{Partition, Ranks};
use super::resample::{self, GAIN_SPREAD};
use super::weights::Sums;
use crate::error::Result;
use crate::numeric::random::{self, Stream};
use crate::process::Process;
use rand::Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// How clones are selected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Selection {
    /// A clone takes another's state at a rate given by the difference of their potentials.
    MeanField,
    /// Classical cloning and killing against a reference potential.
    Cloning,
    /// Weighted clones, resampled when the weights grow uneven. The fastest.
    Resample,
    /// Direct sampling of the original process.
    None,
}

impl Selection {
    pub fn is_event_driven(self) -> bool {
        matches!(self, Self::MeanField | Self::Cloning)
    }
}

/// A selection scheme with its settings.
#[derive(Clone, Copy, PartialEq)]
pub struct Scheme {
    pub selection: Selection,
    /// A fixed time between looks at the weights.
    pub interval: Option<f64>,
    /// The share of N below which the effective size brings on a resampling.
    pub resample_below: f64,
    /// A fixed c for `cloning`, in place of the recent mean potential.
    pub reference: Option<f64>,
}

impl Scheme {
    pub const RESAMPLE: Self =
        Self { selection: Selection::Resample, interval: None, resample_below: 0.9, reference: None };
}

/// All that stays the same while a population evolves.
#[derive(Clone, Copy)]
pub struct Dynamics<'a> {
    pub process: &'a dyn Process,
    /// What the clones follow: the tilted model, or for direct sampling the original one.
    pub kernel: &'a dyn Kernel,
    /// The tilted model, whose potential is reported.
    pub tilted: &'a dyn Kernel,
    pub k: f64,
    pub scheme: Scheme,
    pub ranks: &'a dyn Ranks,
}

/// The population's means at one time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// ∫m(V) ds, or the log of the product of mean weights. Its growth is the estimate of Λ.
    pub log_z: f64,
    /// m(V).
    pub potential: f64,
    /// The mean inherited A_t.
    pub observable: f64,
    /// `log_z` with a guide's weights u(X₀)/u(X_t): the log of the unbiased estimate of E e^{kA_t}.
    pub log_moment: f64,
    /// `observable` with those weights.
    pub moment_observable: f64,
    /// The effective number of clones.
    pub effective: f64,
    /// The chance that two ancestral lines merge, summed over all selections so far.
    pub coalescence: f64,
}

/// The state of a population apart from its clones; the same on every rank.
#[derive(Clone, Serialize, Deserialize)]
pub struct Progress {
    pub time: f64,
    pub jumps: u64,
    pub selections: u64,
    pub(super) now: Sample,
    pub(super) stream: Stream,
    /// log Z at the last resampling.
    pub(super) settled_log_z: f64,
    pub(super) interval: f64,
    /// Whether the clones' rates differed widely in the last epoch.
    pub(super) uneven: bool,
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
        Self::start_from(dynamics, count, stream, &|_, stream, values| dynamics.process.start(stream, values))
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
                let mut values = vec![0.0; dynamics.process.width()];
                let mut sums = Sums::default();
                for (slot, state) in (first..).zip(states.chunks_exact_mut(words)) {
                    draw(slot, &mut stream, &mut values);
                    kernel.load(&values, state)?;
                    // As if for a flight of unit length in which nothing changes.
                    let local = kernel.local_at(state, 0.0);
                    sums.gain += local.potential;
                    sums.gain_square += local.potential * local.potential;
                    sums.jumps += local.rate;
                }
                Ok(sums)
            })
            .collect::<Result<Vec<Sums>>>()?;
        let total = Sums::total(&Sums::gather(own, dynamics.ranks));
        let potential = total.gain / count as f64;
        let spread = (total.gain_square / count as f64 - potential * potential).max(0.0).sqrt();
        let weighted = !dynamics.scheme.selection.is_event_driven();
        let clones = Clones {
            first: slots.start,
            words,
            start_guides: states.chunks_exact(words).map_while(|state| kernel.log_guide(state)).collect(),
            states,
            observables: vec![0.0; slots.len()],
            log_weights: vec![0.0; if weighted { slots.len() } else { 0 }],
            origins: Vec::new(),
        };
        let progress = Progress {
            time: 0.0,
            jumps: 0,
            selections: 0,
            now: Sample { potential, effective: count as f64, ..Sample::default() },
            stream,
            settled_log_z: 0.0,
            interval: (GAIN_SPREAD / spread).min(count as f64 / total.jumps),
            uneven: false,
        };
        Ok(Self::resume(clones, progress, count))
    }

    pub fn resume(clones: Clones, progress: Progress, count: usize) -> Self {
        let partition = Partition::new(count);
        Self { clones, progress, partition, weights: Vec::new(), potentials: Vec::new() }
    }

    pub fn release_scratch(&mut self) {
        (self.weights, self.potentials) = Default::default();
    }

    /// Advances by a bounded amount of work, at most to the time `until`.
    pub fn step(&mut self, dynamics: &Dynamics, until: f64) -> Result<()> {
        if !dynamics.scheme.selection.is_event_driven() {
            return resample::step(self, dynamics, until);
        }
        let Self { clones, progress, .. } = self;
        dynamics.kernel.run_epoch(&mut Epoch { scheme: &dynamics.scheme, clones, progress, until })
    }

    /// log Z_t at the last resampling: with a clone's own log-weight, the log of N times its share of Z_t.
    pub fn settled_log_z(&self) -> f64 {
        self.progress.settled_log_z
    }

    pub fn measure(&self, dynamics: &Dynamics) -> Result<Sample> {
        let now = self.progress.now;
        let mut sample = Sample { log_moment: now.log_z, moment_observable: now.observable, ..now };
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
                let log_weights: Vec<f64> =
                    members.clone().map(|clone| clones.full_log_weight(dynamics.kernel, clone)).collect();
                let mut potentials = Vec::new();
                if direct {
                    let (mut values, mut state) =
                        (vec![0.0; dynamics.process.width()], vec![0; dynamics.tilted.words()]);
                    for clone in members {
                        dynamics.kernel.decode(clones.state(clone), &mut values);
                        dynamics.tilted.load(&values, &mut state)?;
                        potentials.push(dynamics.tilted.local_at(&state, self.progress.time).potential);
                    }
                }
                Ok(Sums::of(&log_weights, &potentials, observables, &mut vec![0.0; observables.len()]))
            })
            .collect::<Result<Vec<Sums>>>()?;
        Ok(Sums::total(&Sums::gather(own, dynamics.ranks)))
    }
}
