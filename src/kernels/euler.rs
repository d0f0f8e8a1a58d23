//! Euler steps of a tilted diffusion, for a block of clones at a time.

use super::cpu;
use super::encoding::{Encoding, Interval};
use super::kernel::Kernel;
use crate::error::{Error, Result};
use crate::expr::Program;
use crate::model::phase_of;
use crate::numeric::math::{BLOCK, add_scaled, sum};
use crate::stop;
use crate::tilt::{Local, TiltedDiffusion};

pub struct Euler {
    pub diffusion: TiltedDiffusion,
    /// V, the flow, and then the drift, the noise and the current of each axis.
    terms: Program,
}

impl Euler {
    pub fn new(diffusion: TiltedDiffusion) -> Self {
        let of_axes = diffusion.axes.iter().flat_map(|axis| [&axis.drift, &axis.noise, &axis.current]);
        let terms: Vec<_> = [&diffusion.potential, &diffusion.flow].into_iter().chain(of_axes).collect();
        Self { terms: Program::new(&terms, diffusion.axes.len() + 1), diffusion }
    }

    #[inline(always)]
    fn take_steps(&self, interval: &mut Interval) -> Result<u64> {
        let Self { diffusion, terms } = self;
        let (count, width) = (interval.log_factors.len(), diffusion.axes.len());
        let steps = (interval.duration / diffusion.step - 1e-9).ceil().max(1.0);
        let (step, states) = (interval.duration / steps, bytemuck::cast_slice_mut::<_, f64>(interval.states));
        let (mut columns, mut moves, mut normals) = (terms.columns(count), vec![vec![0.0; count]; width], [0.0; BLOCK]);
        for (slot, column) in columns[..width].iter_mut().enumerate() {
            column.iter_mut().zip(states.chunks_exact(width)).for_each(|(value, state)| *value = state[slot]);
        }
        interval.log_factors.fill(0.0);
        for done in 0.. {
            stop::check_at(done + 1)?;
            columns[width].fill(diffusion.shown(interval.from + done as f64 * step));
            cpu::run(terms, &mut columns);
            if done == steps as u64 {
                break;
            }
            add_scaled(interval.log_factors, step, terms.output(0, &columns));
            add_scaled(interval.observables, step, terms.output(1, &columns));
            for (slot, moves) in moves.iter_mut().enumerate() {
                let [drifts, noises, currents] = [2, 3, 4].map(|term| terms.output(term + 3 * slot, &columns));
                interval.noise.normals(&mut normals, count);
                for (((change, drift), noise), &normal) in moves.iter_mut().zip(drifts).zip(noises).zip(&normals) {
                    *change = noise * (step.sqrt() * f64::from(normal)) + step * drift;
                }
                for ((observable, current), change) in interval.observables.iter_mut().zip(currents).zip(&*moves) {
                    *observable += current * change;
                }
                if !sum(moves).is_finite() {
                    let clone = moves.iter().position(|change| !change.is_finite()).unwrap_or_default();
                    return Err(
                        diffusion.fault_at(&Vec::from_iter(columns[..=width].iter().map(|own| own[clone])), slot)
                    );
                }
            }
            columns.iter_mut().zip(&moves).for_each(|(column, moves)| add_scaled(column, 1.0, moves));
        }
        interval.potentials.copy_from_slice(terms.output(0, &columns));
        for (slot, column) in columns[..width].iter().enumerate() {
            column.iter().zip(states.chunks_exact_mut(width)).for_each(|(&value, state)| state[slot] = value);
        }
        Ok(steps as u64 * count as u64)
    }
}

impl Encoding for Euler {
    fn name(&self) -> &'static str {
        "steps of a diffusion"
    }

    fn words(&self) -> usize {
        self.diffusion.axes.len()
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.diffusion.log_guide.as_ref().map(|log| log.at(bytemuck::cast_slice(state)))
    }

    fn cost(&self) -> f64 {
        2.5 * self.words() as f64 + self.terms.cost()
    }
}

impl Kernel for Euler {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        let own = &self.diffusion;
        let slots = [bytemuck::cast_slice(state), &[own.shown(time)]].concat();
        Local { rate: 1.0 / own.step, potential: own.potential.at(&slots), state_term: own.flow.at(&slots) }
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        cpu::wide(
            #[inline(always)]
            |_| self.take_steps(interval),
        )
    }
}

impl TiltedDiffusion {
    /// The time as expressions see it.
    pub(super) fn shown(&self, time: f64) -> f64 {
        self.period.map_or(time, |period| phase_of(time, period))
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
