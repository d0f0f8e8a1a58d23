//! Steps of a tilted diffusion, for a block of clones at a time.
//!
//! The scheme is Platen's explicit one of weak order 2, with A and the log weight as two more variables. Where the noise
//! is constant it is Heun's: an Euler step, and then the mean of the drifts at both ends. It needs no derivatives, so
//! it takes a noise such as sqrt(max(x, 0)), and it heats an oscillator only at the third order in the step.

use super::cpu;
use super::encoding::{Encoding, Interval};
use super::kernel::Kernel;
use crate::error::{Error, Result};
use crate::expr::{Expr, Program};
use crate::model::{along, phase_of};
use crate::numeric::math::{BLOCK, add_scaled, sum};
use crate::numeric::random::Stream;
use crate::stop;
use crate::tilt::{Local, TiltedDiffusion};
use indexmap::IndexSet;
use rand::Rng;
use smallvec::SmallVec;

/// After the variables come the slots of the times at both ends of a step, its length, the root of that, one over the
/// root, and half the length.
const OF_THE_STEP: usize = 6;

pub struct Integrator {
    pub diffusion: TiltedDiffusion,
    /// The change of each variable, of A and of the log weight in one step, and last V at about its end. Its last slots
    /// are a normal number for each noise, and then a random sign for each pair of noises that do not commute.
    changes: Vec<Expr>,
    program: Program,
    noises: usize,
    signs: usize,
}

/// Writes out one step.
struct Scheme<'a> {
    diffusion: &'a TiltedDiffusion,
    /// The dW in use, in the order of their slots.
    noises: IndexSet<usize>,
    pairs: IndexSet<[usize; 2]>,
    /// Where an Euler step ends, and where the drift alone leads.
    predicted: Vec<Expr>,
    drifted: Vec<Expr>,
}

impl Scheme<'_> {
    fn of_step(&self, place: usize) -> Expr {
        Expr::slot(self.diffusion.axes.len() + place)
    }

    fn kick(&self, noise: usize) -> Expr {
        self.of_step(3) * self.of_step(OF_THE_STEP + self.noises.get_index_of(&noise).unwrap_or(0))
    }

    /// `expr` at the end of the step, with the variables at `point`.
    fn at_end(&self, expr: &Expr, point: &dyn Fn(usize) -> Expr) -> Expr {
        expr.substituting(&|slot| if slot < self.diffusion.axes.len() { point(slot) } else { self.of_step(1) })
    }

    /// The change of a variable with this `drift` and these factors of the `noises`.
    fn change(&mut self, drift: &Expr, noises: &[(usize, Expr)]) -> Expr {
        let (number, axes, [length, root, inverse, half]) =
            (Expr::constant, &self.diffusion.axes, [2, 3, 4, 5].map(|own| self.of_step(own)));
        let later = self.at_end(drift, &|slot| self.predicted[slot].clone());
        let mut change = if drift.slots().is_empty() { length.clone() * later } else { half * (drift.clone() + later) };
        for (noise, factor) in noises {
            let (kick, read) = (self.kick(*noise), factor.slots());
            if read.is_empty() {
                change = change + factor.clone() * kick;
                continue;
            }
            let nudge = |slot: usize, other: usize, sign: f64| {
                let own = axes.get(slot).and_then(|axis| axis.noises.iter().find(|own| own.0 == other));
                own.map_or(number(0.0), |own| number(sign) * own.1.clone() * root.clone())
            };
            let [up, down] = [1.0, -1.0]
                .map(|sign| self.at_end(factor, &|slot| self.drifted[slot].clone() + nudge(slot, *noise, sign)));
            let mut mean = up.clone() + down.clone() + number(2.0) * factor.clone();
            let mut twist = (up - down) * (kick.clone() * kick.clone() - length.clone());
            let others = IndexSet::<usize>::from_iter(
                read.iter().filter_map(|&slot| axes.get(slot)).flat_map(|axis| &axis.noises).map(|own| own.0),
            );
            for other in others.into_iter().filter(|other| other != noise) {
                let [up, down] =
                    [1.0, -1.0].map(|sign| factor.substituting(&|slot| Expr::slot(slot) + nudge(slot, other, sign)));
                let pair = self.pairs.insert_full([other.min(*noise), other.max(*noise)]).0;
                let area = number(if other < *noise { 1.0 } else { -1.0 })
                    * self.of_step(OF_THE_STEP + self.noises.len() + pair);
                mean = mean + up.clone() + down.clone() - number(2.0) * factor.clone();
                twist = twist + (up - down) * (kick.clone() * self.kick(other) + area * length.clone());
            }
            change = change + number(0.25) * (mean * kick + twist * inverse.clone());
        }
        change
    }
}

impl Integrator {
    pub fn new(diffusion: TiltedDiffusion) -> Self {
        let (axes, (pairs, predicted, drifted)) = (&diffusion.axes, Default::default());
        let noises = axes.iter().flat_map(|axis| &axis.noises).map(|own| own.0).collect();
        let mut scheme = Scheme { diffusion: &diffusion, noises, pairs, predicted, drifted };
        for (slot, axis) in axes.iter().enumerate() {
            let drifted = Expr::slot(slot) + axis.drift.clone() * scheme.of_step(2);
            let kicks: Expr = axis.noises.iter().map(|(noise, factor)| factor.clone() * scheme.kick(*noise)).sum();
            scheme.predicted.push(drifted.clone() + kicks);
            scheme.drifted.push(drifted);
        }
        let mut changes = Vec::from_iter(axes.iter().map(|axis| scheme.change(&axis.drift, &axis.noises)));
        let growth = diffusion.flow.clone() + axes.iter().map(|axis| axis.current.clone() * axis.drift.clone()).sum();
        changes.push(scheme.change(&growth, &along(axes, |slot| axes[slot].current.clone())));
        changes.push(scheme.change(&diffusion.potential, &[]));
        changes.push(scheme.at_end(&diffusion.potential, &|slot| scheme.predicted[slot].clone()));
        let (noises, signs) = (scheme.noises.len(), scheme.pairs.len());
        let program = Program::new(&Vec::from_iter(&changes), axes.len() + OF_THE_STEP + noises + signs);
        Self { diffusion, changes, program, noises, signs }
    }

    fn slots_of_step(&self, from: f64, step: f64) -> [f64; OF_THE_STEP] {
        // A step that ends a period sees that end, and not the start of the next.
        let start = self.diffusion.shown(from + 0.5 * step) - 0.5 * step;
        [start.max(0.0), start + step * (1.0 - 1e-9), step, step.sqrt(), 1.0 / step.sqrt(), 0.5 * step]
    }

    /// Takes one state through one step, and returns the growth of A.
    pub fn step_once(&self, values: &mut [f64], from: f64, step: f64, stream: &mut Stream) -> Result<f64> {
        let mut slots: SmallVec<[f64; 16]> = values.iter().copied().chain(self.slots_of_step(from, step)).collect();
        slots.extend((0..self.noises).map(|_| stream.sample::<f64, _>(rand_distr::StandardNormal)));
        slots.extend((0..self.signs).map(|_| if stream.random() { 1.0 } else { -1.0 }));
        for (slot, (value, change)) in values.iter_mut().zip(&self.changes).enumerate() {
            *value += change.at(&slots);
            if !value.is_finite() {
                return Err(self.fault_at(&slots, slot));
            }
        }
        Ok(self.changes[values.len()].at(&slots))
    }

    #[inline(always)]
    fn take_steps(&self, interval: &mut Interval) -> Result<u64> {
        let (count, width, program) = (interval.log_factors.len(), self.diffusion.axes.len(), &self.program);
        let steps = (interval.duration / self.diffusion.step - 1e-9).ceil().max(1.0);
        let (step, states) = (interval.duration / steps, bytemuck::cast_slice_mut::<_, f64>(interval.states));
        let (mut columns, mut normals) = (program.columns(count), [0.0; BLOCK]);
        for (slot, column) in columns[..width].iter_mut().enumerate() {
            column.iter_mut().zip(states.chunks_exact(width)).for_each(|(value, state)| *value = state[slot]);
        }
        interval.log_factors.fill(0.0);
        let random = width + OF_THE_STEP..width + OF_THE_STEP + self.noises + self.signs;
        let reads_time = self.diffusion.reads_time;
        for done in 0..steps as u64 {
            stop::check_at(done + 1)?;
            let changing = if done == 0 { OF_THE_STEP } else { 2 * usize::from(reads_time) };
            let of_step = self.slots_of_step(interval.from + done as f64 * step, step);
            columns[width..].iter_mut().zip(&of_step[..changing]).for_each(|(column, &value)| column.fill(value));
            for (place, column) in columns[random.clone()].iter_mut().enumerate() {
                interval.noise.normals(&mut normals, count);
                column.iter_mut().zip(&normals).for_each(|(own, &normal)| *own = normal.into());
                column.iter_mut().filter(|_| place >= self.noises).for_each(|own| *own = own.signum());
            }
            cpu::run(program, &mut columns);
            for (slot, moves) in (0..width).map(|slot| (slot, program.output(slot, &columns))) {
                if !sum(moves).is_finite() {
                    let clone = moves.iter().position(|change| !change.is_finite()).unwrap_or_default();
                    return Err(
                        self.fault_at(&Vec::from_iter(columns[..random.end].iter().map(|own| own[clone])), slot)
                    );
                }
            }
            add_scaled(interval.observables, 1.0, program.output(width, &columns));
            add_scaled(interval.log_factors, 1.0, program.output(width + 1, &columns));
            if done + 1 == steps as u64 {
                interval.potentials.copy_from_slice(program.output(width + 2, &columns));
            }
            for slot in 0..width {
                // A change has the step or a kick as a factor, so its column is not that of a variable.
                let mut column = std::mem::take(&mut columns[slot]);
                add_scaled(&mut column, 1.0, program.output(slot, &columns));
                columns[slot] = column;
            }
        }
        for (slot, column) in columns[..width].iter().enumerate() {
            column.iter().zip(states.chunks_exact_mut(width)).for_each(|(&value, state)| state[slot] = value);
        }
        Ok(steps as u64 * count as u64)
    }

    /// Names what made the step of a variable infinite or NaN.
    #[cold]
    fn fault_at(&self, slots: &[f64], slot: usize) -> Error {
        let (axes, axis) = (&self.diffusion.axes, &self.diffusion.axes[slot]);
        let shown = Vec::from_iter(axes.iter().zip(slots).map(|(own, value)| format!("{} = {value:.4e}", own.name)));
        let place = format!("{} (t = {:.6})", shown.join(", "), slots[axes.len()]);
        // The variable that is nearest to 0 is the likeliest to have passed it.
        let nearest = axes.iter().zip(slots).min_by(|a, b| a.1.total_cmp(b.1)).map_or(&axis.name, |own| &own.0.name);
        Error::run(match self.changes[slot].at(slots).is_nan() && slots.iter().all(|value| value.abs() < 1e30) {
            true => format!(
                "the noise or drift of `{}` is NaN in a step from {place}: a step can overshoot the range where a root, \
                 power or log is defined; guard its argument, as in sqrt(max({nearest}, 0))",
                axis.name
            ),
            false => format!(
                "`{}` became infinite after {place}; use a smaller step, or check that drift and noise are defined wherever it can go",
                axis.name
            ),
        })
    }
}

impl Encoding for Integrator {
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
        2.5 * self.words() as f64 + self.program.cost()
    }
}

impl Kernel for Integrator {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        let own = &self.diffusion;
        let slots = [bytemuck::cast_slice(state), &[own.shown(time)]].concat();
        Local { rate: 1.0 / own.step, potential: own.potential.at(&slots), state_term: own.flow.at(&slots) }
    }

    fn block_size(&self) -> usize {
        self.program.block_size()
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
    fn shown(&self, time: f64) -> f64 {
        self.period.map_or(time, |period| phase_of(time, period))
    }
}
