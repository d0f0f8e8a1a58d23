//! The kernel of a program's [`SampledProcess`], which comes already tilted.

use crate::error::{Error, Result};
use crate::kernels::tree::{Leaves, Stale};
use crate::model::user::{Random, SampledProcess, failure};
use crate::model::{LARGEST_RATE, Own};
use crate::numeric::random::Stream;
use crate::tilt::Local;
use std::sync::Arc;

pub struct Sampled {
    pub model: Arc<Own<dyn SampledProcess>>,
    pub k: f64,
}

impl Leaves for Sampled {
    fn leaf(&self, values: &[f64], _: usize) -> Result<Local> {
        let (process, k) = (&self.model.process, self.k);
        process.check(values).map_err(|cause| failure(cause, values))?;
        let local = [process.mutation_rate(k, values) + 0.0, process.potential(k, values), process.state_term(values)];
        if !(local[0] >= 0.0 && local.iter().all(|part| part.abs() <= LARGEST_RATE)) {
            return Err(Error::run(format!(
                "in the state {values:?} at k = {k} the mutation rate, potential and state term are {local:?}; \
                 they must be finite, and the rate not negative"
            )));
        }
        Ok(bytemuck::cast(local))
    }

    fn jump(&self, values: &mut [f64], _: usize, _: f64, stream: &mut Stream, stale: &mut Stale) -> Result<f64> {
        let increment = self.model.process.mutate(self.k, values, &mut Random(stream));
        if !increment.is_finite() {
            return Err(Error::run(format!("the jump to {values:?} has the increment {increment}")));
        }
        stale.push(0);
        Ok(increment)
    }

    fn cost(&self) -> f64 {
        80.0
    }
}
