//! The named kinds on sites.

use super::draft::{Draft, Surroundings};
use super::initial::{MOST_PARTICLES, particle_count, start};
use crate::config::build::terms::Names;
use crate::config::lattice_spec::{
    Boundaries, Boundary, ContactSpec, ExclusionSpec, FacilitatedSpec, InclusionSpec, IsingSpec, SiteValues,
    ZeroRangeSpec,
};
use crate::config::values::{Count, Formula, Formulas, rate};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::lattice::presets::{Hops, Preset, Reservoirs};
use crate::model::lattice::{Counting, Geometry, Read, Rule, Start};
use crate::model::{Model, Observable};
use std::sync::Arc;

impl Draft {
    fn preset(&mut self, write: impl FnOnce(&mut Preset)) -> Result<Vec<Rule>> {
        self.check_wrapping("model.sites", self.geometry.offsets(), 2)?;
        let mut preset = Preset { geometry: &self.geometry, reads: &mut self.reads, rules: Vec::new() };
        write(&mut preset);
        Ok(preset.rules)
    }

    fn hops(&mut self, right: &Formulas, left: &Formulas) -> Result<Hops> {
        let count = self.geometry.offsets().len().max(1);
        let mut of = |key: &str, rates: &Formulas, offset: usize| match rates {
            Formulas::One(all) => self.rate(key, all, 2),
            Formulas::List(each) if each.len() == count => self.rate(key, &each[offset], 2),
            Formulas::List(_) => {
                Err(Error::at(key, format!("give one rate, or a list of {count}, one for each offset")))
            }
        };
        (0..count).map(|offset| Ok([of("model.right", right, offset)?, of("model.left", left, offset)?])).collect()
    }

    /// Writes their defaults back where there are faces for them.
    fn reservoirs(&mut self, rates: [&mut Option<Formula>; 4]) -> Result<Reservoirs> {
        let mut found = [0.0; 4].map(Expr::constant);
        for ((name, given), found) in ["alpha", "beta", "gamma", "delta"].into_iter().zip(rates).zip(&mut found) {
            let key = format!("model.{name}");
            if self.geometry.has_faces() {
                *found = self.rate(&key, given.get_or_insert_default(), 1)?;
            } else if given.as_ref().is_some_and(|rate| *rate != Formula::default()) {
                return Err(Error::at(
                    key,
                    match self.geometry.grid() {
                        Some(_) => "a ring has no reservoirs; add boundary = \"open\"",
                        None => "a graph has no faces for reservoirs; write them as rules of kind = \"lattice\"",
                    },
                ));
            }
        }
        Ok(found)
    }

    fn given_start(&self, initial: Option<&SiteValues>, largest: usize) -> Result<Option<Start>> {
        initial.map(|initial| start(initial, self.sites(), largest as u64)).transpose()
    }

    /// The start of particles that share sites.
    fn scattered(&self, particles: Option<Count>, initial: Option<&SiteValues>) -> Result<Start> {
        let initial = self.given_start(initial, MOST_PARTICLES)?;
        let particles = particle_count(particles, initial.as_ref(), self.sites(), MOST_PARTICLES)?;
        (initial.or(particles.or(self.geometry.has_faces().then_some(0)).map(Start::Scattered)))
            .ok_or_else(|| Error::at("model.particles", "is missing; add `particles = …` or `initial`"))
    }
}

pub fn exclusion(spec: &mut ExclusionSpec, around: &mut Surroundings) -> Result<Arc<dyn Model>> {
    if spec.graph.is_none() {
        spec.boundary.get_or_insert(Boundaries::All(Boundary::Ring));
    }
    let mut draft = Draft::new(&spec.keys(), None, spec.right != spec.left, around.files)?;
    let (sites, initial) = (draft.sites(), draft.given_start(spec.initial.as_ref(), 1)?);
    let reservoirs = draft.reservoirs([&mut spec.alpha, &mut spec.beta, &mut spec.gamma, &mut spec.delta])?;
    if spec.particles.is_some() && reservoirs.iter().any(|rate| rate.as_constant() != Some(0.0)) {
        return Err(Error::at(
            "model.particles",
            "is not fixed on an open lattice; remove it, and give `initial` for a start",
        ));
    }
    let particles = particle_count(spec.particles, initial.as_ref(), sites, sites)?;
    let drawn = if draft.geometry.has_faces() || matches!(initial, Some(Start::Chances(_))) {
        particles.map_or(Start::Independent(0.5), Start::Count)
    } else {
        Start::Count(spec.particles.insert(Count(particles.unwrap_or(sites / 2) as u64)).0 as usize)
    };
    let hops = draft.hops(&spec.right, &spec.left)?;
    let rules = draft.preset(|preset| preset.exclusion(hops, reservoirs))?;
    draft.finish(rules, Some(1), initial.unwrap_or(drawn), around)
}

pub fn facilitated(spec: &FacilitatedSpec, both_sides: bool, around: &mut Surroundings) -> Result<Arc<dyn Model>> {
    let mut draft = Draft::new(&spec.keys(), Some(1.0), !both_sides, around.files)?;
    let c = draft.names.number("model.c", &spec.c)?;
    if !(c > 0.0 && c < 1.0) {
        return Err(Error::at("model.c", format!("is {c}; give a density strictly between 0 and 1")));
    }
    let (initial, is_facilitated) =
        (draft.given_start(spec.initial.as_ref(), 1)?, draft.geometry.outside() > Some(0.0));
    if !is_facilitated && initial.as_ref().is_some_and(|start| start.largest_total(draft.sites()) == 0) {
        return Err(Error::at("model.initial", "the empty lattice never moves; include a 1"));
    }
    let stationary = if is_facilitated { Start::Independent(c) } else { Start::NotEmpty(c) };
    let rules = draft.preset(|preset| preset.facilitated(c, both_sides))?;
    draft.finish(rules, Some(1), initial.unwrap_or(stationary), around)
}

pub fn contact(spec: &ContactSpec, around: &mut Surroundings) -> Result<Arc<dyn Model>> {
    let mut draft = Draft::new(&spec.keys(), None, false, around.files)?;
    let start = draft.given_start(spec.initial.as_ref(), 1)?.unwrap_or(Start::Pattern(vec![1.0]));
    let (infection, recovery) =
        (draft.rate("model.infection", &spec.infection, 1)?, draft.rate("model.recovery", &spec.recovery, 1)?);
    let field = draft.rate("model.field", &spec.field, 1)?;
    let of_second = draft.reads.at_second_site(&infection).map_err(|error| error.blaming("model.infection"))?;
    let rules = draft.preset(|preset| preset.contact([infection, of_second], recovery, field))?;
    draft.finish(rules, Some(1), start, around)
}

pub fn ising(spec: &IsingSpec, around: &mut Surroundings) -> Result<Arc<dyn Model>> {
    let mut draft = Draft::new(&spec.keys(), None, false, around.files)?;
    if matches!(&draft.geometry, Geometry::Graph(web) if web.bonds.iter().any(|bond| bond.1 != 1.0)) {
        return Err(Error::at(
            "model.graph",
            "has weights, which multiply the rates of rules on bonds, and a flip is a rule on a site; remove them, or give weight = \"none\"",
        ));
    }
    let start = draft.given_start(spec.initial.as_ref(), 1)?.unwrap_or(Start::Independent(0.5));
    let (beta, field, mut terms) =
        (draft.formula("model.beta", &spec.beta, 1)?, draft.formula("model.field", &spec.field, 1)?, None);
    let rules = draft.preset(|preset| terms = Some(preset.ising(beta, field)))?;
    let (entropy, [spin, energy]) = (rules[0].increment.clone(), terms.unwrap_or([0.0; 2].map(Expr::constant)));
    let mut lattice = draft.observed(rules, Some(1), start, around)?;
    match around.observable.kind {
        Observable::Magnetisation => lattice.state_term = spin,
        Observable::Energy => lattice.state_term = energy,
        // The formula stays finite where a rate underflows.
        Observable::Entropy if !lattice.geometry().is_directed() => {
            lattice.rules.list.iter_mut().for_each(|rule| rule.increment = entropy.clone());
            lattice.count(Counting::Formula)?;
        }
        _ => {}
    }
    Ok(Arc::new(lattice))
}

pub fn zero_range(spec: &mut ZeroRangeSpec, around: &mut Surroundings) -> Result<Arc<dyn Model>> {
    let mut draft = Draft::new(&spec.keys(), None, spec.right != spec.left, around.files)?;
    let start = draft.scattered(spec.particles, spec.initial.as_ref())?;
    // A rate in n alone is checked for all the particles there are at the start.
    if let Ok(formula) = Names::new(["n"], spec.parameters.as_ref())?.compile("model.rate", &spec.rate) {
        for n in 1..=start.largest_total(draft.sites()).min(MOST_PARTICLES as u64) {
            rate("model.rate", formula.at(&[n as f64])).map_err(|error| error.within(format!("at n = {n}")))?;
        }
    }
    draft.names.0.insert(0, ("n".into(), draft.reads.formula(Read::Value { j: 0 })));
    let from_first = draft.formula("model.rate", &spec.rate, 1)?;
    draft.names.0.remove(0);
    let from_second = draft.reads.at_second_site(&from_first).map_err(|error| error.blaming("model.rate"))?;
    let hops = draft.hops(&spec.right, &spec.left)?;
    let reservoirs = draft.reservoirs([&mut spec.alpha, &mut spec.beta, &mut spec.gamma, &mut spec.delta])?;
    let rules = draft.preset(|preset| preset.zero_range(hops, [from_first, from_second], reservoirs))?;
    draft.finish(rules, None, start, around)
}

pub fn inclusion(spec: &mut InclusionSpec, around: &mut Surroundings) -> Result<Arc<dyn Model>> {
    let mut draft = Draft::new(&spec.keys(), None, spec.right != spec.left, around.files)?;
    let start = draft.scattered(spec.particles, spec.initial.as_ref())?;
    let d = Expr::constant(rate("model.d", draft.names.number("model.d", &spec.d)?)?);
    let hops = draft.hops(&spec.right, &spec.left)?;
    let reservoirs = draft.reservoirs([&mut spec.alpha, &mut spec.beta, &mut spec.gamma, &mut spec.delta])?;
    let rules = draft.preset(|preset| preset.inclusion(hops, d, reservoirs))?;
    draft.finish(rules, None, start, around)
}
