//! The engine's view of a tilted model: whole blocks and epochs, so that dynamic dispatch stays out of the hot loops.

use super::cpu;
use super::encoding::{Encoding, Interval};
use super::events::thinning::{Epoch, Events, begin_epoch};
use super::mutation::{Mutation, Watch};
use super::rounds::mutate_in_rounds;
use crate::error::{Error, Result};
use crate::numeric::math::BLOCK;
use crate::numeric::random::{Stream, unit};
use crate::tilt::Local;
use rand::Rng;
use rand_distr::Exp1;

/// A tilted model of any clock. Every [`Mutation`] is one; models that move in steps implement it directly.
pub trait Kernel: Encoding {
    /// For models that move in steps, the rate is the number of steps in unit time; with a period, a bound.
    fn local_at(&self, state: &[u64], time: f64) -> Local;

    /// V of each of these states, under the whole of any guide.
    fn potentials(&self, states: &[u64], time: f64) -> Result<Vec<f64>> {
        Ok(states.chunks_exact(self.words()).map(|state| self.local_at(state, time).potential).collect())
    }

    /// The same at time 0, from the values of each.
    fn potentials_at(&self, all: &mut dyn Iterator<Item = &Vec<f64>>) -> Result<Vec<f64>> {
        self.potentials(&all.map(|values| self.state(values)).collect::<Result<Vec<_>>>()?.concat(), 0.0)
    }

    /// The most clones in one call of [`Self::mutate`].
    fn block_size(&self) -> usize {
        BLOCK
    }

    /// Whether a call of [`Self::mutate`] is so dear that all clones go into one.
    fn takes_all_at_once(&self) -> bool {
        false
    }

    /// Mutates clones without selection, and returns the number of jumps or steps.
    fn mutate(&self, interval: &mut Interval) -> Result<u64>;

    /// Whether it has [`Self::mutate_watched`].
    fn numbers_moves(&self) -> bool {
        false
    }

    /// The same, and shows each round of jumps to `watch`. Each state may be followed by words that are not its own.
    fn mutate_watched(&self, _interval: &mut Interval, _watch: Watch) -> Result<u64> {
        Err(needs_jumps())
    }

    /// The same, but a clone stops once its A_t exceeds `level`. A kernel that moves in steps is given one at a time.
    fn mutate_to_level(&self, interval: &mut Interval, _level: f64) -> Result<u64> {
        self.mutate(interval)
    }

    /// Whether it has [`Self::events`]. If not, every scheme selects at the ends of intervals.
    fn has_events(&self) -> bool {
        false
    }

    /// Begins an epoch of events among the clones with these `states`.
    fn events(&self, _states: &[u64], _epoch: Epoch) -> Result<Box<dyn Events + '_>> {
        Err(needs_jumps())
    }

    /// One jump of one clone; see [`Mutation::jump`].
    fn jump_once(&self, _state: &mut [u64], _target: f64, _stream: &mut Stream) -> Result<(f64, Local)> {
        Err(needs_jumps())
    }

    /// Takes one clone from `now` through its next jump, or to `until` if that comes first.
    fn stay(&self, state: &mut [u64], [now, until]: [f64; 2], stream: &mut Stream) -> Result<Stay> {
        let local = self.local_at(state, now);
        let end = now + stream.sample::<f64, _>(Exp1) / (local.rate + 0.0);
        if end >= until {
            return Ok(Stay::of(local, [now, until], None));
        }
        let increment = self.jump_once(state, local.rate * unit(stream.random()), stream)?.0;
        Ok(Stay::of(local, [now, end], Some(increment)))
    }

    fn weight_guide(&self) -> Option<&dyn WeightGuide> {
        None
    }
}

/// What has happened in a state.
pub struct Stay {
    pub end: f64,
    /// ∫V and ∫f.
    pub log_factor: f64,
    pub observable: f64,
    /// The g of the jump that ended it, if one did.
    pub increment: Option<f64>,
}

impl Stay {
    #[inline(always)]
    pub(super) fn of(local: Local, [now, end]: [f64; 2], increment: Option<f64>) -> Self {
        Self { end, log_factor: local.potential * (end - now), observable: local.state_term * (end - now), increment }
    }
}

/// A guide, or the part of one, that the jumps do not follow.
pub trait WeightGuide: Sync {
    /// Writes V_u of each state under the whole guide, and the log of this part up to a constant.
    fn examine(&self, states: &[u64], potentials: &mut [f64], log_guides: &mut [f64]) -> Result<()>;
    /// The nominal nanoseconds of that for one clone.
    fn examination_cost(&self) -> f64;
}

fn needs_jumps() -> Error {
    Error::input("this model moves in steps, not by jumps in continuous time; use selection = \"resample\"")
}

impl<M: Mutation> Kernel for M {
    #[inline(always)]
    fn local_at(&self, state: &[u64], _time: f64) -> Local {
        self.local(state)
    }

    fn potentials(&self, states: &[u64], _time: f64) -> Result<Vec<f64>> {
        let mut potentials = vec![0.0; states.len() / self.words()];
        cpu::narrow(
            #[inline(always)]
            |_| {
                for (potential, state) in potentials.iter_mut().zip(states.chunks_exact(self.words())) {
                    *potential = self.local(state).potential;
                }
            },
        );
        Ok(potentials)
    }

    fn block_size(&self) -> usize {
        usize::MAX
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        self.mutate_in_lanes(interval).unwrap_or_else(|| mutate_in_rounds(self, interval, None))
    }

    fn numbers_moves(&self) -> bool {
        self.numbers_its_moves()
    }

    fn mutate_watched(&self, interval: &mut Interval, watch: Watch) -> Result<u64> {
        mutate_in_rounds(self, interval, Some(watch))
    }

    fn has_events(&self) -> bool {
        true
    }

    fn events(&self, states: &[u64], epoch: Epoch) -> Result<Box<dyn Events + '_>> {
        Ok(begin_epoch(self, states, epoch))
    }

    fn jump_once(&self, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        cpu::narrow(
            #[inline(always)]
            |cpu| self.jump(cpu, state, target, stream),
        )
    }
}

/// What is asked of a kernel.
#[derive(Clone, Copy, PartialEq)]
pub enum Duty {
    /// To move many clones through whole intervals.
    Intervals,
    /// To show each jump too.
    Jumps,
    /// To stop at a level of A, too.
    Levels,
}
