//! Euler steps of a tilted diffusion, for a block of clones at a time.

use super::encoding::{Encoding, Interval};
use super::kernel::Kernel;
use crate::error::{Error, Result};
use crate::model::phase_of;
use crate::numeric::math::{BLOCK, add_scaled, sum};
use crate::stop;
use crate::tilt::{Local, TiltedDiffusion};
use rand::Rng;

impl Encoding for TiltedDiffusion {
    fn words(&self) -> usize {
        self.axes.len()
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
        let slots = [bytemuck::cast_slice(state), &[self.shown(time)]].concat();
        Local { rate: 1.0 / self.step, potential: self.potential.at(&slots), state_term: self.flow.at(&slots) }
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        let (count, width) = (interval.log_factors.len(), self.axes.len());
        let steps = (interval.duration / self.step - 1e-9).ceil().max(1.0);
        let step = interval.duration / steps;
        let states: &mut [f64] = bytemuck::cast_slice_mut(interval.states);
        let (mut columns, mut moves) = (vec![[self.shown(interval.from); BLOCK]; width + 1], vec![[0.0; BLOCK]; width]);
        states.iter().enumerate().for_each(|(place, &value)| columns[place % width][place / width] = value);
        let mut scratch = [0.0; BLOCK];
        let scratch = &mut scratch[..count];
        interval.log_factors.fill(0.0);
        for done in 1..=steps as u64 {
            stop::check_at(done)?;
            self.potential.over(&columns, scratch);
            add_scaled(interval.log_factors, step, scratch);
            self.flow.over(&columns, scratch);
            add_scaled(interval.observables, step, scratch);
            for (axis, moves) in self.axes.iter().zip(&mut moves) {
                let moves = &mut moves[..count];
                axis.noise.over(&columns, moves);
                for change in moves.iter_mut() {
                    *change *= step.sqrt() * interval.noise.stream.sample::<f64, _>(rand_distr::StandardNormal);
                }
                axis.drift.over(&columns, scratch);
                add_scaled(moves, step, scratch);
                axis.current.over(&columns, scratch);
                for ((observable, current), change) in interval.observables.iter_mut().zip(&*scratch).zip(&*moves) {
                    *observable += current * change;
                }
            }
            if !moves.iter().all(|moves| sum(&moves[..count]).is_finite()) {
                return Err(self.fault(&columns, &moves, count));
            }
            columns.iter_mut().zip(&moves).for_each(|(column, moves)| add_scaled(column, 1.0, &moves[..count]));
            columns[width][..count].fill(self.shown(interval.from + done as f64 * step));
        }
        self.potential.over(&columns, interval.potentials);
        states.iter_mut().enumerate().for_each(|(place, value)| *value = columns[place % width][place / width]);
        Ok(steps as u64 * count as u64)
    }
}

impl TiltedDiffusion {
    /// The time as expressions see it.
    pub(super) fn shown(&self, time: f64) -> f64 {
        self.period.map_or(time, |period| phase_of(time, period))
    }

    #[cold]
    fn fault(&self, columns: &[[f64; BLOCK]], moves: &[[f64; BLOCK]], count: usize) -> Error {
        let mut places = (0..count).flat_map(|clone| (0..moves.len()).map(move |slot| (clone, slot)));
        let (clone, slot) = places.find(|&(clone, slot)| !moves[slot][clone].is_finite()).unwrap_or_default();
        self.fault_at(&columns.iter().map(|column| column[clone]).collect::<Vec<_>>(), slot)
    }

    /// Names the term that made the step of a variable infinite or NaN. `point` ends with the time.
    #[cold]
    pub(super) fn fault_at(&self, point: &[f64], slot: usize) -> Error {
        let axis = &self.axes[slot];
        let shown: Vec<String> =
            self.axes.iter().zip(point).map(|(own, value)| format!("{} = {value:.4e}", own.name)).collect();
        let place = format!("{} (t = {:.6})", shown.join(", "), point[self.axes.len()]);
        let undefined =
            [("noise", &axis.noise), ("drift", &axis.drift)].into_iter().find(|term| term.1.at(point).is_nan());
        Error::run(match undefined.filter(|_| point.iter().all(|value| value.abs() < 1e30)) {
            Some((term, _)) => format!(
                "the {term} of `{}` is NaN at {place}: an Euler step can overshoot the range where a root, power or \
                 log is defined; guard its argument, as in sqrt(max({name}, 0))",
                axis.name,
                name = self.axes.iter().zip(point).find(|own| *own.1 < 0.0).map_or(&axis.name, |own| &own.0.name)
            ),
            None => format!(
                "`{}` became infinite after {place}; use a smaller step, or check that drift and noise are defined wherever it can go",
                axis.name
            ),
        })
    }
}
