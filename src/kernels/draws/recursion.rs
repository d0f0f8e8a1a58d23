//! A recursion. The clones follow the original law and carry e^{k·f(x)} as their weight.

use crate::error::{Error, Result};
use crate::expr::Program;
use crate::kernels::cpu;
use crate::kernels::encoding::{Encoding, Interval, encode_reals};
use crate::kernels::kernel::Kernel;
use crate::model::Recursion;
use crate::numeric::math::{BLOCK, add_scaled};
use crate::stop;
use crate::tilt::Local;
use std::sync::Arc;

pub struct TiltedRecursion {
    pub model: Arc<Recursion>,
    k: f64,
    /// The next state and its term, from the state and a draw.
    step: Program,
}

impl TiltedRecursion {
    pub fn new(model: Arc<Recursion>, k: f64) -> Self {
        let term = model.term.substituted(std::slice::from_ref(&model.next));
        Self { step: Program::new(&[&model.next, &term], 2), model, k }
    }
}

impl Encoding for TiltedRecursion {
    fn name(&self) -> &'static str {
        "steps of a recursion"
    }
    fn words(&self) -> usize {
        1
    }

    fn cost(&self) -> f64 {
        8.0 + self.step.cost()
    }
}

impl Kernel for TiltedRecursion {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        // The initial state is never counted, and f need not be defined there.
        let term = if time > 0.0 { self.model.term.at(bytemuck::cast_slice(state)) } else { 0.0 };
        Local { rate: 1.0, potential: self.k * term, state_term: 0.0 }
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        let (count, steps) = (interval.log_factors.len(), interval.duration.round() as u64);
        let (mut columns, mut scratch) = (self.step.columns(count), [0.0; BLOCK]);
        let (scratch, mut next) = (&mut scratch[..count], vec![0.0; count]);
        columns[0][..count].copy_from_slice(bytemuck::cast_slice(interval.states));
        interval.log_factors.fill(0.0);
        for step in 0..steps {
            stop::check_at(step)?;
            self.model.law.fill(0.0, &mut interval.noise.stream, &mut columns[1][..count]);
            cpu::run(&self.step, &mut columns);
            next.copy_from_slice(self.step.output(0, &columns));
            scratch.copy_from_slice(self.step.output(1, &columns));
            std::mem::swap(&mut columns[0], &mut next);
            add_scaled(interval.observables, 1.0, scratch);
            add_scaled(interval.log_factors, self.k, scratch);
        }
        if let Some((x, term)) = columns[0].iter().zip(&*scratch).find(|(x, term)| !(x.is_finite() && term.is_finite()))
        {
            let step = interval.from + interval.duration;
            return Err(Error::run(format!(
                "by step {step} the state is {x} and its term {term}; both must stay finite"
            )));
        }
        interval.potentials.iter_mut().zip(scratch).for_each(|(potential, term)| *potential = self.k * *term);
        encode_reals(&columns[0][..count], interval.states);
        Ok(steps * count as u64)
    }
}
