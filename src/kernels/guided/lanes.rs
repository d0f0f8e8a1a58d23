//! Guided jumps on any lattice with a few values. A jump changes every rate, so the clones of a block jump in turn and
//! are then evaluated together. A state is its packed values and nothing more.

use super::block::{Block, Evaluator, with_octets};
use super::octets::{Octet, WIDTH};
use crate::error::{Error, Result};
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::Kernel;
use crate::numeric::math::lesser;
use crate::numeric::random::Stream;
use crate::stop;
use crate::tilt::Local;

pub struct InLanes {
    pub evaluator: Evaluator,
}

impl InLanes {
    /// A block with `state` in its first lane, evaluated.
    fn alone(&self, state: &[u64]) -> Block {
        let mut block = self.evaluator.block();
        self.evaluator.admit::<[f32; 8]>(&mut block, 0, state);
        with_octets!(V, self.evaluator.evaluate::<V, false>(&mut block));
        block
    }

    #[inline(always)]
    fn mutate_with<V: Octet>(&self, interval: &mut Interval) -> Result<u64> {
        let (evaluator, words, all) = (&self.evaluator, self.words(), interval.log_factors.len());
        let (mut block, mut admitted, mut jumps) = (evaluator.block(), all.min(WIDTH), 0);
        evaluator.admit_all::<V>(&mut block, &interval.states[..admitted * words]);
        let mut clones: [Option<usize>; WIDTH] = std::array::from_fn(|lane| (lane < all).then_some(lane));
        let (mut time_left, mut log_factors, mut gains) = ([interval.duration; WIDTH], [0.0; WIDTH], [0.0; WIDTH]);
        let [mut waits, mut targets] = [[0.0; WIDTH]; 2];
        for round in 0.. {
            if clones.iter().all(Option::is_none) {
                break;
            }
            stop::check_at(round / all.div_ceil(WIDTH) as u64)?;
            evaluator.evaluate::<V, false>(&mut block);
            interval.noise.exponentials(&mut waits);
            interval.noise.shares(&mut targets);
            let rates = block.rates();
            for lane in 0..WIDTH {
                let stay = lesser(f64::from(waits[lane] / rates[lane]), time_left[lane]);
                log_factors[lane] += f64::from(block.potential.0[lane]) * stay;
                gains[lane] += f64::from(block.state_term.0[lane]) * stay;
                time_left[lane] -= stay;
                targets[lane] *= rates[lane];
            }
            let mut chosen = [0; WIDTH];
            for lane in (0..WIDTH).filter(|&lane| time_left[lane] > 0.0 && rates[lane] > 0.0) {
                chosen[lane] = block.find(lane, targets[lane]);
            }
            for lane in 0..WIDTH {
                let Some(clone) = clones[lane] else { continue };
                if !rates[lane].is_finite() {
                    return Err(Error::run("the guided rates span too wide a range; use guide = \"none\""));
                }
                if time_left[lane] > 0.0 {
                    let state = &mut interval.states[clone * words..][..words];
                    gains[lane] += evaluator.make::<V>(&mut block, lane, chosen[lane], state);
                    jumps += 1;
                    continue;
                }
                interval.observables[clone] += std::mem::take(&mut gains[lane]);
                interval.log_factors[clone] = std::mem::take(&mut log_factors[lane]);
                interval.potentials[clone] = block.potential.0[lane].into();
                (clones[lane], time_left[lane]) = ((admitted < all).then_some(admitted), interval.duration);
                if admitted < all {
                    evaluator.admit::<V>(&mut block, lane, &interval.states[admitted * words..][..words]);
                    admitted += 1;
                }
            }
        }
        Ok(jumps)
    }
}

impl Encoding for InLanes {
    fn name(&self) -> &'static str {
        "guided blocks"
    }
    fn words(&self) -> usize {
        self.evaluator.packing.words()
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        self.evaluator.packing.pack(values, state);
        Ok(())
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.log_guides(state).pop()
    }

    fn log_guides(&self, states: &[u64]) -> Vec<f64> {
        let mut logs = vec![0.0; states.len() / self.words()];
        self.evaluator.examine(states, &mut logs.clone(), &mut logs);
        logs
    }

    fn cost(&self) -> f64 {
        40.0 + 1.6 * self.evaluator.cost()[1]
    }
}

impl Kernel for InLanes {
    fn local_at(&self, state: &[u64], _time: f64) -> Local {
        let block = self.alone(state);
        let [rate, potential, state_term] =
            [block.rates(), block.potential.0, block.state_term.0].map(|own| own[0].into());
        Local { rate, potential, state_term }
    }

    fn potentials(&self, states: &[u64], _time: f64) -> Result<Vec<f64>> {
        let mut potentials = vec![0.0; states.len() / self.words()];
        self.evaluator.examine(states, &mut potentials, &mut vec![0.0; states.len() / self.words()]);
        Ok(potentials)
    }

    fn block_size(&self) -> usize {
        usize::MAX
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        with_octets!(V, self.mutate_with::<V>(interval))
    }

    fn jump_once(&self, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let mut block = self.alone(state);
        let jump = block.find(0, target as f32);
        Ok((self.evaluator.make::<[f32; 8]>(&mut block, 0, jump, state), self.local_at(state, 0.0)))
    }
}
