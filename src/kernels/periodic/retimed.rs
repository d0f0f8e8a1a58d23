//! Rates that share one factor a(t) with the mean 1. They are constant rates under the clock ∫a dt, so any kernel serves.

use crate::error::Result;
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::{Kernel, WeightGuide};
use crate::model::{Model, Packing, phase_of};
use crate::periodic::Curve;
use crate::tilt::Local;
use std::sync::Arc;

/// A periodic model as one with constant rates, which has the same Λ, and the clock for that.
#[derive(Clone)]
pub struct Retiming {
    pub steady: Arc<dyn Model>,
    /// a(t), apart from its mean.
    factor: Arc<Curve>,
    period: f64,
}

impl Retiming {
    pub fn of(model: &Arc<dyn Model>) -> Option<Self> {
        let (lattice, period) = (model.lattice()?, model.period()?);
        let factor = Curve::fit(&lattice.common_factor()?, period, true).ok().filter(|factor| factor.total > 0.0)?;
        Some(Self { steady: Arc::new(lattice.steady(factor.total / period)), factor: Arc::new(factor), period })
    }

    /// From a kernel of the steady model.
    pub fn kernel(&self, steady: Box<dyn Kernel>) -> Box<dyn Kernel> {
        Box::new(Retimed { steady, clock: self.clone() })
    }

    fn speed(&self, time: f64) -> f64 {
        self.factor.at(phase_of(time, self.period)).max(0.0) * self.period / self.factor.total
    }

    /// ∫a dt.
    fn elapsed(&self, from: f64, duration: f64) -> f64 {
        let start = phase_of(from, self.period);
        let integral = self.factor.integral_to(start + duration) - self.factor.integral(start);
        (integral * self.period / self.factor.total).max(0.0)
    }
}

struct Retimed {
    steady: Box<dyn Kernel>,
    clock: Retiming,
}

impl Encoding for Retimed {
    fn name(&self) -> &'static str {
        self.steady.name()
    }

    fn words(&self) -> usize {
        self.steady.words()
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        self.steady.load(values, state)
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        self.steady.pack(packing, states, rows);
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.steady.log_guide(state)
    }

    fn log_guides(&self, states: &[u64]) -> Vec<f64> {
        self.steady.log_guides(states)
    }

    fn cost(&self) -> f64 {
        self.steady.cost()
    }
}

impl Kernel for Retimed {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        let (local, speed) = (self.steady.local_at(state, 0.0), self.clock.speed(time));
        Local { rate: local.rate, potential: speed * local.potential, state_term: speed * local.state_term }
    }

    fn potentials(&self, states: &[u64], time: f64) -> Result<Vec<f64>> {
        let speed = if self.weight_guide().is_some() { 1.0 } else { self.clock.speed(time) };
        Ok(self.steady.potentials(states, 0.0)?.into_iter().map(|potential| speed * potential).collect())
    }

    fn block_size(&self) -> usize {
        self.steady.block_size()
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        let (duration, speed) = (interval.duration, self.clock.speed(interval.from + interval.duration));
        interval.duration = self.clock.elapsed(interval.from, duration);
        let jumps = self.steady.mutate(interval);
        interval.duration = duration;
        interval.potentials.iter_mut().for_each(|potential| *potential *= speed);
        jumps
    }

    /// Its V_u is the mean over a period. Read only now and then, the V_u of the moment could keep step with a(t).
    fn weight_guide(&self) -> Option<&dyn WeightGuide> {
        self.steady.weight_guide()
    }
}
