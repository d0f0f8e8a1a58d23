//! Itô diffusions dxᵢ = Fᵢ dt + sᵢ dWᵢ, with A_t = ∫ f dt + Σ ∫ gᵢ ∘ dxᵢ, by Euler steps.
//!
//! The tilt is in the drift, F + k·s²·g, and the potential is k·f + Σ (k·g·F + ½k·s²·g′ + ½k²·s²·g²). That is the
//! exact tilt of the Euler chain, so the step is the only approximation.

use super::{Family, Model};
use crate::engine::Kernel;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::numeric::math::add_scaled;
use crate::numeric::random::Stream;
use crate::process::{BLOCK, Clock, Encoding, Flight, Local, Process, decode_reals, encode_reals};
use rand::Rng;
use std::sync::Arc;

/// One variable. In expressions the variables take the first slots, and time the one after them.
#[derive(Clone)]
pub struct Axis {
    pub name: String,
    pub initial: f64,
    pub drift: Expr,
    pub noise: Expr,
    /// g.
    pub current: Expr,
}

impl Axis {
    pub fn variance(&self) -> Expr {
        self.noise.clone() * self.noise.clone()
    }
}

pub struct Diffusion {
    pub axes: Vec<Axis>,
    /// f.
    pub state_term: Expr,
    pub step: f64,
}

impl Diffusion {
    /// The mutation and potential at k, guided by u = exp(`log_guide`) if that is given.
    pub fn tilted(&self, k: f64, log_guide: Option<Expr>) -> TiltedDiffusion {
        let number = Expr::constant;
        let (mut axes, mut flow, mut potential) = (self.axes.clone(), self.state_term.clone(), number(0.0));
        for (slot, axis) in axes.iter_mut().enumerate() {
            let variance = axis.variance();
            flow = flow + number(0.5) * variance.clone() * axis.current.derivative(slot);
            let force = log_guide.as_ref().map_or(number(0.0), |log| log.derivative(slot));
            let push = number(k) * axis.current.clone() + force.clone();
            let spreading = number(0.5) * variance.clone() * (push.clone() * push.clone() + force.derivative(slot));
            potential = potential + push.clone() * axis.drift.clone() + spreading;
            axis.drift = axis.drift.clone() + variance * push;
        }
        TiltedDiffusion { axes, potential: potential + number(k) * flow.clone(), flow, log_guide, step: self.step }
    }
}

impl Process for Diffusion {
    fn clock(&self) -> Clock {
        Clock::Stepped(self.step)
    }

    fn width(&self) -> usize {
        self.axes.len()
    }

    fn names(&self) -> Vec<String> {
        self.axes.iter().map(|axis| axis.name.clone()).collect()
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.iter_mut().zip(&self.axes).for_each(|(value, axis)| *value = axis.initial);
    }
}

impl Model for Diffusion {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        Ok(Box::new(self.tilted(k, None)))
    }

    fn family(&self) -> Family<'_> {
        Family::Diffusion(self)
    }
}

pub struct TiltedDiffusion {
    pub axes: Vec<Axis>,
    pub potential: Expr,
    /// f plus the term that turns Itô's integral into Stratonovich's.
    flow: Expr,
    log_guide: Option<Expr>,
    step: f64,
}

impl Encoding for TiltedDiffusion {
    fn words(&self) -> usize {
        self.axes.len()
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        encode_reals(values, state);
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        decode_reals(core, values);
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.log_guide.as_ref().map(|log| log.at(bytemuck::cast_slice(state)))
    }

    fn cost(&self) -> f64 {
        let parts: usize =
            self.axes.iter().map(|axis| axis.drift.size() + axis.noise.size() + axis.current.size()).sum();
        6.0 * self.axes.len() as f64 + 0.4 * (parts + self.potential.size() + self.flow.size()) as f64
    }
}

impl Kernel for TiltedDiffusion {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        let slots = [bytemuck::cast_slice(state), &[time]].concat();
        Local { rate: 1.0 / self.step, potential: self.potential.at(&slots), drift: self.flow.at(&slots) }
    }

    fn fly(&self, flight: &mut Flight) -> Result<u64> {
        let (count, width) = (flight.gains.len(), self.axes.len());
        let steps = (flight.duration / self.step - 1e-9).ceil().max(1.0);
        let step = flight.duration / steps;
        let states: &mut [f64] = bytemuck::cast_slice_mut(flight.states);
        let (mut columns, mut moves) = (vec![[flight.from; BLOCK]; width + 1], vec![[0.0; BLOCK]; width]);
        states.iter().enumerate().for_each(|(place, &value)| columns[place % width][place / width] = value);
        let mut scratch = [0.0; BLOCK];
        let scratch = &mut scratch[..count];
        flight.gains.fill(0.0);
        for done in 1..=steps as u64 {
            self.potential.over(&columns, scratch);
            add_scaled(flight.gains, step, scratch);
            self.flow.over(&columns, scratch);
            add_scaled(flight.observables, step, scratch);
            for (axis, moves) in self.axes.iter().zip(&mut moves) {
                let moves = &mut moves[..count];
                axis.noise.over(&columns, moves);
                for change in moves.iter_mut() {
                    *change *= step.sqrt() * flight.noise.stream.sample::<f64, _>(rand_distr::StandardNormal);
                }
                axis.drift.over(&columns, scratch);
                add_scaled(moves, step, scratch);
                axis.current.over(&columns, scratch);
                for ((observable, current), change) in flight.observables.iter_mut().zip(&*scratch).zip(&*moves) {
                    *observable += current * change;
                }
            }
            columns.iter_mut().zip(&moves).for_each(|(column, moves)| add_scaled(column, 1.0, &moves[..count]));
            columns[width][..count].fill(flight.from + done as f64 * step);
        }
        self.potential.over(&columns, flight.potentials);
        states.iter_mut().enumerate().for_each(|(place, value)| *value = columns[place % width][place / width]);
        if let Some(place) = states.iter().position(|value| !value.is_finite()) {
            return Err(Error::run(format!(
                "`{}` became {} by t = {:.6}; use a smaller step, or check that drift and noise are defined wherever it can go",
                self.axes[place % width].name,
                states[place],
                flight.from + flight.duration
            )));
        }
        Ok(steps as u64 * count as u64)
    }
}
