//! The one thing that a kernel for a jump process must do: make a jump. The loops around it are written once.

use super::cpu::Cpu;
use super::encoding::{Encoding, Interval};
use crate::error::Result;
use crate::numeric::math::BLOCK;
use crate::numeric::random::Stream;
use crate::tilt::Local;

/// The g of a proposal that a kernel which thins has turned down. No jump has it: their 0 is positive.
pub const REJECTED: f64 = -0.0;

/// A tilted jump process.
pub trait Mutation: Encoding {
    fn local(&self, state: &[u64]) -> Local;
    /// Makes the jump that `target`, uniform below the rate, falls on. Returns g and the new state's [`Local`].
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)>;
    /// Whether its rates are bounds that lie a little above the true ones, so that a jump may be [`REJECTED`].
    const THINS: bool = false;
    /// Whether [`Self::jump_all`] follows [`Round::stride`] and writes [`Round::moves`]. A state must then start with
    /// its values in the model's packing.
    const NUMBERS_MOVES: bool = false;
    fn numbers_its_moves(&self) -> bool {
        Self::NUMBERS_MOVES
    }
    /// 1 for a real jump with this g, and 0 for none.
    #[inline(always)]
    fn jumps_made(increment: f64) -> u64 {
        u64::from(!Self::THINS || increment.to_bits() != REJECTED.to_bits())
    }
    /// Whether its rounds gain from AVX-512.
    const IS_WIDE: bool = false;
    /// How many clones take turns to jump: enough to overlap their work, and few enough to stay in the cache.
    fn running_at_once(&self) -> usize {
        BLOCK
    }
    /// Hears of a jump that is likely to come soon, and may fetch what that needs from memory.
    fn foresee(&self, _state: &[u64], _target: f64) {}
    /// As [`Self::jump`] for each clone of a round, whose outcome goes to `done` with its place in the round. A kernel
    /// with a long chain of dependent steps takes each step for all clones in turn, so that the processor overlaps them.
    #[inline(always)]
    fn jump_all(&self, cpu: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (words, count) = (self.words(), round.clones.len().min(BLOCK));
        let start = |place: usize| round.clones[place] as usize * words;
        for place in 0..count {
            let soon = (place + 8).min(count - 1);
            if let Some(state) = round.states.get(start(soon)..start(soon) + words) {
                self.foresee(state, round.targets[soon]);
            }
            let (increment, local) =
                self.jump(cpu, &mut round.states[start(place)..][..words], round.targets[place], round.stream)?;
            done(place, increment, local);
        }
        Ok(())
    }
    /// Mutates clones in vector registers and returns their jumps, if this kernel can do so over that interval.
    fn mutate_in_lanes(&self, _interval: &mut Interval) -> Option<Result<u64>> {
        None
    }
    /// Whether a state is one word and [`Self::try_in_lanes`] does its work.
    const TRIES_IN_LANES: bool = false;
    /// Makes the jump of each state whose target is below its rate, with the bits that [`Self::jump`] would give, and
    /// reports on every lane.
    fn try_in_lanes(&self, _cpu: Cpu, _trials: Trials, _report: impl FnMut(usize, Trial)) {}
}

/// One jump for each of some clones of an interval.
pub struct Round<'a> {
    pub states: &'a mut [u64],
    /// The words from one state to the next.
    pub stride: usize,
    /// For each place in the round, the clone and the target of its jump.
    pub clones: &'a [u32],
    pub targets: &'a [f64; BLOCK],
    pub stream: &'a mut Stream,
    /// When the interval began.
    pub from: f64,
    /// Those of [`Jumps`]; empty unless the round is watched. The moves come as [`NO_MOVE`].
    pub times: &'a [f64],
    pub moves: &'a mut [u32],
}

impl Round<'_> {
    /// The start of the first state, once it is sure that those of all its clones have so many `words`.
    #[inline(always)]
    pub fn first_state(&mut self, words: usize) -> *mut u64 {
        let last = self.clones.iter().copied().fold(0, u32::max);
        assert!(last as usize * self.stride + words <= self.states.len());
        self.states.as_mut_ptr()
    }
}

/// The move of a proposal that was turned down.
pub const NO_MOVE: u32 = u32::MAX;

/// The jumps of a round, once they are made.
pub struct Jumps<'a> {
    pub states: &'a mut [u64],
    pub clones: &'a [u32],
    /// Since the interval began.
    pub times: &'a [f64],
    /// The number of a chain's transition, of a reaction, or of an action among those from each site in turn.
    pub moves: &'a [u32],
}

pub type Watch<'a> = &'a mut dyn FnMut(Jumps) -> Result<()>;

/// As many clones as a vector register has bytes.
pub const GROUP: usize = 32;

/// Proposed jumps of one-word states.
pub struct Trials<'a> {
    pub states: &'a [u64; GROUP],
    pub targets: &'a [f64; GROUP],
    pub next_states: &'a mut [u64; GROUP],
}

/// What came of one of the [`Trials`].
pub struct Trial {
    pub before: Local,
    pub after: Local,
    /// g, or 0 if it did not jump.
    pub increment: f64,
}
