//! One unit of a periodic model in one state, tilted by k: its Ŵ, V and f as multiples of curves that units share.

use super::curve::{Curve, Fault};
use crate::error::{Error, Result};
use crate::expr::{Binary, Expr, Unary};
use crate::model::{Model, Timed};
use crate::tilt::Tilt;
use smallvec::SmallVec;
use std::collections::HashMap;

/// `weight` times a curve.
#[derive(Clone, Copy)]
pub struct Scaled {
    pub curve: usize,
    pub weight: f64,
}

/// A transition that can happen at some time of the period.
pub struct Move {
    /// W.
    pub untilted: Scaled,
    /// Ŵ.
    pub rate: Scaled,
    /// The largest Ŵ.
    pub bound: f64,
    /// The terms of Ŵ·g.
    pub flux: SmallVec<[Scaled; 1]>,
    /// g, in the time.
    pub increment: Expr,
    /// What it adds to values, as (index, amount).
    pub amounts: SmallVec<[(usize, f64); 2]>,
}

/// The weights of one curve in V and in f.
#[derive(Clone, Copy)]
pub struct Share {
    pub curve: usize,
    pub potential: f64,
    pub state_term: f64,
}

#[derive(Default)]
pub struct TiltedUnit {
    pub moves: Vec<Move>,
    pub shares: SmallVec<[Share; 2]>,
    /// The sum of the moves' bounds.
    pub bound: f64,
}

/// The curves met so far. Formulas that differ by a constant factor have the same.
pub struct Curves {
    pub period: f64,
    pub list: Vec<Curve>,
    /// By formula, and whether that is a rate.
    places: HashMap<(Expr, bool), usize>,
    pub bytes: usize,
}

impl Curves {
    pub fn new(period: f64) -> Self {
        Self { period, list: Vec::new(), places: HashMap::new(), bytes: 0 }
    }

    fn place(&mut self, shape: Expr, is_rate: bool) -> Result<usize, Fault> {
        let key = (shape, is_rate);
        if let Some(&place) = self.places.get(&key) {
            return Ok(place);
        }
        let curve = Curve::fit(&key.0, self.period, is_rate)?;
        self.bytes += curve.bytes() + 64 * key.0.size();
        self.places.insert(key, self.list.len());
        self.list.push(curve);
        Ok(self.list.len() - 1)
    }
}

impl TiltedUnit {
    pub fn new(model: &dyn Model, values: &[f64], unit: usize, tilt: &Tilt, curves: &mut Curves) -> Result<Self> {
        let (jumps, timetable) = model
            .jumps()
            .zip(model.timetable())
            .ok_or_else(|| Error::run("the model does not list its transitions"))?;
        // The model's own checks name the transition, the state and the time.
        let check = |time: f64| jumps.transitions(values, unit, time, &mut |_| {}).map(drop);
        let mut listed = Vec::new();
        let state_term = timetable.formulas(values, unit, &mut |timed| listed.push(timed));
        Self::of(listed, state_term, &check, tilt, curves)
    }

    /// `check` names any fault that these transitions and this share of f have at a time.
    pub fn of(
        listed: Vec<Timed>,
        state_term: Expr,
        check: &dyn Fn(f64) -> Result<()>,
        tilt: &Tilt,
        curves: &mut Curves,
    ) -> Result<Self> {
        let explain = |fault: Fault| match fault {
            Fault::Invalid(time) => check(time).err().unwrap_or_else(|| {
                Error::run(format!("a tilted rate overflows at t = {time} and k = {:?}; use a smaller |k|", tilt.k))
            }),
            Fault::Unbounded(time) => {
                Error::run(format!("a rate or the observable grows without bound near t = {time:.9}"))
            }
            Fault::TooRough => {
                Error::run("a rate or the observable changes too often within model.period to be followed")
            }
        };
        let (mut own, mut peaks) = (Self::default(), Vec::new());
        for Timed { rate, increment, amounts } in listed {
            let (weight, shape) = rate.split_factor();
            let curve = curves.place(shape.clone(), true).map_err(explain)?;
            if weight * curves.list[curve].bound == 0.0 {
                continue;
            }
            let peak = curves.list[curve].peak;
            if !peaks.contains(&peak) {
                peaks.push(peak);
                check(peak)?;
            }
            let (offset, varying) = increment.split_offset();
            let tilted = tilt.transition(weight, offset)?;
            let (mut rate, mut flux) = (Scaled { curve, weight: tilted.rate }, SmallVec::new());
            if varying.as_constant().is_none() {
                // g need not be a number while the rate is 0.
                let is_on = shape.clone().combine(Binary::Max, Expr::constant(0.0));
                let while_on = |term: Expr| is_on.clone().combine(Binary::Where, term);
                let shape = shape * (Expr::constant(tilt.k) * varying.clone()).apply(Unary::Exp);
                flux.push(Scaled {
                    curve: curves.place(while_on(shape.clone() * varying), false).map_err(explain)?,
                    ..rate
                });
                if tilt.k != 0.0 {
                    rate.curve = curves.place(while_on(shape), true).map_err(explain)?;
                }
            }
            flux.extend((offset != 0.0).then_some(Scaled { weight: offset * rate.weight, ..rate }));
            if rate.curve == curve {
                own.add(curve, tilted.excess, 0.0);
            } else {
                own.add(rate.curve, rate.weight, 0.0);
                own.add(curve, -weight, 0.0);
            }
            let bound = tilt.transition(rate.weight * curves.list[rate.curve].bound, 0.0)?.rate;
            own.bound += bound;
            own.moves.push(Move { untilted: Scaled { curve, weight }, rate, bound, flux, increment, amounts });
        }
        if state_term.as_constant() != Some(0.0) {
            let (weight, shape) = state_term.split_factor();
            let curve = curves.place(shape, false).map_err(explain)?;
            check(curves.list[curve].peak)?;
            own.add(curve, tilt.state_term(weight)?, weight);
        }
        own.shares.retain(|share| share.potential != 0.0 || share.state_term != 0.0);
        Ok(own)
    }

    fn add(&mut self, curve: usize, potential: f64, state_term: f64) {
        match self.shares.iter_mut().find(|share| share.curve == curve) {
            Some(share) => {
                (share.potential, share.state_term) = (share.potential + potential, share.state_term + state_term)
            }
            None => self.shares.push(Share { curve, potential, state_term }),
        }
    }
}
