//! Checks `[measure]` and `output.jumps` against the model, and makes the plan of what is measured.

use super::build::{Names, of_own_values, site_sum};
use super::files::Files;
use super::lattice_spec::RuleSpec;
use super::model_spec::ModelSpec;
use super::observables::{Parts, with_observable};
use super::spec::{HistogramSpec, MeasureSpec, ObservableSpec, Spec, Term};
use super::targets::targets;
use super::values::{Count, Formula, finite, positive};
use crate::error::{Error, Result};
use crate::expr::{Expr, calls_of, is_name};
use crate::measure::{Channels, Counter, Crest, Plan, Probe, Quantity};
use crate::model::lattice::Lattice;
use crate::model::{Clock, Family, Model, Observable, StateFunction};
use std::sync::Arc;

const MOST_NAMED: usize = 1000;
const MOST_BINS: usize = 100_000;
/// Each clone carries a count for each channel.
const MOST_CHANNELS: usize = 100_000;
const OWN_NAMES: [&str; 5] = ["profile", "correlation", "structure_factor", "flux", "rate_factor"];

pub fn plan(spec: &mut Spec, parts: &Parts, files: &mut Files) -> Result<Plan> {
    let (measure, model) = (spec.measure.clone().unwrap_or_default(), &parts[0].0);
    measure.lag.map(|lag| positive("measure.lag", lag)).transpose()?;
    let mut asked = Vec::new();
    if measure.centred == Some(true) {
        asked.push((profile(model).0, Probe::Centred(crest(spec, &**model)?)));
    } else if measure.profile == Some(true) {
        asked.push(profile(model));
    }
    if measure.correlation == Some(true) {
        asked.push(correlation(spec, &**model)?);
    }
    asked.extend(named(&measure, spec, model, files)?);
    let (rules, mut fluxes) = (rule_names(spec), 0);
    if measure.flux == Some(true) {
        let refusal = || {
            Error::at("measure.flux", "this model has no rules, reactions or listed transitions to count; remove it")
        };
        let channels = Channels::of(model, rules.clone()).ok_or_else(refusal)?;
        let names = channels.names();
        fluxes = names.len();
        if fluxes > MOST_CHANNELS {
            return Err(Error::at(
                "measure.flux",
                format!("would count {fluxes} transitions, past the limit of {MOST_CHANNELS}"),
            ));
        }
        asked.push((Quantity::Flux { names }, Probe::Rates(channels)));
    }
    let keeps_jumps = keeps_jumps(spec, model)?;
    let is_counting = fluxes > 0 || parts.len() > 1 || keeps_jumps;
    let (quantities, probes): (Vec<Quantity>, _) = asked.into_iter().unzip();
    let is_measured = |(name, _): &(String, f64)| quantities.iter().any(|own| own.names().contains(&name.as_str()));
    Ok(Plan {
        aims_at_states: targets(spec)?.iter().any(is_measured),
        quantities,
        probes,
        counter: Arc::new(if is_counting { Counter::new(parts, &rules, fluxes) } else { Counter::default() }),
        is_asked_for: spec.measure.is_some() || parts.len() > 1,
        counts_every_jump: parts.len() == 1 && counts_every_jump(spec, model),
        keeps_jumps,
        symmetries: Default::default(),
    })
}

fn profile(model: &Arc<dyn Model>) -> (Quantity, Probe) {
    let listed = |size| (Quantity::Profile { size, shape: Vec::new(), names: Vec::new() }, Probe::Index);
    match model.family() {
        Family::Chain(chain) => listed(chain.graph.states()),
        Family::PeriodicChain(chain) => listed(chain.outline.graph.states()),
        _ => {
            let size = model.width().max(model.names().len());
            (Quantity::Profile { size, shape: model.shape(), names: model.names() }, Probe::Values(model.clone()))
        }
    }
}

/// For each axis of a grid.
fn periodic_axes(spec: &Spec, model: &dyn Model) -> Vec<bool> {
    // Every kind on sites spells its boundary alike.
    let boundary = &serde_json::json!(spec.model)["boundary"];
    (0..model.shape().len()).map(|axis| boundary.get(axis).unwrap_or(boundary) != "open").collect()
}

fn crest(spec: &Spec, model: &dyn Model) -> Result<Crest> {
    match periodic_axes(spec, model) {
        axes if axes.contains(&true) => Ok(Crest::new(&model.shape(), &axes)),
        _ => Err(Error::at("measure.centred", "needs the sites of a ring or a torus; use `profile`")),
    }
}

fn correlation(spec: &Spec, model: &dyn Model) -> Result<(Quantity, Probe)> {
    let fault = match model.shape() {
        shape if shape.is_empty() => "needs the sites of a ring or a torus; give other moments as `averages`",
        _ if periodic_axes(spec, model).contains(&false) => {
            "needs a ring or a torus, and this lattice has an open axis; give pairs of sites as `averages`"
        }
        shape => return Ok((Quantity::Correlation { shape }, Probe::pairs(model))),
    };
    Err(Error::at("measure.correlation", fault))
}

/// The averages and the histograms.
fn named(
    measure: &MeasureSpec,
    spec: &mut Spec,
    model: &Arc<dyn Model>,
    files: &mut Files,
) -> Result<Vec<(Quantity, Probe)>> {
    let mut found = Vec::new();
    let check = |key: &str, name: &str, count: usize| match name {
        _ if count == MOST_NAMED => Err(Error::at(key, format!("is one too many; give at most {MOST_NAMED}"))),
        _ if is_name(name) && !OWN_NAMES.contains(&name) => Ok(name.to_string()),
        _ => {
            Err(Error::at(key, format!("choose a name of letters, digits and _, other than {}", OWN_NAMES.join(", "))))
        }
    };
    for (name, term) in measure.averages.iter().flatten() {
        let key = format!("measure.averages.{name}");
        let quantity = Quantity::Average { name: check(&key, name, found.len())? };
        found.push((quantity, probe(&key, term, spec, model, files)?));
    }
    for (name, HistogramSpec { of, from, to, bins }) in measure.histograms.iter().flatten() {
        let key = format!("measure.histograms.{name}");
        if measure.averages.as_ref().is_some_and(|averages| averages.contains_key(name)) {
            return Err(Error::at(key, "is also the name of an average; choose another"));
        }
        let (from, to) = (finite(&format!("{key}.from"), *from)?, finite(&format!("{key}.to"), *to)?);
        if from >= to {
            return Err(Error::at(format!("{key}.to"), format!("must be above `from`, {from}")));
        }
        let bins = bins.unwrap_or(Count(50)).within(&format!("{key}.bins"), 1..=MOST_BINS)?;
        let quantity = Quantity::Histogram { name: check(&key, name, found.len())?, from, to, bins };
        found.push((quantity, probe(&format!("{key}.of"), of, spec, model, files)?));
    }
    Ok(found)
}

/// An expression that calls `sum(…)` is a function of those sums over the sites.
fn probe(key: &str, term: &Term, spec: &mut Spec, model: &Arc<dyn Model>, files: &mut Files) -> Result<Probe> {
    if let Some(function) = files.program.function(key, term)? {
        return Ok(Probe::Function(function));
    }
    let (outer, inner) = match term {
        Term::Single(Formula::Text(text)) => calls_of("sum", text).map_err(|error| error.blaming(key))?,
        _ => Default::default(),
    };
    if inner.is_empty() {
        return function(key, term, spec, model, files).map(Probe::Function);
    }
    let Some(described) = spec.model.as_ref().filter(|own| own.has_sites()) else {
        return Err(Error::at(key, "`sum` runs over sites, and this model has none; remove it"));
    };
    let mut names = Names::new(inner.iter().map(|own| own.0.as_str()), described.parameters())?;
    names.0.push(("sites".into(), Expr::constant(model.width() as f64)));
    let outer = names.compile(key, &Formula::Text(outer)).map_err(|error| {
        Error::at(key, format!("outside `sum(…)` there are only parameters and `sites`: {}", error.message()))
    })?;
    let sums = inner.iter().map(|own| function(key, &Term::text(&own.1), spec, model, files));
    Ok(Probe::OfSums(outer, sums.collect::<Result<_>>()?))
}

/// It is read as the state term of an observable, so that it means just the same for every kind.
fn function(
    key: &str,
    term: &Term,
    spec: &mut Spec,
    model: &Arc<dyn Model>,
    files: &mut Files,
) -> Result<StateFunction> {
    let observable = ObservableSpec::of_state(term.clone());
    match &spec.model {
        Some(ModelSpec::Kmp(kmp)) => {
            let sum = site_sum(kmp, &observable, files).map_err(|error| Error::at(key, error.message()))?;
            Ok(StateFunction::Sum(Arc::new(sum)))
        }
        Some(_) => {
            let function = with_observable(spec, observable, files, ["observable.state", key])?.state_function();
            function.ok_or_else(|| Error::at(key, "is not defined for this kind of model"))
        }
        None => of_own_values(key, term, model.width()),
    }
}

fn rule_names(spec: &Spec) -> Vec<String> {
    let Some(ModelSpec::Lattice(lattice)) = &spec.model else { return Vec::new() };
    lattice.rule.iter().map(RuleSpec::name).collect()
}

/// The activity does, and so does a current to which every rule adds.
fn counts_every_jump(spec: &Spec, model: &Arc<dyn Model>) -> bool {
    let is_of_kind = |kind| spec.observable.iter().chain(&spec.observables).any(|own| own.kind == kind);
    let all_add_one = |lattice: Arc<Lattice>| {
        let mut actions = (0..lattice.width()).flat_map(|site| lattice.rules.actions_from(site));
        actions.all(|action| lattice.fixed_increment(&action) == Some(1.0))
    };
    let is_current = || is_of_kind(Observable::Current) && model.lattice().is_some_and(all_add_one);
    model.clock() == Clock::Jumps && model.period().is_none() && (is_of_kind(Observable::Activity) || is_current())
}

fn keeps_jumps(spec: &Spec, model: &Arc<dyn Model>) -> Result<bool> {
    let Some(output) = spec.output.as_ref().filter(|output| output.jumps == Some(true)) else { return Ok(false) };
    if model.clock() != Clock::Jumps && !matches!(model.family(), Family::Chain(_)) {
        return Err(Error::at(
            "output.jumps",
            "this model has no jumps; raise output.samples to store more of its steps",
        ));
    }
    if output.trajectories == Some(Count(0)) {
        return Err(Error::at("output.jumps", "needs a line to follow; set output.trajectories to 1 or more"));
    }
    Ok(true)
}
