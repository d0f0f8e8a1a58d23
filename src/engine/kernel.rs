//! The engine's view of a tilted model: whole blocks and epochs, so that dynamic dispatch stays out of the hot loops.

use super::events::{self, Epoch};
use super::flight;
use crate::error::{Error, Result};
use crate::numeric::cpu::Cpu;
use crate::numeric::random::Stream;
use crate::process::{BLOCK, Encoding, Flight, Local, Mutation};

/// A tilted model of any clock. Every [`Mutation`] is one; models that move in steps implement it directly.
pub trait Kernel: Encoding {
    /// For models that move in steps, the rate is the number of steps in unit time.
    fn local_at(&self, state: &[u64], time: f64) -> Local;

    /// The most clones in one flight.
    fn flight_size(&self) -> usize {
        BLOCK
    }

    /// Mutates clones without selection, and returns the number of jumps or steps.
    fn fly(&self, flight: &mut Flight) -> Result<u64>;

    /// Runs mutation and selection event by event.
    fn run_epoch(&self, _epoch: &mut Epoch) -> Result<()> {
        Err(needs_jumps())
    }

    /// One jump of one clone; see [`Mutation::jump`].
    fn jump_once(&self, _state: &mut [u64], _target: f64, _stream: &mut Stream) -> Result<(f64, Local)> {
        Err(needs_jumps())
    }
}

fn needs_jumps() -> Error {
    Error::input("this model moves in steps, not by jumps in continuous time; use selection = \"resample\"")
}

impl<M: Mutation> Kernel for M {
    fn local_at(&self, state: &[u64], _time: f64) -> Local {
        self.local(state)
    }

    fn flight_size(&self) -> usize {
        usize::MAX
    }

    fn fly(&self, flight: &mut Flight) -> Result<u64> {
        self.fly_in_lanes(flight).map_or_else(|| flight::fly(self, flight), Ok)
    }

    fn run_epoch(&self, epoch: &mut Epoch) -> Result<()> {
        events::run(self, epoch)
    }

    fn jump_once(&self, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        self.jump(Cpu::PLAIN, state, target, stream)
    }
}
