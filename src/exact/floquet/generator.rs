//! The listed states of a periodic model, and its tilted generator A(t) as sparse matrices whose entries are curves.

use crate::error::{Error, Result};
use crate::model::{Model, StateSpace, Transition};
use crate::periodic::{Curves, Scaled, TiltedUnit};
use crate::stop;
use crate::tilt::Tilt;

/// An entry of a matrix. Those at one place add up.
pub struct Entry {
    pub row: u32,
    pub column: u32,
    pub value: Scaled,
}

pub struct Generator {
    pub states: usize,
    pub curves: Curves,
    /// A(t).
    pub entries: Vec<Entry>,
    /// ∂A/∂k.
    pub slopes: Vec<Entry>,
}

/// The states that can be reached at some time. The graph holds the rates' means over a period, and no observable.
pub fn list_states(model: &dyn Model, period: f64, most: usize) -> Result<StateSpace> {
    let (tilt, mut curves) = (Tilt::new(0.0), Curves::new(period));
    StateSpace::explore(model, most, &mut |jumps, values, visit| {
        for unit in 0..jumps.units() {
            for own in TiltedUnit::new(model, values, unit, &tilt, &mut curves)?.moves {
                let changes: Vec<_> =
                    own.amounts.iter().map(|&(place, amount)| (place, values[place] + amount)).collect();
                let rate = own.rate.weight * curves.list[own.rate.curve].total / period;
                visit(Transition { rate, increment: 0.0, changes: &changes });
            }
        }
        Ok(0.0)
    })
}

impl Generator {
    pub fn new(model: &dyn Model, period: f64, space: &StateSpace, k: f64) -> Result<Self> {
        let jumps = model.jumps().ok_or_else(|| Error::run("the model does not list its transitions"))?;
        let (states, tilt, mut values) = (space.graph.states(), Tilt::new(k), vec![0.0; model.width()]);
        let (mut curves, mut entries, mut slopes) = (Curves::new(period), Vec::new(), Vec::new());
        for state in 0..states {
            stop::check()?;
            let entry = |column: usize, value: Scaled| Entry { row: state as u32, column: column as u32, value };
            let mut diagonal: Vec<Scaled> = Vec::new();
            let mut add = |curve: usize, weight: f64| match diagonal.iter_mut().find(|own| own.curve == curve) {
                Some(own) => own.weight += weight,
                None => diagonal.push(Scaled { curve, weight }),
            };
            space.index.values(state, &mut values);
            for unit in 0..jumps.units() {
                let tilted = TiltedUnit::new(model, &values, unit, &tilt, &mut curves)?;
                for share in tilted.shares.iter().filter(|share| share.state_term != 0.0) {
                    add(share.curve, k * share.state_term);
                    slopes.push(entry(state, Scaled { curve: share.curve, weight: share.state_term }));
                }
                for own in &tilted.moves {
                    let mut target = values.clone();
                    own.amounts.iter().for_each(|&(place, amount)| target[place] += amount);
                    let is_within_cap = jumps.cap().is_none_or(|cap| target.iter().all(|&value| value <= cap));
                    if let Some(target) = is_within_cap.then(|| space.index.find(&target)).flatten() {
                        add(own.untilted.curve, -own.untilted.weight);
                        entries.push(entry(target, own.rate));
                        slopes.extend(own.flux.iter().map(|&term| entry(target, term)));
                    }
                }
            }
            entries.extend(diagonal.into_iter().map(|value| entry(state, value)));
        }
        Ok(Self { states, curves, entries, slopes })
    }
}
