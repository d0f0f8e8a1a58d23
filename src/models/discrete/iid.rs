//! Independent draws. The law is tilted exactly, so the potential is the constant Λ(k) and there is no noise.

use super::Law;
use super::atoms::Atoms;
use crate::engine::Kernel;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::models::{Family, Model};
use crate::numeric::alias;
use crate::numeric::math::add_scaled;
use crate::numeric::random::Stream;
use crate::process::{BLOCK, Clock, Encoding, Flight, Local, Process, decode_reals, encode_reals};
use rand::Rng;
use std::sync::Arc;

pub struct Iid {
    pub law: Law,
    /// f(x).
    pub term: Expr,
}

impl Iid {
    /// (a, b) if f(x) = a + b·x.
    fn line(&self) -> Option<(f64, f64)> {
        self.term.is_affine().then(|| (self.term.at(&[0.0]), self.term.derivative(0).at(&[0.0])))
    }

    /// The least and largest f, where they are known, and whether a draw can give exactly those.
    pub fn range(&self) -> Option<(f64, f64, bool)> {
        let (least, most) = self.law.support();
        let ends = match self.line() {
            Some((constant, 0.0)) => return Some((constant, constant, true)),
            Some((constant, slope)) => [least, most].map(|x| constant + slope * x),
            None if matches!(self.law, Law::Bernoulli { .. }) => [least, most].map(|x| self.term.at(&[x])),
            None => return None,
        };
        Some((ends[0].min(ends[1]), ends[0].max(ends[1]), self.law.is_discrete()))
    }
}

impl Process for Iid {
    fn clock(&self) -> Clock {
        Clock::Discrete
    }

    fn width(&self) -> usize {
        1
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.law.fill(0.0, stream, values);
    }
}

impl Model for Iid {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        let tilted = match self.line() {
            Some((constant, slope)) => {
                self.law.log_moment(k * slope).map(|log| (log + k * constant, Draw::Law(k * slope)))
            }
            None if k == 0.0 => Some((0.0, Draw::Law(0.0))),
            None => Atoms::tilt(self.law, &self.term, k)?.map(|atoms| {
                (atoms.log_moment, Draw::Atoms { slots: alias::table(&atoms.weights), values: atoms.values })
            }),
        };
        let (scgf, draw) = tilted.filter(|(scgf, _)| scgf.is_finite()).ok_or_else(|| {
            Error::run(format!("k = {k:?} is outside the domain of Λ: E exp(k·f) is infinite there; use a smaller |k|"))
        })?;
        Ok(Box::new(TiltedIid { model: self, scgf, draw }))
    }

    fn family(&self) -> Family<'_> {
        Family::Iid(self)
    }
}

enum Draw {
    /// From the law tilted by this θ.
    Law(f64),
    Atoms {
        values: Vec<f64>,
        slots: Vec<(f64, usize)>,
    },
}

struct TiltedIid {
    model: Arc<Iid>,
    scgf: f64,
    draw: Draw,
}

impl Encoding for TiltedIid {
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
        10.0
    }
}

impl Kernel for TiltedIid {
    fn local_at(&self, _: &[u64], _: f64) -> Local {
        Local { rate: 1.0, potential: self.scgf, drift: 0.0 }
    }

    fn fly(&self, flight: &mut Flight) -> Result<u64> {
        let (count, steps, stream) = (flight.gains.len(), flight.duration.round() as u64, &mut flight.noise.stream);
        let (mut draws, mut terms) = ([[0.0; BLOCK]], [0.0; BLOCK]);
        for _ in 0..steps {
            match &self.draw {
                Draw::Law(theta) => self.model.law.fill(*theta, stream, &mut draws[0][..count]),
                Draw::Atoms { values, slots } => draws[0][..count].fill_with(|| {
                    let own = stream.random_range(0..slots.len());
                    values[if stream.random::<f64>() < slots[own].0 { own } else { slots[own].1 }]
                }),
            }
            self.model.term.over(&draws, &mut terms[..count]);
            add_scaled(flight.observables, 1.0, &terms);
        }
        encode_reals(&draws[0][..count], flight.states);
        flight.gains.fill(self.scgf * steps as f64);
        flight.potentials.fill(self.scgf);
        Ok(steps * count as u64)
    }
}
