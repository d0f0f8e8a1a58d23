//! x ← next(x, z) with independent draws z. The clones follow the original law and carry e^{k·f(x)} as their weight.

use super::Law;
use crate::engine::Kernel;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::models::Model;
use crate::numeric::math::add_scaled;
use crate::numeric::random::Stream;
use crate::process::{BLOCK, Clock, Encoding, Flight, Local, Process, decode_reals, encode_reals};
use std::sync::Arc;

pub struct Recursion {
    pub law: Law,
    pub initial: f64,
    /// In x and z.
    pub next: Expr,
    /// f(x).
    pub term: Expr,
}

impl Process for Recursion {
    fn clock(&self) -> Clock {
        Clock::Discrete
    }

    fn width(&self) -> usize {
        1
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values[0] = self.initial;
    }
}

impl Model for Recursion {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        Ok(Box::new(TiltedRecursion { model: self, k }))
    }
}

struct TiltedRecursion {
    model: Arc<Recursion>,
    k: f64,
}

impl Encoding for TiltedRecursion {
    fn words(&self) -> usize {
        1
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        encode_reals(values, state);
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        decode_reals(core, values);
    }

    fn cost(&self) -> f64 {
        8.0 + 0.4 * (self.model.next.size() + self.model.term.size()) as f64
    }
}

impl Kernel for TiltedRecursion {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        // The initial state is never counted, and f need not be defined there.
        let term = if time > 0.0 { self.model.term.at(bytemuck::cast_slice(state)) } else { 0.0 };
        Local { rate: 1.0, potential: self.k * term, drift: 0.0 }
    }

    fn fly(&self, flight: &mut Flight) -> Result<u64> {
        let (count, steps) = (flight.gains.len(), flight.duration.round() as u64);
        let (mut columns, mut scratch) = ([[0.0; BLOCK]; 2], [0.0; BLOCK]);
        let scratch = &mut scratch[..count];
        decode_reals(flight.states, &mut columns[0][..count]);
        flight.gains.fill(0.0);
        for _ in 0..steps {
            self.model.law.fill(0.0, &mut flight.noise.stream, &mut columns[1][..count]);
            self.model.next.over(&columns, scratch);
            columns[0][..count].copy_from_slice(scratch);
            self.model.term.over(&columns, scratch);
            add_scaled(flight.observables, 1.0, scratch);
            add_scaled(flight.gains, self.k, scratch);
        }
        if let Some((x, term)) = columns[0].iter().zip(&*scratch).find(|(x, term)| !(x.is_finite() && term.is_finite()))
        {
            let step = flight.from + flight.duration;
            return Err(Error::run(format!(
                "by step {step} the state is {x} and its term {term}; both must stay finite"
            )));
        }
        flight.potentials.iter_mut().zip(scratch).for_each(|(potential, term)| *potential = self.k * *term);
        encode_reals(&columns[0][..count], flight.states);
        Ok(steps * count as u64)
    }
}
