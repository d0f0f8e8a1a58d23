//! What a model is. No I/O and no engine.
//!
//! A process with rates W and the observable (g, f) is tilted by k into a mutation, Ŵ = W·e^{kg}, and a potential,
//! V = Σ (Ŵ − W) + k·f. Outside a kernel a state is a row of numbers (its *values*); inside, a row of words.

use crate::error::{Error, Result};
use crate::numeric::cpu::Cpu;
use crate::numeric::random::{Noise, Stream};

/// How time passes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    /// Jumps in continuous time.
    Jumps,
    /// Whole steps.
    Discrete,
    /// Continuous time, integrated in steps of at most this length.
    Stepped(f64),
}

/// A Markov process with an additive observable, before any tilt.
pub trait Process: Send + Sync {
    fn clock(&self) -> Clock {
        Clock::Jumps
    }
    /// Values in a state.
    fn width(&self) -> usize;
    /// Names of the values and then of the derived ones, where they have any.
    fn names(&self) -> Vec<String> {
        Vec::new()
    }
    /// Numbers that follow from a state's values and are stored after them.
    fn derived(&self, _values: &[f64]) -> Vec<f64> {
        Vec::new()
    }
    /// Draws a state from the initial law.
    fn start(&self, stream: &mut Stream, values: &mut [f64]);
    /// The most ordered states that the initial law can give, where another dynamical phase may lie.
    fn ordered_starts(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }
    /// The transitions one by one, where a state has finitely many.
    fn listing(&self) -> Option<&dyn Listing> {
        None
    }
}

/// One transition out of a state.
pub struct Move<'a> {
    /// W(x, y), or P(x, y) in discrete time.
    pub rate: f64,
    /// g(x, y); in discrete time it includes f(y).
    pub increment: f64,
    /// The values that differ in y, as (index, new value).
    pub changes: &'a [(usize, f64)],
}

/// What is known of a state space before listing it.
pub struct Extent {
    /// The largest value in any state, if all values are whole, not negative and bounded.
    pub largest_value: Option<u64>,
    /// There are at least this many states.
    pub least_states: f64,
    /// Moves that would take a value above this are left out of the list.
    pub cap: Option<f64>,
}

/// A process that can name its states and transitions, for the exact solver and the guides.
pub trait Listing: Sync {
    fn extent(&self) -> Extent;
    /// Visits every state that the initial law can give.
    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()>;
    /// Visits the transitions of positive rate, and returns f(x).
    fn moves(&self, values: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64>;
}

/// How a kernel keeps a state in words: a core that fixes the state, then a cache that follows from the core.
pub trait Encoding: Send + Sync {
    fn words(&self) -> usize;
    fn core_words(&self) -> usize {
        self.words()
    }
    /// Writes the core of a zeroed state.
    fn encode(&self, values: &[f64], state: &mut [u64]);
    fn decode(&self, core: &[u64], values: &mut [f64]);
    /// Fills the cache with exactly the bits that jumping to this state would have left there.
    fn rebuild(&self, _state: &mut [u64]) -> Result<()> {
        Ok(())
    }
    /// log u(x), if this kernel is guided.
    fn log_guide(&self, _state: &[u64]) -> Option<f64> {
        None
    }
    /// The nominal price of a jump in nanoseconds. Decisions use it in place of a clock, so that runs repeat.
    fn cost(&self) -> f64;

    /// Overwrites `state` with the one that has these values.
    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        self.encode(values, state);
        self.rebuild(state)
    }
}

/// All that selection needs to know of a state.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Local {
    /// Σ_y Ŵ(x, y); never −0, since a wait is divided by it.
    pub rate: f64,
    /// V(x).
    pub potential: f64,
    /// f(x), the speed at which A_t grows between jumps.
    pub drift: f64,
}

impl Local {
    /// Reads the copy that a kernel caches in the last three words of a state.
    #[inline(always)]
    pub fn at_end_of(state: &[u64]) -> Self {
        let [rate, potential, drift] =
            state.last_chunk().map_or([0.0; 3], |&words| bytemuck::cast::<[u64; 3], _>(words));
        Self { rate, potential, drift }
    }
}

/// A tilted jump process.
pub trait Mutation: Encoding {
    fn local(&self, state: &[u64]) -> Local;
    /// Makes the jump that `target`, uniform below the rate, falls on. Returns g and the new state's [`Local`].
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)>;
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
            self.foresee(&round.states[start(soon)..][..words], round.targets[soon]);
            let (increment, local) =
                self.jump(cpu, &mut round.states[start(place)..][..words], round.targets[place], round.stream)?;
            done(place, increment, local);
        }
        Ok(())
    }
    /// Flies clones in vector registers and returns its jumps, if this kernel has such a flight for their duration.
    fn fly_in_lanes(&self, _flight: &mut Flight) -> Option<u64> {
        None
    }
    /// Whether a state is one word and [`Self::try_in_lanes`] does its work.
    const TRIES_IN_LANES: bool = false;
    /// Makes the jump of each state whose target is below its rate, with the bits that [`Self::jump`] would give, and
    /// reports on every lane.
    fn try_in_lanes(&self, _cpu: Cpu, _trials: Trials, _report: impl FnMut(usize, Trial)) {}
}

/// One jump for each of some clones of a flight.
pub struct Round<'a> {
    pub states: &'a mut [u64],
    /// For each place in the round, the clone and the target of its jump.
    pub clones: &'a [u32],
    pub targets: &'a [f64; BLOCK],
    pub stream: &'a mut Stream,
}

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

/// The most clones that a kernel works on at once.
pub const BLOCK: usize = 256;

/// Clones that mutate on their own for a while.
pub struct Flight<'a> {
    pub from: f64,
    pub duration: f64,
    pub states: &'a mut [u64],
    /// A_t of each clone.
    pub observables: &'a mut [f64],
    /// Out: ∫V over the flight, or Σ log G in discrete time.
    pub gains: &'a mut [f64],
    /// Out: V at the end.
    pub potentials: &'a mut [f64],
    pub noise: &'a mut Noise,
}

/// Rates above this are refused, so that sums over sites and clones stay finite.
pub const LARGEST_RATE: f64 = 1e100;

/// A transition's tilted rate Ŵ and its share Ŵ − W of the potential.
pub fn tilt_rate(rate: f64, k: f64, increment: f64) -> Result<(f64, f64)> {
    if rate == 0.0 {
        return Ok((0.0, 0.0));
    }
    let tilted = rate * libm::exp(k * increment);
    if tilted <= LARGEST_RATE {
        Ok((tilted, rate * libm::expm1(k * increment)))
    } else {
        Err(Error::run(format!("the tilted rate {rate:?}·exp({k:?}·{increment:?}) overflows; use a smaller |k|")))
    }
}

/// A state term's share k·f of the potential.
pub fn tilt_drift(k: f64, drift: f64) -> Result<f64> {
    if (k * drift).abs() <= LARGEST_RATE {
        Ok(k * drift)
    } else {
        Err(Error::run(format!("the potential k·f = {k:?}·{drift:?} overflows or is not a number")))
    }
}

/// Keeps values as they are, one to a word.
pub fn encode_reals(values: &[f64], state: &mut [u64]) {
    state[..values.len()].copy_from_slice(bytemuck::cast_slice(values));
}

/// The inverse of [`encode_reals`].
pub fn decode_reals(core: &[u64], values: &mut [f64]) {
    values.copy_from_slice(bytemuck::cast_slice(&core[..values.len()]));
}
