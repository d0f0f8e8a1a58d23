//! Moves one clone of an untilted model by one jump or step, for methods that watch every state of a path.

use super::choose::{kernel_for, kernel_with};
use super::diffusion::Integrator;
use super::draws::recursion::TiltedRecursion;
use super::encoding::Encoding;
use super::kernel::{Duty, Kernel};
use super::listed::rows::listed_kernel;
use super::own::steps::Steps;
use crate::error::Result;
use crate::model::{Family, Graph, Model};
use crate::numeric::random::{Stream, unit};
use crate::tilt::TiltedDiffusion;
use rand::Rng;
use std::sync::Arc;

pub struct Stepper(Moves);

enum Moves {
    Jumps(Box<dyn Kernel>),
    /// A chain in discrete time, whose steps are the jumps of a kernel.
    Steps(Box<dyn Kernel>),
    Periodic(Box<dyn Kernel>),
    Diffusion(Integrator),
    Recursion(TiltedRecursion),
    Own(Steps),
}

impl Stepper {
    pub fn new(model: &Arc<dyn Model>) -> Result<Self> {
        Ok(Self(match (model.family(), model.period()) {
            (Family::Chain(chain), _) => return Self::of_graph(&chain.graph),
            (Family::Diffusion(diffusion), _) => {
                Moves::Diffusion(Integrator::new(TiltedDiffusion::new(&diffusion, 0.0, None)))
            }
            (Family::Recursion(model), _) => Moves::Recursion(TiltedRecursion::new(model, 0.0)?),
            (Family::OwnSteps(own), _) => Moves::Own(Steps::new(&own, 0.0, None)),
            (_, Some(_)) => Moves::Periodic(kernel_with(model, 0.0, Duty::Jumps)?),
            (_, None) => Moves::Jumps(kernel_for(model, 0.0)?),
        }))
    }

    /// A state is one word, its number in the graph.
    pub fn of_graph(graph: &Graph) -> Result<Self> {
        Ok(Self(match graph.discrete {
            true => Moves::Steps(listed_kernel(&Graph { discrete: false, ..graph.clone() }, 0.0, None, None)?),
            false => Moves::Jumps(listed_kernel(graph, 0.0, None, None)?),
        }))
    }

    pub fn encoding(&self) -> &dyn Encoding {
        match &self.0 {
            Moves::Jumps(kernel) | Moves::Steps(kernel) | Moves::Periodic(kernel) => &**kernel,
            Moves::Diffusion(kernel) => kernel,
            Moves::Recursion(kernel) => kernel,
            Moves::Own(kernel) => kernel,
        }
    }

    /// The total rate of the jumps out of a state, for a process with fixed rates in continuous time.
    pub fn escape_rate(&self, state: &[u64]) -> Option<f64> {
        if let Moves::Jumps(kernel) = &self.0 { Some(kernel.local_at(state, 0.0).rate) } else { None }
    }

    /// Makes the next move, or waits `until` a time if that comes first. Returns the new time and the growth of A.
    /// A clone that can never move again waits for ever.
    #[inline]
    pub fn step(&self, state: &mut [u64], time: f64, until: f64, stream: &mut Stream) -> Result<(f64, f64)> {
        match &self.0 {
            Moves::Jumps(kernel) | Moves::Periodic(kernel) => {
                let stay = kernel.stay(state, [time, until], stream)?;
                Ok((stay.end, stay.observable + stay.increment.unwrap_or(0.0)))
            }
            Moves::Steps(kernel) => match kernel.local_at(state, time).rate {
                0.0 => Ok((until, 0.0)),
                total => Ok((time + 1.0, kernel.jump_once(state, total * unit(stream.random()), stream)?.0)),
            },
            Moves::Diffusion(kernel @ Integrator { diffusion, .. }) => {
                let is_last = until - time <= diffusion.step * (1.0 + 1e-6);
                let (step, end) = if is_last { (until - time, until) } else { (diffusion.step, time + diffusion.step) };
                Ok((end, kernel.step_once(bytemuck::cast_slice_mut(state), time, step, stream)?))
            }
            Moves::Own(kernel) => {
                let (dt, left) = (kernel.process.dt(), until - time);
                let gain = if left < 0.5 * dt { 0.0 } else { kernel.step_once(state, stream)? };
                Ok((if left < 1.5 * dt { until } else { time + dt }, gain))
            }
            Moves::Recursion(kernel) => {
                Ok((time + 1.0, kernel.model.step(bytemuck::cast_slice_mut(state), time + 1.0, stream)?))
            }
        }
    }
}
