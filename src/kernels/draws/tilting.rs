//! Shares the weight of a step, e^{k·f}·u(x′)/u(x), out among its draws.
//!
//! From the last draw to the first, each takes the part of the exponent that it can be tilted by exactly, in closed form
//! or by quadrature, and leaves the log of its moment to those before it. What none can take stays in the clone's weight.

use super::quadrature::{Integral, Table, tilt};
use crate::error::{Error, Result};
use crate::expr::{Expr, Factors, Polynomial};
use crate::model::Recursion;

/// Steps of u ← T·u, after which a guide that still changes is taken as it is, or Λ to be infinite.
const MOST_ITERATIONS: usize = 4000;

pub enum Source {
    /// The draw's own law, with these keys.
    Law([Expr; 3]),
    Table(Box<Table>),
}

pub struct Tilting {
    /// For each draw.
    pub sources: Vec<Source>,
    /// The log weight of a step is a `potential` in the old state, plus a `residual` that reads the draws too.
    pub potential: Expr,
    pub residual: Expr,
    pub log_guide: Option<Expr>,
    /// Whether the moments grow faster than exponentially in time.
    pub diverges: bool,
}

pub fn outside_domain() -> Error {
    Error::run("this k is outside the domain of Λ: E exp(k·A) is infinite there; use a smaller |k|")
}

struct Sharing<'a> {
    model: &'a Recursion,
    factors: Factors,
}

impl Sharing<'_> {
    /// The sources, the potential and the residual.
    fn share(&mut self, exponent: &Expr) -> Result<(Vec<Source>, Polynomial, Polynomial)> {
        let (mut left, mut residual, mut sources) = (self.factors.expand(exponent), Polynomial::default(), Vec::new());
        // Draws that the residual depends on, also through the keys of later ones, keep their law: a tilt by the rest
        // of the exponent alone might diverge where the whole does not.
        let mut blocked = vec![false; self.model.time_slot() + 1];
        for (slot, draw) in self.model.draw_slots().zip(&self.model.draws).rev() {
            let factors = &self.factors;
            let reads = |factor: &usize| factors.get(*factor).slots().contains(&slot);
            let own = left.take(|product| product.iter().any(reads));
            match (!blocked[slot]).then(|| self.source(slot, &own)).transpose()?.flatten() {
                Some((source, log_moment)) => {
                    left.add(1.0, &self.factors.expand(&log_moment));
                    sources.push(source);
                }
                None => {
                    let read = draw.keys.iter().cloned().chain([self.factors.expr(&own)]).flat_map(|own| own.slots());
                    read.for_each(|slot| blocked[slot] = true);
                    residual.add(1.0, &own);
                    sources.push(Source::Law(draw.keys.clone()));
                }
            }
            if !left.0.values().all(|coefficient| coefficient.is_finite()) {
                return Err(outside_domain());
            }
        }
        sources.reverse();
        Ok((sources, left, residual))
    }

    /// The draw in `slot` tilted by the `exponent`, and the log of its moment. `None` if that cannot be done exactly.
    fn source(&self, slot: usize, exponent: &Polynomial) -> Result<Option<(Source, Expr)>> {
        let (draw, factors) = (&self.model.draws[slot - self.model.variables.len()], &self.factors);
        let is_it = |factor: &usize| factors.slot(*factor) == Some(slot);
        let is_plain =
            |product: &[usize]| product.iter().all(|own| is_it(own) || !factors.get(*own).slots().contains(&slot));
        let mut rest = exponent.clone();
        let [linear, square] = [1, 2].map(|degree| {
            let terms =
                rest.take(|product| is_plain(product) && product.iter().filter(|own| is_it(own)).count() == degree);
            factors.expr(&terms).substituting(&|own| if own == slot { Expr::constant(1.0) } else { Expr::slot(own) })
        });
        if let Some((keys, log_moment)) = draw.law.tilted(&draw.keys, linear, square).filter(|_| rest.0.is_empty()) {
            let known = keys.each_ref().map(|key| key.as_constant());
            if let [Some(first), Some(second), Some(third)] = known
                && draw.law.fault([first, second, third], true).is_some()
            {
                return Err(outside_domain());
            }
            return Ok(Some((Source::Law(keys), log_moment)));
        }
        if !draw.is_fixed() || factors.expr(exponent).slots() != [slot] {
            return Ok(None);
        }
        let mut rough = exponent.clone();
        let [smooth, rough] =
            [rough.take(is_plain), rough].map(|own| factors.expr(&own).substituting(&|_| Expr::slot(0)));
        match tilt(&draw.law, draw.known_keys(), &smooth, &rough) {
            Integral::Finite(table) => {
                let log_moment = Expr::constant(table.log_moment);
                Ok(Some((Source::Table(table), log_moment)))
            }
            Integral::Infinite => Err(outside_domain()),
            Integral::Undefined(x) => Err(Error::at(
                "observable.state",
                format!("is not finite at {} = {x}, which the distribution can give", draw.name),
            )),
            Integral::Unknown => Ok(None),
        }
    }

    /// The terms of a `potential` that make a quadratic guide. `None` if others read the state, but for linear ones
    /// that change with the time.
    fn quadratic_part(&self, mut potential: Polynomial) -> Option<Polynomial> {
        let is_variable =
            |factor: &usize| self.factors.slot(*factor).is_some_and(|slot| slot < self.model.variables.len());
        let part = potential.take(|product| (1..=2).contains(&product.len()) && product.iter().all(is_variable));
        let is_of_time = |factor: &&usize| self.factors.get(**factor).slots() == [self.model.time_slot()];
        let is_mild = |product: &Vec<usize>| match product.iter().filter(|own| !is_of_time(own)).collect::<Vec<_>>()[..]
        {
            [] => true,
            [only] => is_variable(only),
            _ => false,
        };
        potential.0.keys().all(is_mild).then_some(part)
    }

    /// The fixed point of u ← T·u, where that stays among the exponentials of quadratics. It is then the leading
    /// eigenfunction. `Ok(None)` if it leaves them, and an error if it runs away.
    fn guide(&mut self, tilted: &Expr) -> Result<Option<Expr>> {
        let (mut log_guide, mut changes) = (Polynomial::default(), Vec::new());
        for _ in 0..MOST_ITERATIONS {
            crate::stop::check()?;
            let exponent = tilted.clone() + self.model.after_step(&self.factors.expr(&log_guide));
            let (sources, potential, residual) = self.share(&exponent)?;
            let is_closed = residual.0.is_empty() && sources.iter().all(|own| matches!(own, Source::Law(_)));
            let Some(next) = self.quadratic_part(potential).filter(|next| !next.0.is_empty() && residual.0.is_empty())
            else {
                return Ok(None);
            };
            let size = |own: &Polynomial| own.0.values().fold(0.0, |most: f64, own| most.max(own.abs()));
            log_guide.add(-1.0, &next);
            changes.push(size(&std::mem::replace(&mut log_guide, next)));
            // A quadrature in each step is too dear to chase the last digits.
            if changes[changes.len() - 1] <= if is_closed { 1e-14 } else { 1e-6 } * size(&log_guide) {
                return Ok(Some(self.factors.expr(&log_guide)));
            }
        }
        let [earlier, later] =
            [2, 3].map(|quarter| changes[quarter * MOST_ITERATIONS / 4..][..MOST_ITERATIONS / 4].iter().sum::<f64>());
        if later < 0.99 * earlier { Ok(Some(self.factors.expr(&log_guide))) } else { Err(outside_domain()) }
    }
}

impl Tilting {
    pub fn new(model: &Recursion, k: f64) -> Result<Self> {
        let (mut sharing, tilted) =
            (Sharing { model, factors: Factors::default() }, Expr::constant(k) * model.after_step(&model.term));
        let found = if model.is_independent() || k == 0.0 { Ok(None) } else { sharing.guide(&tilted) };
        crate::stop::check()?;
        let (diverges, log_guide) = (found.is_err(), found.ok().flatten());
        let change = log_guide.as_ref().map_or(Expr::constant(0.0), |log| model.after_step(log));
        let (sources, mut potential, residual) = sharing.share(&(tilted + change))?;
        if let Some(log) = &log_guide {
            potential.add(-1.0, &sharing.factors.expand(log));
        }
        let [potential, residual] = [potential, residual].map(|own| sharing.factors.expr(&own));
        Ok(Self { sources, potential, residual, log_guide, diverges })
    }
}
