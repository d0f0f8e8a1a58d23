//! One jump at a time under periodic rates, which the periodic kernel does not offer. As there, a transition is proposed
//! at its largest rate and accepted with the ratio of its present rate to that.

use crate::error::Result;
use crate::model::{JumpModel, Model, phase_of};
use crate::numeric::random::{Stream, unit};
use crate::periodic::{Curve, Curves, TiltedUnit};
use crate::tilt::Tilt;
use rand::Rng;
use rand_distr::Exp1;
use std::collections::HashMap;

/// The states that are remembered have at most so many units in all, and their curves so many bytes.
const MOST_UNITS: usize = 100_000;
const MOST_CURVE_BYTES: usize = 32 << 20;

/// What happens in a state up to the next jump, or to the end of the interval.
pub struct Stay {
    pub end: f64,
    /// ∫V.
    pub log_factor: f64,
    /// The growth of A by f.
    pub observable: f64,
    /// V at its end.
    pub potential: f64,
    /// The g of the jump that ends it, if one does.
    pub increment: Option<f64>,
}

/// The working memory of one thread.
pub struct Timetables {
    curves: Curves,
    known: HashMap<Vec<u64>, Vec<TiltedUnit>>,
}

impl Timetables {
    pub fn new(period: f64) -> Self {
        Self { curves: Curves::new(period), known: HashMap::new() }
    }

    /// From `now` to at most `until`. A jump's `changes` are written as (index, new value).
    pub fn stay(
        &mut self,
        (model, tilt): (&dyn Model, &Tilt),
        values: &[f64],
        [now, until]: [f64; 2],
        stream: &mut Stream,
        changes: &mut Vec<(usize, f64)>,
    ) -> Result<Stay> {
        let (key, period): (&[u64], f64) = (bytemuck::cast_slice(values), self.curves.period);
        if !self.known.contains_key(key) {
            let count = model.jumps().map_or(1, JumpModel::units);
            if self.known.len() * count > MOST_UNITS || self.curves.bytes > MOST_CURVE_BYTES {
                *self = Self::new(period);
            }
            let units = (0..count).map(|own| TiltedUnit::new(model, values, own, tilt, &mut self.curves));
            self.known.insert(key.to_vec(), units.collect::<Result<_>>()?);
        }
        let (units, curves) = (&self.known[key], &self.curves.list);
        let (bound, mut end, mut increment) = (units.iter().map(|own| own.bound).sum::<f64>() + 0.0, now, None);
        while increment.is_none() {
            end += stream.sample::<f64, _>(Exp1) / bound;
            if end >= until {
                end = until;
                break;
            }
            let (mut target, phase) = (bound * unit(stream.random()), phase_of(end, period));
            let proposed = units.iter().flat_map(|own| &own.moves).find(|own| {
                target -= own.bound;
                target < 0.0
            });
            if let Some(own) = proposed.filter(|own| -target < own.rate.weight * curves[own.rate.curve].at(phase)) {
                changes.extend(own.amounts.iter().map(|&(place, amount)| (place, values[place] + amount)));
                increment = Some(own.increment.at(&[phase]));
            }
        }
        let (first, last) = (phase_of(now, period), phase_of(end, period));
        let cycles = ((end - last - (now - first)) / period).round();
        let mut stay = Stay { end, log_factor: 0.0, observable: 0.0, potential: 0.0, increment };
        for share in units.iter().flat_map(|own| &own.shares) {
            let curve: &Curve = &curves[share.curve];
            let integral = cycles * curve.total + curve.integral(last) - curve.integral(first);
            stay.log_factor += share.potential * integral;
            stay.observable += share.state_term * integral;
            stay.potential += share.potential * curve.at(last);
        }
        Ok(stay)
    }
}
