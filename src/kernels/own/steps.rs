//! The kernel of a program's [`StepProcess`]. A step multiplies a clone's weight by exp(k·gain + log ratio), and under a
//! guide by u(y)/u(x) too.

use crate::error::{Error, Result};
use crate::kernels::cpu;
use crate::kernels::encoding::{Encoding, Interval, encode_reals};
use crate::kernels::kernel::Kernel;
use crate::kernels::noise::Noise;
use crate::model::user::{Step, StepProcess, failure};
use crate::model::{Model, Own, StateFunction};
use crate::numeric::math::{BLOCK, LANES, sum};
use crate::numeric::random::{Stream, unit};
use crate::stop;
use crate::tilt::{Local, not_finite};
use rand::Rng;
use smallvec::SmallVec;
use std::sync::Arc;

/// The numbers of one block of clones. A large state then steps on its own, and the processor learns its branches.
const CACHED: usize = 256;

/// A state is its values, log u, and the growth of its log weight over the last interval, which stands for V.
pub struct Steps {
    pub process: Arc<dyn StepProcess>,
    width: usize,
    k: f64,
    log_guide: Option<StateFunction>,
}

#[inline(always)]
fn fill_normals(noise: &mut Noise, all: &mut [f64]) {
    let mut singles = [0.0; BLOCK];
    for part in all.chunks_mut(BLOCK) {
        noise.normals(&mut singles, part.len());
        part.iter_mut().zip(&singles).for_each(|(own, &single)| *own = single.into());
    }
}

/// Some methods count paths as they come, and have no weights to put the ratio in.
pub fn controlled_at_zero() -> Error {
    Error::input("this method needs `step` to draw from the true law at k = 0; make its control force vanish there")
}

impl Steps {
    pub fn new(model: &Own<dyn StepProcess>, k: f64, log_guide: Option<StateFunction>) -> Self {
        Self { process: model.process.clone(), width: model.width(), k, log_guide }
    }

    fn guide_at(&self, values: &[f64]) -> Result<f64> {
        let log = self.log_guide.as_ref().map_or(Ok(0.0), |log| log.at(values, 0.0))?;
        if log.is_finite() { Ok(log) } else { stop::check().and(Err(not_finite(values, &[]))) }
    }

    /// `before` is a copy of the `states`, for a fault to name.
    #[inline(always)]
    fn step_all(&self, states: &mut [f64], before: &[f64], random: [&[f64]; 2], steps: &mut [Step]) -> Result<()> {
        let outcome = self.process.step_all(self.k, states, random[0], random[1], steps);
        if outcome.is_ok() && (sum(states) + sum(bytemuck::cast_slice(steps))).is_finite() {
            return Ok(());
        }
        Err(self.fault(outcome, [before, states], random, steps))
    }

    #[cold]
    fn fault(&self, outcome: Result<(), String>, states: [&[f64]; 2], random: [&[f64]; 2], steps: &[Step]) -> Error {
        let row =
            |all: &[f64], clone: usize| all[clone * (all.len() / steps.len())..][..all.len() / steps.len()].to_vec();
        if let Err(cause) = outcome {
            // The clones step again one by one, to find which of them it was.
            let again = |clone: usize| {
                let step = self.process.step(
                    self.k,
                    &mut row(states[0], clone),
                    &row(random[0], clone),
                    &row(random[1], clone),
                );
                step.err().map(|cause| failure(cause, &row(states[0], clone)))
            };
            let found = (0..steps.len()).filter(|_| !self.process.is_batched()).find_map(again);
            return found
                .unwrap_or_else(|| failure(format!("{cause}, for a batch whose first clone was"), &row(states[0], 0)));
        }
        let of = |(clone, step): (usize, &Step)| {
            let value = row(states[1], clone).into_iter().enumerate().find(|own| !own.1.is_finite());
            let cause = match value {
                Some((place, value)) => format!("`step` makes value {place} {value}"),
                None if !step.gain.is_finite() => format!("`step` returns the gain {}", step.gain),
                None if !step.log_ratio.is_finite() => format!("`step` returns the log ratio {}", step.log_ratio),
                None => return None,
            };
            Some(failure(cause, &row(states[0], clone)))
        };
        steps.iter().enumerate().find_map(of).unwrap_or_else(|| failure("`step` overflows", &row(states[0], 0)))
    }

    /// Takes one state through one step of the true law, and returns the growth of A.
    pub fn step_once(&self, state: &mut [u64], stream: &mut Stream) -> Result<f64> {
        type Row = SmallVec<[f64; 16]>;
        let normals = Row::from_iter((0..self.process.normals()).map(|_| stream.sample(rand_distr::StandardNormal)));
        let uniforms = Row::from_iter((0..self.process.uniforms()).map(|_| unit(stream.random())));
        let (values, mut step) = (bytemuck::cast_slice_mut(&mut state[..self.width]), [Step::default()]);
        let before = Row::from_slice(values);
        self.step_all(values, &before, [&normals, &uniforms], &mut step)?;
        if step[0].log_ratio == 0.0 { Ok(step[0].gain) } else { Err(controlled_at_zero()) }
    }

    #[inline(always)]
    fn take_steps(&self, interval: &mut Interval) -> Result<u64> {
        let (count, width, dt) = (interval.log_factors.len(), self.width, self.process.dt());
        // However the time is cut up, a clone has made the nearest whole number of steps.
        let taken = ((interval.from + interval.duration) / dt).round() - (interval.from / dt).round();
        let states = bytemuck::cast_slice_mut::<_, f64>(interval.states);
        let mut values = Vec::with_capacity(count * width);
        states.chunks_exact(width + 2).for_each(|state| values.extend_from_slice(&state[..width]));
        let (mut before, mut steps) = (values.clone(), vec![Step::default(); count]);
        let (mut normals, uniform) = (vec![0.0; count * self.process.normals()], count * self.process.uniforms());
        let mut uniforms = vec![0.0; uniform.next_multiple_of(LANES)];
        interval.log_factors.fill(0.0);
        for _ in 0..taken as u64 {
            stop::check()?;
            fill_normals(interval.noise, &mut normals);
            interval.noise.uniforms(&mut uniforms);
            before.copy_from_slice(&values);
            self.step_all(&mut values, &before, [&normals, &uniforms[..uniform]], &mut steps)?;
            for ((observable, log), step) in interval.observables.iter_mut().zip(&mut *interval.log_factors).zip(&steps)
            {
                (*observable, *log) = (*observable + step.gain, *log + self.k * step.gain + step.log_ratio);
            }
        }
        for (clone, (state, values)) in states.chunks_exact_mut(width + 2).zip(values.chunks_exact(width)).enumerate() {
            state[..width].copy_from_slice(values);
            let log_guide = if self.log_guide.is_some() { self.guide_at(values)? } else { 0.0 };
            interval.log_factors[clone] += log_guide - std::mem::replace(&mut state[width], log_guide);
            state[width + 1] = interval.log_factors[clone] / (taken.max(1.0) * dt);
            interval.potentials[clone] = state[width + 1];
        }
        Ok(taken as u64 * count as u64)
    }
}

impl Encoding for Steps {
    fn name(&self) -> &'static str {
        "steps of a program"
    }

    fn words(&self) -> usize {
        self.width + 2
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        encode_reals(values, state);
        encode_reals(&[self.guide_at(values)?, 0.0], &mut state[self.width..]);
        Ok(())
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.log_guide.as_ref().map(|_| f64::from_bits(state[self.width]))
    }

    fn cost(&self) -> f64 {
        5.0 + 5.0 * (self.width + self.process.normals() + self.process.uniforms()) as f64
    }
}

impl Kernel for Steps {
    fn local_at(&self, state: &[u64], _: f64) -> Local {
        Local { rate: 1.0 / self.process.dt(), potential: f64::from_bits(state[self.width + 1]), state_term: 0.0 }
    }

    fn block_size(&self) -> usize {
        let numbers = 2 * self.width + self.process.normals() + self.process.uniforms();
        (CACHED / numbers).next_power_of_two().min(BLOCK)
    }

    fn takes_all_at_once(&self) -> bool {
        self.process.is_batched()
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        cpu::wide(
            #[inline(always)]
            |_| self.take_steps(interval),
        )
    }
}
