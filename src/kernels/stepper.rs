//! Moves one clone of an untilted model by one jump or step, for methods that watch every state of a path.

use super::choose::{kernel_for, kernel_with};
use super::draws::iid::TiltedIid;
use super::draws::recursion::TiltedRecursion;
use super::encoding::Encoding;
use super::euler::Euler;
use super::kernel::{Duty, Kernel};
use super::listed::rows::listed_kernel;

use crate::error::{Error, Result};
use crate::model::{Family, Graph, Iid, Model};
use crate::numeric::random::{Stream, unit};
use crate::tilt::TiltedDiffusion;
use rand::Rng;
use rand_distr::StandardNormal;
use smallvec::SmallVec;
use std::sync::Arc;

pub struct Stepper(Moves);

enum Moves {
    Jumps(Box<dyn Kernel>),
    /// A chain in discrete time, whose steps are the jumps of a kernel.
    Steps(Box<dyn Kernel>),
    Periodic(Box<dyn Kernel>),
    Euler(Euler),
    Iid(TiltedIid, Arc<Iid>),
    Recursion(TiltedRecursion),
}

impl Stepper {
    pub fn new(model: &Arc<dyn Model>) -> Result<Self> {
        Ok(Self(match (model.family(), model.period()) {
            (Family::Chain(chain), _) => return Self::of_graph(&chain.graph),
            (Family::Diffusion(diffusion), _) => Moves::Euler(Euler::new(TiltedDiffusion::new(&diffusion, 0.0, None))),
            (Family::Iid(iid), _) => Moves::Iid(TiltedIid::new(iid.clone(), 0.0)?, iid),
            (Family::Recursion(model), _) => Moves::Recursion(TiltedRecursion::new(model, 0.0)),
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
            Moves::Euler(kernel) => kernel,
            Moves::Iid(kernel, _) => kernel,
            Moves::Recursion(kernel) => kernel,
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
            Moves::Euler(Euler { diffusion, .. }) => {
                let is_last = until - time <= diffusion.step * (1.0 + 1e-6);
                let (step, end) = if is_last { (until - time, until) } else { (diffusion.step, time + diffusion.step) };
                Ok((end, euler_step(diffusion, bytemuck::cast_slice_mut(state), time, step, stream)?))
            }
            Moves::Iid(_, model) => {
                let values: &mut [f64] = bytemuck::cast_slice_mut(state);
                model.law.fill(0.0, stream, values);
                finite_step(values[0], model.term.at(values), time + 1.0)
            }
            Moves::Recursion(TiltedRecursion { model, .. }) => {
                let mut slots = [f64::from_bits(state[0]), 0.0];
                model.law.fill(0.0, stream, &mut slots[1..]);
                let next = model.next.at(&slots);
                state[0] = next.to_bits();
                finite_step(next, model.term.at(&[next]), time + 1.0)
            }
        }
    }
}

fn finite_step(value: f64, term: f64, step: f64) -> Result<(f64, f64)> {
    match value.is_finite() && term.is_finite() {
        true => Ok((step, term)),
        false => {
            Err(Error::run(format!("by step {step} the state is {value} and its term {term}; both must stay finite")))
        }
    }
}

fn euler_step(
    diffusion: &TiltedDiffusion,
    values: &mut [f64],
    time: f64,
    step: f64,
    stream: &mut Stream,
) -> Result<f64> {
    let point: SmallVec<[f64; 8]> = values.iter().copied().chain([diffusion.shown(time)]).collect();
    let mut growth = step * diffusion.flow.at(&point);
    for (slot, (axis, value)) in diffusion.axes.iter().zip(values).enumerate() {
        let kick = step.sqrt() * stream.sample::<f64, _>(StandardNormal);
        let change = axis.noise.at(&point) * kick + axis.drift.at(&point) * step;
        if !change.is_finite() {
            return Err(diffusion.fault_at(&point, slot));
        }
        *value += change;
        growth += axis.current.at(&point) * change;
    }
    Ok(growth)
}
