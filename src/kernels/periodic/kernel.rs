//! The plain kernel under periodic rates, which any jump model can have. A state is its values alone.

use super::cache::Subject;
use super::path::{Path, Stretch};
use crate::error::Result;
use crate::kernels::encoding::{Encoding, Interval, PLAIN, encode_reals};
use crate::kernels::kernel::{Kernel, Stay};
use crate::model::{Model, Packing, phase_of};
use crate::numeric::random::Stream;
use crate::tilt::Local;
use std::sync::{Arc, Mutex, PoisonError};

struct Periodic {
    subject: Subject,
    /// Working memory that no thread is using.
    idle: Mutex<Vec<Path>>,
}

pub fn periodic_kernel(model: Arc<dyn Model>, period: f64, k: f64) -> Result<Box<dyn Kernel>> {
    Ok(Box::new(Periodic { subject: Subject::new(model, period, k)?, idle: Mutex::default() }))
}

impl Periodic {
    fn with_path<T>(&self, work: impl FnOnce(&mut Path) -> Result<T>) -> Result<T> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let found = idle().pop();
        let mut path = found.unwrap_or_else(|| Path::new(&self.subject));
        let done = work(&mut path);
        idle().push(path);
        done
    }
}

impl Encoding for Periodic {
    fn name(&self) -> &'static str {
        PLAIN
    }
    fn words(&self) -> usize {
        self.subject.dependents.len()
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        encode_reals(values, state);
        self.with_path(|path| path.enter(&self.subject, values))
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        for (row, state) in rows.chunks_exact_mut(packing.words()).zip(states.chunks_exact(self.words())) {
            packing.pack(bytemuck::cast_slice(state), row);
        }
    }

    fn cost(&self) -> f64 {
        60.0 + 25.0 * f64::from(self.subject.reads.len().max(1).ilog2())
    }
}

impl Kernel for Periodic {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        let local = self.with_path(|path| {
            path.enter(&self.subject, bytemuck::cast_slice(state))?;
            Ok(path.local(phase_of(time, self.subject.period)))
        });
        // A state with a fault was refused when it was loaded or reached.
        local.unwrap_or_default()
    }

    fn stay(&self, state: &mut [u64], span: [f64; 2], stream: &mut Stream) -> Result<Stay> {
        self.with_path(|path| path.stay(&self.subject, bytemuck::cast_slice_mut(state), span, stream))
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        self.mutate_to_level(interval, f64::INFINITY)
    }

    fn mutate_to_level(&self, interval: &mut Interval, level: f64) -> Result<u64> {
        let (phase, duration, mut jumps) = (phase_of(interval.from, self.subject.period), interval.duration, 0);
        let states: &mut [f64] = bytemuck::cast_slice_mut(interval.states);
        self.with_path(|path| {
            for (clone, values) in states.chunks_exact_mut(self.words()).enumerate() {
                let stretch = Stretch { phase, duration, headroom: level - interval.observables[clone] };
                let (sums, potential) = path.follow(&self.subject, values, stretch, &mut interval.noise.stream)?;
                interval.observables[clone] += sums.observable;
                (interval.log_factors[clone], interval.potentials[clone]) = (sums.log_factor, potential);
                jumps += sums.jumps;
            }
            Ok(jumps)
        })
    }
}
