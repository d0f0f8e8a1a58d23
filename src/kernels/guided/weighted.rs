//! A guide that acts in the weights. Clones jump with their fastest kernel, and u and V_u are worked out only when the
//! weights are examined.

use super::block::Evaluator;
use super::shifts::ShiftSum;
use crate::error::{Error, Result};
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::{Kernel, WeightGuide};
use crate::kernels::kmp::heights::{Heights, Room};
use crate::kernels::kmp::waves::Waves;
use crate::kernels::mutation::Watch;
use crate::kernels::table::nearby::PackedNearby;
use crate::model::{Model, Packing};
use crate::numeric::random::Stream;
use crate::tilt::{Local, LogGuide, Tilt};
use std::sync::Arc;

/// How u and V_u are found.
pub enum Examiner {
    /// From the model's own transitions, which serves every model.
    Listing {
        model: Arc<dyn Model>,
        tilt: Tilt,
        guide: Arc<dyn LogGuide>,
        cost: f64,
    },
    Blocks(Evaluator),
    Heights(Heights),
    Waves(Waves),
    /// With the nominal nanoseconds that the sum adds.
    Shifted(Evaluator, ShiftSum, f64),
}

pub struct Weighted {
    pub kernel: Arc<dyn Kernel>,
    pub packing: Packing,
    pub examiner: Examiner,
    /// The part of the guide that the jumps follow. The kernel is then the table kernel.
    pub nearby: Option<PackedNearby>,
}

impl WeightGuide for Weighted {
    fn examine(&self, states: &[u64], potentials: &mut [f64], log_guides: &mut [f64]) -> Result<()> {
        let (packing, mut rows) = (self.packing, vec![0; potentials.len() * self.packing.words()]);
        self.kernel.pack(packing, states, &mut rows);
        match &self.examiner {
            Examiner::Listing { model, tilt, guide, .. } => {
                let (mut values, mut cache) = (vec![0.0; packing.width], vec![0.0; guide.cache_length()]);
                let jumps = model.jumps().ok_or_else(|| Error::run("the model does not list its transitions"))?;
                for (clone, row) in rows.chunks_exact(packing.words()).enumerate() {
                    packing.unpack(row, &mut values);
                    guide.fill_cache(&values, &mut cache);
                    potentials[clone] = tilt.under_guide(jumps, &**guide, &values, &cache, |_, _| true)?.potential;
                    log_guides[clone] = guide.log_guide(&values, &cache);
                }
            }
            Examiner::Heights(heights) => {
                let room = &mut Room::default();
                for (clone, row) in rows.chunks_exact(packing.words()).enumerate() {
                    let reading = heights.read::<false>(bytemuck::cast_slice(row), room)?;
                    (potentials[clone], log_guides[clone]) = (reading.potential, heights.log_guide(&reading));
                }
            }
            Examiner::Waves(waves) => {
                for (clone, row) in rows.chunks_exact(packing.words()).enumerate() {
                    (potentials[clone], log_guides[clone]) = waves.examine(bytemuck::cast_slice(row))?;
                }
            }
            Examiner::Blocks(evaluator) => evaluator.examine(&rows, potentials, log_guides),
            Examiner::Shifted(evaluator, sum, _) => evaluator.examine_shifted(sum, &rows, potentials, log_guides),
        }
        if let Some(nearby) = &self.nearby {
            log_guides
                .iter_mut()
                .zip(rows.chunks_exact(packing.words()))
                .for_each(|(log, row)| *log -= nearby.log_guide(row));
        }
        Ok(())
    }

    fn examination_cost(&self) -> f64 {
        match &self.examiner {
            Examiner::Listing { cost, .. } => *cost,
            Examiner::Heights(heights) => heights.cost(),
            Examiner::Waves(waves) => waves.cost(),
            Examiner::Blocks(evaluator) => evaluator.cost().iter().sum(),
            Examiner::Shifted(evaluator, _, cost) => 2.0 * evaluator.cost().iter().sum::<f64>() + cost,
        }
    }
}

impl Encoding for Weighted {
    fn name(&self) -> &'static str {
        self.kernel.name()
    }
    fn words(&self) -> usize {
        self.kernel.words()
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        self.kernel.load(values, state)
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        self.kernel.pack(packing, states, rows);
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        let nearby = self.nearby.as_ref().map(|nearby| nearby.log_guide(&state[..self.packing.words()]));
        nearby.or_else(|| self.kernel.log_guide(state))
    }

    fn cost(&self) -> f64 {
        self.kernel.cost()
    }
}

impl Kernel for Weighted {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        self.kernel.local_at(state, time)
    }

    fn potentials(&self, states: &[u64], _time: f64) -> Result<Vec<f64>> {
        let mut potentials = vec![0.0; states.len() / self.words()];
        self.examine(states, &mut potentials, &mut vec![0.0; states.len() / self.words()]).map(|()| potentials)
    }

    fn block_size(&self) -> usize {
        self.kernel.block_size()
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        self.kernel.mutate(interval)
    }

    fn numbers_moves(&self) -> bool {
        self.kernel.numbers_moves()
    }

    fn mutate_watched(&self, interval: &mut Interval, watch: Watch) -> Result<u64> {
        self.kernel.mutate_watched(interval, watch)
    }

    fn jump_once(&self, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        self.kernel.jump_once(state, target, stream)
    }

    fn weight_guide(&self) -> Option<&dyn WeightGuide> {
        Some(self)
    }
}
