//! A path as a function of independent random numbers, and the Metropolis move on those.
//!
//! The time is cut into segments, and each has a seed from which its piece of the path follows. A move draws new seeds
//! for some neighbouring segments and keeps all others. That leaves the law of the original process unchanged, so it
//! is accepted with the chance min(1, e^{kΔA}), whether or not the process is reversible.

use crate::control::Control;
use crate::error::{Error, Result};
use crate::kernels::Stepper;
use crate::model::{Clock, Model};
use crate::numeric::math::minus_log;
use crate::numeric::random::{Stream, stream, unit};
use crate::rare::rounds::go_on;
use rand::Rng;
use std::ops::Range;
use std::sync::Arc;

const MOST_SEGMENTS: usize = 512;
/// Words that a path may hold at the ends of its segments.
const MOST_WORDS: usize = 1 << 16;
const MOST_MOVES: u64 = 10_000_000;

/// What all paths share.
pub struct Process<'a> {
    model: &'a Arc<dyn Model>,
    stepper: Stepper,
    /// When each segment ends. The first has no length, and draws the initial state.
    ends: Vec<f64>,
    control: &'a Control<'a>,
}

/// For each segment its seed, the state at its end, and what it adds to A.
#[derive(Clone, Default)]
pub struct Path {
    seeds: Vec<u64>,
    states: Vec<u64>,
    gains: Vec<f64>,
    pub observable: f64,
}

impl<'a> Process<'a> {
    /// A segment gets about one jump or step of a typical path, as far as the limits allow.
    pub fn new(model: &'a Arc<dyn Model>, time: f64, control: &'a Control<'a>) -> Result<Self> {
        let (mut process, mut moves) =
            (Self { model, stepper: Stepper::new(model)?, ends: vec![0.0, time], control }, 0);
        process.draw(&mut stream(&[]), &mut moves)?;
        let most = MOST_SEGMENTS.min(MOST_WORDS / process.stepper.encoding().words()).max(4);
        let steps = match model.clock() {
            Clock::Jumps => (moves as f64).max(8.0),
            Clock::Discrete => time,
            Clock::Stepped(step) => (time / step - 1e-9).ceil().max(1.0),
        };
        let count = steps.min(most as f64);
        let end = |segment: usize| (steps * segment as f64 / count).round() * (time / steps);
        process.ends = (0..count as usize).map(end).chain([time]).collect();
        Ok(process)
    }

    pub fn segments(&self) -> usize {
        self.ends.len()
    }

    /// Takes `state` through a segment, and returns what that adds to A.
    fn follow(&self, segment: usize, seed: u64, state: &mut [u64], moves: &mut u64) -> Result<f64> {
        let mut stream = stream(&[seed]);
        if segment == 0 {
            let mut values = vec![0.0; self.model.width()];
            self.model.start(&mut stream, &mut values);
            return self.stepper.encoding().load(&values, state).map(|()| 0.0);
        }
        let (mut time, mut gain, last) = (self.ends[segment - 1], 0.0, *moves + MOST_MOVES);
        while time < self.ends[segment] {
            let growth;
            (time, growth) = self.stepper.step(state, time, self.ends[segment], &mut stream)?;
            (gain, *moves) = (gain + growth, *moves + 1);
            go_on(self.control)?;
            if *moves > last {
                return Err(Error::at(
                    "run.time",
                    format!("makes a path of over {MOST_MOVES} jumps or steps; give less, or use `fkclone run`"),
                ));
            }
        }
        match gain.is_finite() {
            true => Ok(gain),
            false => Err(Error::run(format!("the observable is {gain} on a path, by the time {time}"))),
        }
    }

    /// A path of the original process.
    pub fn draw(&self, stream: &mut Stream, moves: &mut u64) -> Result<Path> {
        let (mut path, mut state) = (Path::default(), vec![0; self.stepper.encoding().words()]);
        for segment in 0..self.segments() {
            path.seeds.push(stream.random());
            path.gains.push(self.follow(segment, path.seeds[segment], &mut state, moves)?);
            path.states.extend(&state);
        }
        Ok(Path { observable: path.gains.iter().sum(), ..path })
    }

    /// Proposes new seeds for the segments `renewed`, and says whether they were accepted. `piece` is working memory.
    pub fn try_move(
        &self,
        path: &mut Path,
        k: f64,
        renewed: Range<usize>,
        piece: &mut Path,
        stream: &mut Stream,
        moves: &mut u64,
    ) -> Result<bool> {
        let (words, first) = (self.stepper.encoding().words(), renewed.start);
        piece.seeds.clear();
        piece.gains.clear();
        piece.states.clear();
        piece.states.extend(&path.states[first.saturating_sub(1) * words..][..words]);
        let mut change = 0.0;
        for segment in first..self.segments() {
            let (seed, start) =
                (if renewed.contains(&segment) { stream.random() } else { path.seeds[segment] }, piece.states.len());
            piece.states.extend_from_within(start - words..);
            let gain = self.follow(segment, seed, &mut piece.states[start..], moves)?;
            piece.seeds.push(seed);
            piece.gains.push(gain);
            change += gain - path.gains[segment];
            // Once it has met the old path again, the old seeds would only repeat that.
            if segment + 1 >= renewed.end && piece.states[start..] == path.states[segment * words..][..words] {
                break;
            }
        }
        let is_accepted = k * change >= -minus_log(unit(stream.random()));
        if is_accepted {
            path.seeds[first..][..piece.seeds.len()].copy_from_slice(&piece.seeds);
            path.gains[first..][..piece.gains.len()].copy_from_slice(&piece.gains);
            path.states[first * words..][..piece.states.len() - words].copy_from_slice(&piece.states[words..]);
            path.observable = path.gains.iter().sum();
        }
        Ok(is_accepted)
    }
}
