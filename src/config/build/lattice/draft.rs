//! A model on sites while it is put together: its geometry and names first, and its observable last.

use super::formulas::Language;
use super::geometry::{field, geometry};
use crate::config::build::terms::{Names, increments, state_vector};
use crate::config::files::Files;
use crate::config::lattice_spec::SiteKeys;
use crate::config::spec::{EntropyBy, ObservableSpec, Term};
use crate::config::values::{Count, Formula, positive, rate};
use crate::error::{Error, Result};
use crate::expr::{Binary, Expr, is_name};
use crate::model::lattice::{Counting, Geometry, Lattice, Offset, Read, Reads, Rule, Start};
use crate::model::{Model, Observable};
use crate::numeric::math::largest;
use std::sync::Arc;

/// What a kind on sites is built from, besides its own section.
pub struct Surroundings<'a> {
    pub observable: &'a ObservableSpec,
    pub max_count: Option<Count>,
    pub files: &'a mut Files,
}

pub struct Draft {
    pub geometry: Geometry,
    pub reads: Reads,
    pub names: Names,
    fields: Vec<String>,
    period: Option<f64>,
}

impl Draft {
    /// `outside` is the kind's default, and `is_oriented` whether it tells a bond from its opposite.
    pub fn new(keys: &SiteKeys, outside: Option<f64>, is_oriented: bool, files: &mut Files) -> Result<Self> {
        let (geometry, names) = (geometry(keys, (outside, is_oriented), files)?, Names::new([], keys.parameters)?);
        let (mut reads, mut fields) = (Reads::default(), Vec::new());
        for (name, spec) in keys.fields.into_iter().flatten() {
            let key = format!("model.fields.{name}");
            if !is_name(name) {
                return Err(Error::at(key, "a field's name is letters, digits and _, and does not start with a digit"));
            }
            reads.fields.push(field(&key, spec, &geometry, files)?);
            fields.push(name.clone());
        }
        let period = keys.period.map(|period| positive("model.period", period)).transpose()?;
        Ok(Self { geometry, reads, names, fields, period })
    }

    pub fn sites(&self) -> usize {
        self.geometry.sites()
    }

    /// For a pattern of `length` sites.
    pub fn formula(&mut self, key: &str, formula: &Formula, length: usize) -> Result<Expr> {
        let Self { geometry, reads, names, fields, period } = self;
        names.compile_with(
            key,
            formula,
            &mut Language { geometry, reads, fields, length, is_periodic: period.is_some() },
        )
    }

    /// The same, and not negative if it is a number.
    pub fn rate(&mut self, key: &str, formula: &Formula, length: usize) -> Result<Expr> {
        let expr = self.formula(key, formula, length)?;
        expr.as_constant().map_or(Ok(expr), |constant| rate(key, constant).map(Expr::constant))
    }

    /// Fails if a pattern of `length` sites along one of `offsets` would meet itself round a periodic axis.
    pub fn check_wrapping(&self, key: &str, offsets: &[Offset], length: usize) -> Result<()> {
        let Some(grid) = self.geometry.grid() else { return Ok(()) };
        match offsets
            .iter()
            .find(|&&offset| (1..length as i64).any(|steps| grid.shifted([0; 3], offset, steps) == Some(0)))
        {
            None => Ok(()),
            Some(offset) => Err(Error::at(
                key,
                format!(
                    "{length} sites along {:?} meet themselves round a periodic axis; make that axis longer, or open",
                    &offset[..grid.axes]
                ),
            )),
        }
    }

    fn state_term(&mut self, term: &Term, top: Option<u8>) -> Result<Expr> {
        if let Term::Single(formula) = term {
            return self.formula("observable.state", formula, 1);
        }
        let top =
            top.ok_or_else(|| Error::at("observable.state", "expected an expression in quotes, such as \"value(0)\""))?;
        let (value, mut sum) = (self.reads.formula(Read::Value { j: 0 }), Expr::constant(0.0));
        for (own, worth) in (0..).zip(state_vector(term, usize::from(top) + 1, "site value")?) {
            sum = sum
                + self.formula("observable.state", worth, 1)?
                    * value.clone().combine(Binary::Equal, Expr::constant(own.into()));
        }
        Ok(sum)
    }

    /// `top` is `None` for counts.
    pub fn finish(
        self,
        rules: Vec<Rule>,
        top: Option<u8>,
        start: Start,
        around: &Surroundings,
    ) -> Result<Arc<dyn Model>> {
        self.observed(rules, top, start, around).map(|lattice| Arc::new(lattice) as _)
    }

    pub fn observed(
        mut self,
        mut rules: Vec<Rule>,
        top: Option<u8>,
        start: Start,
        around: &Surroundings,
    ) -> Result<Lattice> {
        let observable = around.observable;
        if let Some((outside, top)) =
            self.geometry.outside().zip(top).filter(|&(outside, top)| outside > f64::from(top))
        {
            return Err(Error::at("model.outside", format!("is {outside}; give a site value from 0 to {top}")));
        }
        let mut names: Vec<&str> = rules.iter().map(|rule| rule.name.as_str()).collect();
        names.sort_unstable();
        names.dedup();
        let increment = increments(observable, &names)?;
        for rule in &mut rules {
            let (key, formula) = increment(&rule.name);
            rule.increment = self.formula(&key, &formula, rule.from.len())?;
        }
        let state_term = match &observable.state {
            Some(term) => self.state_term(term, top)?,
            None if observable.kind == Observable::Occupation => self.reads.formula(Read::Value { j: 0 }),
            None => Expr::constant(0.0),
        };
        let axes = self.geometry.offsets().len().max(1);
        let axis = observable.axis.map_or(Ok(0), |axis| axis.within("observable.axis", 0..=axes - 1))?;
        let mut lattice = Lattice::new(self.geometry, self.reads, rules, top, start);
        (lattice.state_term, lattice.period) = (state_term, self.period);
        if let Some(cap) = around.max_count {
            if top.is_some() {
                return Err(Error::at("exact.max_count", "applies to counts, and these sites hold labels; remove it"));
            }
            let highest = (lattice.ordered_starts().into_iter().chain([(&lattice as &dyn Model).some_start()]))
                .fold(1.0, |highest: f64, values| highest.max(largest(&values)));
            lattice.max_count = Some(cap.within("exact.max_count", highest as usize..=u32::MAX as usize)? as f64);
        }
        lattice.count(match observable.kind {
            Observable::Current => Counting::Current { axis },
            Observable::BondCurrent => Counting::Crossings { axis, signed: true },
            Observable::BondActivity => Counting::Crossings { axis, signed: false },
            Observable::Entropy => Counting::Entropy { by_channel: observable.by == Some(EntropyBy::Channel) },
            _ => Counting::Formula,
        })?;
        Ok(lattice)
    }
}
