//! A program's own process as a [`Model`].

use super::process::{Clock, JumpModel, LARGEST_RATE, Model, Transition};
use super::state_function::StateFunction;
use super::user::{ChannelProcess, JumpProcess, Random, SampledProcess, StepProcess, Transitions, failure};
use crate::error::{Error, Result};
use crate::numeric::random::{Stream, stream};
use rand::Rng;
use smallvec::{SmallVec, smallvec};
use std::sync::Arc;

/// The most channels, and the most random numbers of one step.
const MOST_NUMBERS: usize = 10_000_000;

/// `P` is one of the traits of `user`.
pub struct Own<P: ?Sized> {
    pub process: Arc<P>,
    starts: Vec<Vec<f64>>,
    /// `exact.max_count`.
    cap: Option<f64>,
}

impl<P: ?Sized> Own<P> {
    pub fn new(starts: Vec<Vec<f64>>, process: Arc<P>) -> Result<Self> {
        let is_sound = |start: &Vec<f64>| start.len() == starts[0].len() && start.iter().all(|own| own.is_finite());
        if starts.first().is_none_or(Vec::is_empty) || !starts.iter().all(is_sound) {
            return Err(Error::input(
                "the initial state must hold at least one number, and only finite ones; several must be equally long",
            ));
        }
        Ok(Self { process, starts, cap: None })
    }

    pub fn with_cap(&self, cap: f64) -> Self {
        Self { process: self.process.clone(), starts: self.starts.clone(), cap: Some(cap) }
    }

    fn draw(&self, stream: &mut Stream, values: &mut [f64]) {
        let count = self.starts.len();
        values.copy_from_slice(&self.starts[if count > 1 { stream.random_range(0..count) } else { 0 }]);
    }

    fn guide(&self, log: impl Fn(&[f64]) -> Option<f64> + Send + Sync + 'static) -> Option<StateFunction> {
        log(&self.starts[0])?;
        Some(StateFunction::opaque(self.starts[0].len(), move |values| Ok(log(values).unwrap_or(f64::NAN))))
    }
}

impl Own<dyn ChannelProcess> {
    pub fn of_channels(process: Arc<dyn ChannelProcess>) -> Result<Self> {
        if !(1..=MOST_NUMBERS).contains(&process.channels()) {
            return Err(Error::input(format!("a model has from 1 to {MOST_NUMBERS} channels")));
        }
        Self::new(process.initial(), process)
    }
}

impl Own<dyn StepProcess> {
    pub fn of_steps(process: Arc<dyn StepProcess>) -> Result<Self> {
        if !(1.0 / LARGEST_RATE..LARGEST_RATE).contains(&process.dt()) {
            return Err(Error::input(format!("dt is {:?}; give a number above 0", process.dt())));
        }
        if process.normals().max(process.uniforms()) > MOST_NUMBERS {
            return Err(Error::input(format!("a step takes at most {MOST_NUMBERS} random numbers of each kind")));
        }
        Self::new(process.initial(), process)
    }
}

impl Model for Own<dyn SampledProcess> {
    fn width(&self) -> usize {
        self.starts[0].len()
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.draw(stream, values);
        self.process.draw_initial(values, &mut Random(stream));
    }
}

impl Model for Own<dyn StepProcess> {
    fn clock(&self) -> Clock {
        Clock::Stepped(self.process.dt())
    }

    fn width(&self) -> usize {
        self.starts[0].len()
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.draw(stream, values);
    }

    fn own_guide(self: Arc<Self>, k: f64) -> Option<StateFunction> {
        let process = self.process.clone();
        self.guide(move |values| process.log_guide(k, values))
    }
}

impl Model for Own<dyn ChannelProcess> {
    fn width(&self) -> usize {
        self.starts[0].len()
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.draw(stream, values);
    }

    fn own_guide(self: Arc<Self>, k: f64) -> Option<StateFunction> {
        let process = self.process.clone();
        self.guide(move |values| process.log_guide(k, values))
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Own<dyn ChannelProcess> {
    fn transitions(&self, state: &[f64], _: usize, _: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let mut numbers: SmallVec<[f64; 32]> = smallvec![0.0; 2 * self.process.channels()];
        let (rates, increments) = numbers.split_at_mut(self.process.channels());
        let term = self.process.rates(state, rates, increments).map_err(|cause| failure(cause, state))?;
        if !term.is_finite() {
            return Err(failure(format!("`state_term` is {term}"), state));
        }
        let (mut after, mut changes) = (SmallVec::<[f64; 32]>::from_slice(state), SmallVec::<[_; 8]>::new());
        for (channel, (&rate, &increment)) in rates.iter().zip(&*increments).enumerate() {
            if !(0.0..=LARGEST_RATE).contains(&rate) {
                let fault = if rate < 0.0 { "negative rate" } else { "rate" };
                return Err(failure(format!("`rates` gives channel {channel} the {fault} {rate:?}"), state));
            }
            if rate == 0.0 {
                continue;
            }
            if !increment.is_finite() {
                return Err(failure(format!("`rates` gives channel {channel} the increment {increment}"), state));
            }
            self.process.jump(&mut after, channel).map_err(|cause| failure(cause, state))?;
            changes.clear();
            for (place, (new, &old)) in after.iter_mut().zip(state).enumerate().filter(|(_, own)| *own.0 != *own.1) {
                if !new.is_finite() {
                    return Err(failure(format!("`jump` along channel {channel} makes value {place} {new}"), state));
                }
                changes.push((place, std::mem::replace(new, old)));
            }
            visit(Transition { rate, increment, changes: &changes });
        }
        Ok(term)
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.starts.iter().try_for_each(|start| visit(start))
    }

    fn cap(&self) -> Option<f64> {
        self.cap
    }
}

impl Model for Own<dyn JumpProcess> {
    fn width(&self) -> usize {
        self.starts[0].len()
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.draw(stream, values);
        self.process.draw_initial(values, &mut Random(stream));
    }

    fn own_guide(self: Arc<Self>, k: f64) -> Option<StateFunction> {
        let process = self.process.clone();
        self.guide(move |values| process.log_guide(k, values))
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

/// f may read any value, so with several units it is one more, which depends on all of them.
impl JumpModel for Own<dyn JumpProcess> {
    fn units(&self) -> usize {
        let own = self.process.units();
        own + usize::from(own != 1)
    }

    fn transitions(&self, state: &[f64], unit: usize, _: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        if unit < self.process.units() {
            Transitions::list(&*self.process, state, unit, visit)?;
        }
        Ok(if unit + 1 == self.units() { self.process.state_term(state) } else { 0.0 })
    }

    fn dependents(&self, place: usize, visit: &mut dyn FnMut(usize)) {
        let last = self.units() - 1;
        if last > 0 {
            self.process.dependents(place, &mut |unit| visit(unit.min(last)));
        }
        visit(last);
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        let (mut drawn, mut values) = (stream(&[]), self.starts[0].clone());
        self.start(&mut drawn, &mut values);
        match drawn == stream(&[]) {
            true => visit(&values),
            false => Err(Error::input("the states of a process with `draw_initial` cannot be listed; use `run`")),
        }
    }

    fn cap(&self) -> Option<f64> {
        self.cap
    }
}
