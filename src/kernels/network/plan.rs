//! A network as its kernel reads it, at any size.

use super::formula::{Formulas, Role};
use crate::error::Result;
use crate::expr::{Binary, Expr, Unary};
use crate::kernels::periodic::driven::{Varying, words_for};
use crate::model::network::channels::Counterparts;
use crate::model::network::{Network, Propensity};
use crate::model::{LARGEST_RATE, Model};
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
    /// The curve that the propensity is a multiple of, and the tilt's factor.
    pub drive: Option<(usize, f64)>,
}

/// A tail holds f, what the entropy adds to V, and then the weights of what varies in time.
pub const FIRST_WEIGHT: usize = 2;

pub struct Plan {
    pub channels: Vec<Channel>,
    pub formulas: Formulas,
    /// The words that follow a state's rows. Without any, f is the `fixed_term`.
    pub tail: usize,
    pub fixed_term: f64,
    /// Where g is the entropy: for each reaction, the formula that is −g once it has happened.
    pub reverses: Vec<usize>,
    pub curves: Vec<Curve>,
    pub varying: Vec<Varying>,
    /// Below this total rate no propensity can have passed its limit.
    pub safe_rate: f64,
}

/// Gathers the formulas and curves of a plan.
struct Planner<'a> {
    network: &'a Network,
    tilt: &'a Tilt,
    formulas: Vec<(Expr, Role)>,
    curves: IndexMap<(Expr, bool), Curve>,
    /// The weight of a curve in f, or else in V.
    weights: IndexMap<(usize, bool), Expr>,
    /// What the entropy adds to V.
    excess: Expr,
    /// The least that the tilt multiplies a propensity by.
    least_factor: f64,
}

impl Planner<'_> {
    /// As a curve, if it reads the time, and the formula in the counts that this multiplies.
    fn separate(&mut self, formula: &Expr, is_rate: bool) -> Option<(Option<usize>, Expr)> {
        let [factor, rest] = formula.separated(self.network.width())?;
        let ((weight, shape), Some(period)) = (factor.split_factor(), self.network.period()) else {
            return Some((None, rest));
        };
        if factor.as_constant().is_some() {
            return Some((None, factor * rest));
        }
        let key = (shape.substituting(&|_| Expr::slot(0)), is_rate);
        if !self.curves.contains_key(&key) {
            self.curves.insert(key.clone(), Curve::fit(&key.0, period, is_rate).ok()?);
        }
        Some((self.curves.get_index_of(&key), Expr::constant(weight) * rest))
    }

    fn add_weight(&mut self, curve: usize, is_term: bool, weight: Expr) {
        if weight.as_constant() != Some(0.0) {
            let sum = self.weights.entry((curve, is_term)).or_insert(Expr::constant(0.0));
            *sum = sum.clone() + weight;
        }
    }

    fn add_operand(&mut self, reaction: usize, formula: Expr) {
        let taken = self.network.scheme.reactions[reaction].changes.iter().filter(|own| own.1 < 0.0);
        self.formulas.push((formula, Role::Operand { reaction, needs: taken.map(|own| (own.0, -own.1)).collect() }));
    }

    /// For a reaction whose g is a constant.
    fn channel(&mut self, index: usize) -> Result<Option<Channel>> {
        let reaction = &self.network.scheme.reactions[index];
        let Some(increment) = reaction.increment.as_constant().map(|own| own + 0.0) else { return Ok(None) };
        let factor = self.tilt.transition(1.0, increment)?;
        self.least_factor = self.least_factor.min(factor.rate);
        let channel = Channel { tilted: factor, increment, ..Channel::default() };
        if let Propensity::MassAction { rate, reactants } = &reaction.propensity
            && reactants.iter().map(|own| own.1).sum::<u32>() <= 2
        {
            let (species, taken) = match reactants[..] {
                [(a, 2)] => ([Some(a); 2], 1.0),
                _ => ([0, 1].map(|own| reactants.get(own).map(|own| own.0)), 0.0),
            };
            return Ok(Some(Channel { species, taken, tilted: factor.times(rate / (1.0 + taken)), ..channel }));
        }
        let Some((curve, formula)) = self.separate(&reaction.propensity.formula(), true) else { return Ok(None) };
        self.add_operand(index, formula.clone());
        let Some(curve) = curve else { return Ok(Some(channel)) };
        self.add_weight(curve, false, Expr::constant(factor.excess) * formula);
        let tilted = Tilted { rate: self.curves[curve].bound * factor.rate, excess: 0.0 };
        Ok(Some(Channel { tilted, drive: Some((curve, factor.rate)), ..channel }))
    }

    /// Where g is the entropy, the operand of every reaction is its whole Ŵ. The first formulas are their g.
    fn tilt_by_entropy(&mut self, parallel: &[Counterparts]) -> Vec<Channel> {
        let rates = Vec::from_iter(self.network.scheme.reactions.iter().map(|own| own.propensity.formula()));
        for (index, [same, _]) in parallel.iter().enumerate() {
            let total: Expr = same.iter().map(|&own| rates[own].clone()).sum();
            let increment = total.combine(Binary::Where, self.network.increment_formula(index));
            self.formulas.push((increment, Role::Limited(f64::MAX)));
        }
        for (index, rate) in rates.iter().enumerate() {
            let factor = (Expr::constant(self.tilt.k) * self.formulas[index].0.clone()).apply(Unary::Exp);
            self.excess = self.excess.clone() + rate.clone() * (factor.clone() - Expr::constant(1.0));
            self.add_operand(index, rate.clone() * factor);
        }
        self.formulas.push((rates.into_iter().sum(), Role::Limited(self.network.max_propensity)));
        vec![Channel { tilted: Tilted { rate: 1.0, excess: 0.0 }, ..Channel::default() }; parallel.len()]
    }

    /// The part of f that does not vary in time.
    fn steady_term(&mut self) -> Option<Expr> {
        let (mut steady, whole) = (Expr::constant(0.0), &self.network.state_term);
        for term in if whole.slots().contains(&self.network.width()) { whole.terms() } else { vec![whole.clone()] } {
            match self.separate(&term, false)? {
                (None, term) => steady = steady + term,
                (Some(curve), term) => {
                    self.add_weight(curve, false, Expr::constant(self.tilt.k) * term.clone());
                    self.add_weight(curve, true, term);
                }
            }
        }
        Some(steady)
    }
}

impl Plan {
    /// `None` unless the time enters the propensities and the terms of f as a factor, and g not at all.
    pub fn of(network: &Network, tilt: &Tilt) -> Result<Option<Self>> {
        let (formulas, curves, weights) = Default::default();
        let mut planner =
            Planner { network, tilt, formulas, curves, weights, excess: Expr::constant(0.0), least_factor: 1.0 };
        let channels = match &network.parallel {
            Some(parallel) => network.period().is_none().then(|| planner.tilt_by_entropy(parallel)),
            None => (0..network.scheme.reactions.len()).map(|index| planner.channel(index)).collect::<Result<_>>()?,
        };
        let Some((channels, term)) = channels.zip(planner.steady_term()) else { return Ok(None) };
        let Planner { mut formulas, curves, weights, excess, least_factor, .. } = planner;
        let varying = |&(curve, is_term): &(usize, bool)| Varying { curve: curves[curve].clone(), is_term };
        let varying = Vec::from_iter(weights.keys().map(varying));
        let has_tail = term.as_constant().is_none() || excess.as_constant() != Some(0.0) || network.period().is_some();
        let fixed_term = term.as_constant().unwrap_or(0.0);
        let kept = [term, excess].into_iter().chain(weights.into_values()).zip(0..);
        let kept = kept.filter(|own| has_tail && own.0.as_constant() != Some(0.0));
        formulas.extend(kept.map(|(formula, word)| (formula, Role::Kept(word))));
        Ok(Some(Self {
            channels,
            formulas: Formulas::new(formulas),
            tail: if has_tail { FIRST_WEIGHT + words_for(varying.len()) } else { 0 },
            fixed_term,
            reverses: network.parallel.iter().flatten().map(|[_, undoing]| undoing[0]).collect(),
            curves: curves.into_values().collect(),
            varying,
            safe_rate: if network.parallel.is_some() { LARGEST_RATE } else { network.max_propensity * least_factor },
        }))
    }
}
