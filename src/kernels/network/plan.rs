//! A network as its kernel reads it, at any size.

use super::formula::Formula;
use crate::error::Result;
use crate::expr::Expr;
use crate::model::Model;
use crate::model::network::{Network, Propensity};
use crate::periodic::Curve;
use crate::tilt::{Tilt, Tilted};
use indexmap::IndexMap;

/// The propensity is a constant times two operands: count[a], and count[b] − taken.
#[derive(Clone, Copy, Default)]
pub struct Channel {
    /// `None` stands for the operand 1, or for the value of a formula.
    pub species: [Option<usize>; 2],
    pub taken: f64,
    /// For unit operands. Under a curve it has the largest rate and no excess.
    pub tilted: Tilted,
    pub increment: f64,
    /// The curve that the propensity is a multiple of, and what it multiplies for unit operands.
    pub drive: Option<(usize, Tilted)>,
}

/// The first operand of a reaction that is not of mass action up to order 2.
pub struct Operand {
    pub reaction: usize,
    pub formula: Formula,
    /// The counts that the reaction takes.
    pub needs: Vec<(usize, f64)>,
}

#[derive(Default)]
pub struct Plan {
    pub channels: Vec<Channel>,
    pub formulas: Vec<Operand>,
    /// f is a constant, a formula, and formulas that multiply curves.
    pub fixed_term: f64,
    pub term: Option<Formula>,
    pub driven_terms: Vec<(usize, Formula)>,
    pub curves: Vec<Curve>,
    /// Below this total rate no propensity can have passed its limit.
    pub safe_rate: f64,
}

impl Plan {
    /// `None` unless the time enters the propensities and the terms of f as a factor, and g is constant.
    pub fn of(network: &Network, tilt: &Tilt) -> Result<Option<Self>> {
        let (mut plan, mut curves, time) = (Self::default(), IndexMap::new(), network.width());
        let mut separate = |formula: &Expr, is_rate: bool| {
            let [factor, rest] = formula.separated(time)?;
            let ((weight, shape), Some(period)) = (factor.split_factor(), network.period()) else {
                return Some((None, rest));
            };
            if factor.as_constant().is_some() {
                return Some((None, factor * rest));
            }
            let key = (shape.substituting(&|_| Expr::slot(0)), is_rate);
            if !curves.contains_key(&key) {
                curves.insert(key.clone(), Curve::fit(&key.0, period, is_rate).ok()?);
            }
            Some((curves.get_index_of(&key).map(|place| (place, curves[place].bound)), Expr::constant(weight) * rest))
        };
        let mut least_factor: f64 = 1.0;
        for reaction in &network.scheme.reactions {
            let (Some(increment), None) = (reaction.increment.as_constant(), &network.parallel) else {
                return Ok(None);
            };
            let (species, taken, rate, curve) = match &reaction.propensity {
                Propensity::MassAction { rate, reactants } if reactants.iter().map(|own| own.1).sum::<u32>() <= 2 => {
                    match reactants[..] {
                        [(a, 2)] => ([Some(a); 2], 1.0, *rate, None),
                        _ => ([0, 1].map(|own| reactants.get(own).map(|own| own.0)), 0.0, *rate, None),
                    }
                }
                propensity => {
                    let Some((curve, formula)) = separate(&propensity.formula(), true) else { return Ok(None) };
                    let needs = reaction.changes.iter().filter(|own| own.1 < 0.0).map(|own| (own.0, -own.1));
                    let (reaction, formula) = (plan.channels.len(), Formula::new(&formula));
                    plan.formulas.push(Operand { reaction, formula, needs: needs.collect() });
                    ([None; 2], 0.0, 1.0, curve)
                }
            };
            let factor = tilt.transition(1.0, increment)?;
            let (tilted, increment) = (factor.times(rate / (1.0 + taken)), increment + 0.0);
            let drive = curve.map(|(curve, _)| (curve, tilted));
            let tilted = curve.map_or(tilted, |(_, bound)| Tilted { rate: bound * tilted.rate, excess: 0.0 });
            plan.channels.push(Channel { species, taken, tilted, increment, drive });
            least_factor = least_factor.min(factor.rate);
        }
        let (mut steady, whole) = (Expr::constant(0.0), &network.state_term);
        for term in if whole.slots().contains(&time) { whole.terms() } else { vec![whole.clone()] } {
            match separate(&term, false) {
                None => return Ok(None),
                Some((None, term)) => steady = steady + term,
                Some((Some((curve, _)), term)) => plan.driven_terms.push((curve, Formula::new(&term))),
            }
        }
        plan.fixed_term = steady.as_constant().unwrap_or(0.0);
        plan.term = steady.as_constant().is_none().then(|| Formula::new(&steady));
        Ok(Some(Self {
            curves: curves.into_values().collect(),
            safe_rate: network.max_propensity * least_factor,
            ..plan
        }))
    }
}
