//! A periodic lattice whose rates all rise and fall together. It is one with constant rates, under another clock.

use super::model::Lattice;
use super::reading::Read;
use crate::expr::Expr;

impl Lattice {
    /// The factor a(t) that the rates and f have in common, with the time in slot 0.
    pub fn common_factor(&self) -> Option<Expr> {
        let time = self.reads.slots.iter().position(|read| *read == Read::Time).filter(|_| self.period.is_some())?;
        let term = Some(&self.state_term).filter(|term| term.as_constant() != Some(0.0));
        let formulas = self.rules.list.iter().map(|rule| &rule.rate).chain(term);
        let shapes: Vec<Expr> =
            formulas.map(|own| Some(own.separated(time)?[0].split_factor().1)).collect::<Option<_>>()?;
        let is_common = shapes.windows(2).all(|pair| pair[0] == pair[1])
            && self.rules.list.iter().all(|rule| !rule.increment.slots().contains(&time));
        shapes.first().filter(|_| is_common).map(|shape| shape.substituting(&|_| Expr::slot(0)))
    }

    /// With that factor held at this `value`.
    pub fn steady(&self, value: f64) -> Self {
        let time = self.reads.slots.iter().position(|read| *read == Read::Time);
        let held = |formula: &Expr| match time.and_then(|time| formula.separated(time)) {
            Some([factor, rest]) => Expr::constant(value * factor.split_factor().0) * rest,
            None => formula.clone(),
        };
        let mut steady = self.uncached();
        steady.rules.list.iter_mut().for_each(|rule| rule.rate = held(&rule.rate));
        (steady.state_term, steady.period) = (held(&self.state_term), None);
        steady
    }
}
