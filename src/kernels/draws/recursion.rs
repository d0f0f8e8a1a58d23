//! Steps of a recursion or of independent draws, for a block of clones at a time.

use super::tilting::{Source, Tilting, outside_domain};
use crate::error::Result;
use crate::expr::{Column, Expr, Program};
use crate::kernels::cpu;
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::Kernel;
use crate::model::discrete::not_finite;
use crate::model::{Model, Recursion};
use crate::numeric::math::{add_scaled, sum};
use crate::numeric::random::Stream;
use crate::stop;
use crate::tilt::Local;
use std::sync::Arc;

pub struct TiltedRecursion {
    pub model: Arc<Recursion>,
    k: f64,
    tilting: Tilting,
    /// For each draw whose keys vary: the tilted ones, and then its own.
    keys: Vec<Option<Program>>,
    /// The term, the log weight and the next variables.
    step: Program,
}

impl TiltedRecursion {
    pub fn new(model: Arc<Recursion>, k: f64) -> Result<Self> {
        let (tilting, slots) = (Tilting::new(&model, k)?, model.time_slot() + 1);
        let keys = tilting.sources.iter().zip(&model.draws).map(|(source, draw)| {
            let Source::Law(tilted) = source else { return None };
            let all = Vec::from_iter(tilted.iter().chain(&draw.keys));
            all.iter().any(|key| key.as_constant().is_none()).then(|| Program::new(&all, slots))
        });
        let own = [model.after_step(&model.term), tilting.potential.clone() + tilting.residual.clone()];
        let step = Program::new(&Vec::from_iter(own.iter().chain(&model.next)), slots);
        Ok(Self { keys: keys.collect(), step, tilting, model, k })
    }

    /// Λ, where every step has the same weight.
    pub fn scgf(&self) -> Option<f64> {
        self.tilting.potential.as_constant().filter(|_| self.tilting.residual.as_constant() == Some(0.0))
    }

    /// Fails where the moments at finite times exist, but Λ does not.
    pub fn check_growth(&self) -> Result<()> {
        if self.tilting.diverges { Err(outside_domain()) } else { Ok(()) }
    }

    /// Fills the columns of the draws. `scratch` has the columns of each program of keys.
    fn draw(
        &self,
        columns: &mut [Column],
        scratch: &mut [Option<Vec<Column>>],
        step: f64,
        stream: &mut Stream,
    ) -> Result<()> {
        for (place, (slot, draw)) in self.model.draw_slots().zip(&self.model.draws).enumerate() {
            match (&self.tilting.sources[place], self.keys[place].as_ref().zip(scratch[place].as_mut())) {
                (Source::Table(table), _) => table.fill(stream, &mut columns[slot]),
                (Source::Law(keys), None) => {
                    let keys = keys.each_ref().map(|key| key.at(&[]));
                    draw.law.fill(|_| keys, stream, &mut columns[slot]);
                }
                (_, Some((program, own))) => {
                    (0..slot).for_each(|earlier| own[earlier].copy_from_slice(&columns[earlier]));
                    own[self.model.time_slot()].fill(step);
                    cpu::run(program, own);
                    let outputs: [&[f64]; 6] = std::array::from_fn(|index| program.output(index, own));
                    let keys = |first: usize, clone: usize| std::array::from_fn(|index| outputs[first + index][clone]);
                    (0..columns[slot].len())
                        .filter(|_| !draw.is_fixed())
                        .try_for_each(|clone| draw.check(keys(3, clone), step))?;
                    draw.law.fill(|clone| keys(0, clone), stream, &mut columns[slot]);
                }
            }
        }
        Ok(())
    }
}

impl Encoding for TiltedRecursion {
    fn name(&self) -> &'static str {
        if self.model.is_independent() { "tilted draws" } else { "steps of a recursion" }
    }

    fn words(&self) -> usize {
        self.model.width()
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.tilting.log_guide.as_ref().map(|log| log.at(bytemuck::cast_slice(state)))
    }

    fn cost(&self) -> f64 {
        8.0 * self.keys.len() as f64 + self.keys.iter().flatten().chain([&self.step]).map(Program::cost).sum::<f64>()
    }
}

impl Kernel for TiltedRecursion {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        let (values, time_slot): (&[f64], _) = (bytemuck::cast_slice(state), self.model.time_slot());
        let at = |expr: &Expr, step: f64| {
            expr.reading(&|slot| if slot == time_slot { step } else { values.get(slot).copied().unwrap_or(f64::NAN) })
        };
        // Where the weight is not known before the step, that of the last one stands for it. The initial state is
        // never counted, and f need not be defined there.
        let potential = match self.tilting.residual.as_constant() {
            Some(_) => at(&self.tilting.potential, time + 1.0),
            None if time > 0.0 => self.k * at(&self.model.term, time),
            None => 0.0,
        };
        Local { rate: 1.0, potential: if potential.is_finite() { potential } else { 0.0 }, state_term: 0.0 }
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        let (count, steps, width) = (interval.log_factors.len(), interval.duration.round() as u64, self.words());
        let (variables, states) = (self.model.variables.len(), bytemuck::cast_slice_mut::<_, f64>(interval.states));
        let (mut columns, mut next) = (self.step.columns(count), vec![Column::filled(0.0, count); variables]);
        let mut scratch =
            Vec::from_iter(self.keys.iter().map(|own| own.as_ref().map(|program| program.columns(count))));
        for (slot, column) in columns[..variables].iter_mut().enumerate() {
            column.iter_mut().zip(states.chunks_exact(width)).for_each(|(value, state)| *value = state[slot]);
        }
        interval.log_factors.fill(0.0);
        for done in 1..=steps {
            stop::check_at(done)?;
            let step = interval.from.round() + done as f64;
            self.draw(&mut columns, &mut scratch, step, &mut interval.noise.stream)?;
            columns[self.model.time_slot()].fill(step);
            cpu::run(&self.step, &mut columns);
            add_scaled(interval.observables, 1.0, self.step.output(0, &columns));
            add_scaled(interval.log_factors, 1.0, self.step.output(1, &columns));
            (2..).zip(&mut next).for_each(|(output, own)| own.copy_from_slice(self.step.output(output, &columns)));
            if done == steps {
                interval.potentials.copy_from_slice(self.step.output(1, &columns));
            }
            columns[..variables].swap_with_slice(&mut next);
        }
        for (slot, column) in columns[..width].iter().enumerate() {
            column.iter().zip(states.chunks_exact_mut(width)).for_each(|(&value, state)| state[slot] = value);
        }
        if interval.log_factors.contains(&f64::INFINITY) && self.tilting.residual.as_constant().is_some() {
            return Err(outside_domain());
        }
        if !(sum(states) + sum(interval.observables)).is_finite() {
            let mut each = states.chunks_exact(width).zip(&*interval.observables);
            let faulty = each.find(|(state, total)| !(sum(state) + *total).is_finite());
            faulty
                .map_or(Ok(()), |(state, &total)| Err(not_finite(state, total, interval.from + interval.duration)))?;
        }
        Ok(steps * count as u64)
    }
}
