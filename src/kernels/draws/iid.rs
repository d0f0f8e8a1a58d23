//! Independent draws. The law is tilted exactly, so the potential is the constant Λ(k) and there is no noise.

use super::atoms::Atoms;
use crate::error::{Error, Result};
use crate::expr::Program;
use crate::kernels::cpu;
use crate::kernels::encoding::{Encoding, Interval, encode_reals};
use crate::kernels::kernel::Kernel;
use crate::model::{Iid, Law};
use crate::numeric::alias;
use crate::numeric::math::add_scaled;
use crate::stop;
use crate::tilt::Local;
use rand::Rng;
use std::sync::Arc;

enum Draw {
    /// From the law tilted by this θ.
    Law(f64),
    Atoms {
        values: Vec<f64>,
        slots: Vec<(f64, usize)>,
    },
}

pub struct TiltedIid {
    model: Arc<Iid>,
    scgf: f64,
    draw: Draw,
    term: Program,
}

impl TiltedIid {
    pub fn new(model: Arc<Iid>, k: f64) -> Result<Self> {
        let tilted = match model.line().filter(|_| !matches!(model.law, Law::Data(_))) {
            Some((constant, slope)) => {
                model.law.log_moment(k * slope).map(|log| (log + k * constant, Draw::Law(k * slope)))
            }
            None if k == 0.0 => Some((0.0, Draw::Law(0.0))),
            None => Atoms::tilt(&model.law, &model.term, k)?.map(|atoms| {
                (atoms.log_moment, Draw::Atoms { slots: alias::table(&atoms.weights), values: atoms.values })
            }),
        };
        let (scgf, draw) = tilted.filter(|(scgf, _)| scgf.is_finite()).ok_or_else(|| {
            Error::run(format!("k = {k:?} is outside the domain of Λ: E exp(k·f) is infinite there; use a smaller |k|"))
        })?;
        Ok(Self { term: Program::new(&[&model.term], 1), model, scgf, draw })
    }
}

impl Encoding for TiltedIid {
    fn name(&self) -> &'static str {
        "tilted draws"
    }
    fn words(&self) -> usize {
        1
    }

    fn cost(&self) -> f64 {
        10.0
    }
}

impl Kernel for TiltedIid {
    fn local_at(&self, _: &[u64], _: f64) -> Local {
        Local { rate: 1.0, potential: self.scgf, state_term: 0.0 }
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        let (count, steps, stream) =
            (interval.log_factors.len(), interval.duration.round() as u64, &mut interval.noise.stream);
        let mut draws = self.term.columns(count);
        for step in 0..steps {
            stop::check_at(step)?;
            match &self.draw {
                Draw::Law(theta) => self.model.law.fill(*theta, stream, &mut draws[0][..count]),
                Draw::Atoms { values, slots } => draws[0][..count].fill_with(|| {
                    let own = stream.random_range(0..slots.len());
                    values[if stream.random::<f64>() < slots[own].0 { own } else { slots[own].1 }]
                }),
            }
            cpu::run(&self.term, &mut draws);
            add_scaled(interval.observables, 1.0, self.term.output(0, &draws));
        }
        encode_reals(&draws[0][..count], interval.states);
        interval.log_factors.fill(self.scgf * steps as f64);
        interval.potentials.fill(self.scgf);
        Ok(steps * count as u64)
    }
}
