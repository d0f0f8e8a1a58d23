//! `lattice` and its presets.

use super::terms::{increments, state_vector};
use crate::config::model_spec::{
    Boundary, ContactSpec, ExclusionSpec, FacilitatedSpec, IsingSpec, LatticeSpec, RuleSpec, SiteValues,
};
use crate::config::spec::ObservableSpec;
use crate::config::values::{Count, finite, rate};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::lattice::presets::{self, Spins};
use crate::model::lattice::rules::{LONGEST_RULE, Lattice};
use crate::model::lattice::start::Start;
use crate::model::square_ising::SquareIsing;
use std::sync::Arc;

pub const MOST_SITES: usize = 10_000_000;
/// After `*` has been spelt out where `to` sets a site.
const MOST_RULES: usize = 4096;

/// `initial` repeated over all sites; no value may pass `largest`.
pub fn site_values(initial: &SiteValues, sites: usize, largest: u64) -> Result<Vec<f64>> {
    let values: Option<Vec<u64>> = match initial {
        SiteValues::Digits(digits) => {
            digits.chars().filter(|c| !c.is_whitespace()).map(|c| c.to_digit(10).map(u64::from)).collect()
        }
        SiteValues::List(counts) => Some(counts.iter().map(|count| count.0).collect()),
    };
    match values {
        Some(values) if (1..=sites).contains(&values.len()) && values.iter().all(|&value| value <= largest) => {
            Ok(values.iter().cycle().take(sites).map(|&value| value as f64).collect())
        }
        _ => Err(Error::at(
            "model.initial",
            format!("give from 1 to {sites} site values, each from 0 to {largest}, such as \"10\""),
        )),
    }
}

/// The number of particles: that of `initial` if given, with which `particles` must then agree.
pub fn particle_count(particles: Option<Count>, initial: Option<&[f64]>, most: usize) -> Result<Option<usize>> {
    let placed = initial.map(|values| Count(values.iter().sum::<f64>() as u64));
    match (particles, placed) {
        (Some(given), Some(placed)) if given != placed => Err(Error::at(
            "model.particles",
            format!("is {}, but `initial` places {}; remove one of them", given.0, placed.0),
        )),
        _ => particles.or(placed).map(|count| count.within("model.particles", 0..=most)).transpose(),
    }
}

fn two_valued(initial: Option<&SiteValues>, sites: usize) -> Result<Option<Vec<f64>>> {
    initial.map(|initial| site_values(initial, sites, 1)).transpose()
}

fn finish(mut lattice: Lattice, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let mut names: Vec<&str> = lattice.rules.iter().map(|rule| rule.name.as_str()).collect();
    names.sort_unstable();
    names.dedup();
    let increment = increments(observable, &names)?;
    lattice.rules.iter_mut().for_each(|rule| rule.increment = increment(&rule.name));
    lattice.observe(observable.kind)?;
    if let Some(term) = &observable.state {
        lattice.count_values(&state_vector(term, usize::from(lattice.top) + 1, "site value")?);
    }
    Ok(Arc::new(lattice))
}

pub fn exclusion(spec: &mut ExclusionSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let ring = spec.boundary == Boundary::Ring;
    let sites = spec.sites.within("model.sites", 1 + usize::from(ring)..=MOST_SITES)?;
    let initial = two_valued(spec.initial.as_ref(), sites)?;
    let mut reservoirs = [0.0; 4];
    let given =
        [("alpha", &mut spec.alpha), ("beta", &mut spec.beta), ("gamma", &mut spec.gamma), ("delta", &mut spec.delta)];
    for (reservoir, (name, value)) in reservoirs.iter_mut().zip(given) {
        let key = format!("model.{name}");
        match value {
            Some(value) if ring && *value != 0.0 => {
                return Err(Error::at(key, "a ring has no reservoirs; add boundary = \"open\""));
            }
            _ if ring => {}
            _ => *reservoir = rate(&key, *value.get_or_insert(0.0))?,
        }
    }
    let drawn = if ring {
        let particles = particle_count(spec.particles, initial.as_deref(), sites)?.unwrap_or(sites / 2);
        spec.particles = Some(Count(particles as u64));
        Start::Count(particles)
    } else if spec.particles.is_some() {
        return Err(Error::at(
            "model.particles",
            "is not fixed on an open lattice; remove it, and give `initial` for a start",
        ));
    } else {
        Start::Independent(0.5)
    };
    let mut lattice = Lattice::new(sites, ring, 1, initial.map_or(drawn, Start::Pattern));
    presets::exclusion(&mut lattice, [rate("model.right", spec.right)?, rate("model.left", spec.left)?], reservoirs);
    finish(lattice, observable)
}

pub fn facilitated(spec: &FacilitatedSpec, both_sides: bool, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let sites = spec.sites.within("model.sites", 2..=MOST_SITES)?;
    if !(spec.c > 0.0 && spec.c < 1.0) {
        return Err(Error::at("model.c", format!("is {}; give a density strictly between 0 and 1", spec.c)));
    }
    let initial = two_valued(spec.initial.as_ref(), sites)?;
    if initial.as_ref().is_some_and(|values| !values.contains(&1.0)) {
        return Err(Error::at("model.initial", "the empty lattice never moves; include a 1"));
    }
    let mut lattice = Lattice::new(sites, true, 1, initial.map_or(Start::NotEmpty(spec.c), Start::Pattern));
    presets::facilitated(&mut lattice, spec.c, both_sides);
    finish(lattice, observable)
}

pub fn contact(spec: &ContactSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let sites = spec.sites.within("model.sites", 2..=MOST_SITES)?;
    let mut lattice =
        Lattice::new(sites, true, 1, Start::Pattern(two_valued(spec.initial.as_ref(), sites)?.unwrap_or(vec![1.0])));
    let (infection, recovery) = (rate("model.infection", spec.infection)?, rate("model.recovery", spec.recovery)?);
    presets::contact(&mut lattice, infection, recovery, rate("model.field", spec.field)?);
    finish(lattice, observable)
}

pub fn ising(spec: &IsingSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let spins = Spins { beta: finite("model.beta", spec.beta)?, field: finite("model.field", spec.field)? };
    let start = |sites: usize| {
        two_valued(spec.initial.as_ref(), sites).map(|given| given.map_or(Start::Independent(0.5), Start::Pattern))
    };
    match spec.sites.items() {
        [sites] => {
            let sites = sites.within("model.sites", 3..=MOST_SITES)?;
            let mut lattice = Lattice::new(sites, true, 1, start(sites)?);
            spins.ring(&mut lattice, observable.kind);
            Ok(Arc::new(lattice))
        }
        [row, rows] => {
            let row = row.within("model.sites", 2..=MOST_SITES / 2)?;
            let rows = rows.within("model.sites", 2..=MOST_SITES / row)?;
            Ok(Arc::new(SquareIsing::new([row, rows], spins, start(row * rows)?, observable.kind)))
        }
        _ => Err(Error::at("model.sites", "give L for a ring or [Lx, Ly] for a square lattice")),
    }
}

fn check_rule(key: &str, rule: &RuleSpec, sites: usize) -> Result<()> {
    for (name, pattern) in [("from", &rule.from), ("to", &rule.to)] {
        let longest = LONGEST_RULE.min(sites);
        if !(1..=longest).contains(&pattern.len()) || !pattern.chars().all(|c| c.is_ascii_digit() || c == '*') {
            return Err(Error::at(
                format!("{key}.{name}"),
                format!("give from 1 to {longest} characters, each a digit or *"),
            ));
        }
    }
    match rule.from.len() == rule.to.len() {
        true => rate(&format!("{key}.rate"), rule.rate).map(drop),
        false => Err(Error::at(
            format!("{key}.to"),
            format!("must be as long as `from`, {} sites; * leaves a site as it is", rule.from.len()),
        )),
    }
}

pub fn rules(spec: &LatticeSpec, observable: &ObservableSpec) -> Result<Arc<dyn Model>> {
    let sites = spec.sites.within("model.sites", 1..=MOST_SITES)?;
    let initial = site_values(&spec.initial, sites, 9)?;
    let digits =
        spec.rule.iter().flat_map(|rule| rule.from.chars().chain(rule.to.chars())).filter_map(|c| c.to_digit(10));
    let top = digits.chain(initial.iter().map(|&value| value as u32)).fold(1, u32::max) as u8;
    let mut lattice = Lattice::new(sites, spec.boundary == Boundary::Ring, top, Start::Pattern(initial));
    if spec.rule.is_empty() {
        return Err(Error::at("model.rule", "add at least one [[model.rule]]"));
    }
    for (index, rule) in spec.rule.iter().enumerate() {
        let key = format!("model.rule[{index}]");
        check_rule(&key, rule, sites)?;
        let open = rule.from.chars().zip(rule.to.chars()).filter(|&(from, to)| from == '*' && to != '*').count();
        if lattice.rules.len() as f64 + (f64::from(top) + 1.0).powi(open as i32) > MOST_RULES as f64 {
            return Err(Error::at(
                key,
                format!(
                    "the rules come to more than the limit of {MOST_RULES}, counting each value of a * that is overwritten"
                ),
            ));
        }
        let name = rule.name.clone().unwrap_or_else(|| format!("{} -> {}", rule.from, rule.to));
        if lattice.add(&name, &rule.from, &rule.to, rule.rate, rule.at).is_empty() {
            return Err(Error::at(format!("{key}.to"), "changes no site; a jump must change the state"));
        }
    }
    finish(lattice, observable)
}
