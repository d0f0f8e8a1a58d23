//! `[event]`, checked.

use super::condition::condition;
use super::spec::{EventSpec, Method};
use crate::config::build::Names;
use crate::config::run::check_guide;
use crate::config::spec::{GuideName, GuideSpec, Spec};
use crate::config::values::{self, Formula, Reals, finite, positive, rate};
use crate::error::{Error, Result};
use crate::model::StateFunction;
use crate::model::region::Region;

/// One side of an event: sense·A_t/t is above sense·value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bound {
    pub value: f64,
    /// +1 or −1.
    pub sense: f64,
    pub strict: bool,
}

#[derive(Clone)]
pub enum Goal {
    /// At each of the times and for each point of a tail curve, one or the other bound holds.
    Bounds { times: Vec<f64>, curve: Vec<Vec<Bound>> },
    /// At each of the times, the means of the observables lie in a region.
    Where { times: Vec<f64>, region: Box<Region> },
    /// A_t ever exceeds this.
    Level(f64),
}

#[derive(Clone)]
pub struct Event {
    pub goal: Goal,
    pub relative_error: f64,
    pub seed: u64,
    pub method: Method,
    /// N of a cloned population.
    pub clones: usize,
    pub guided: bool,
}

fn missing_event() -> Error {
    Error::at(
        "event",
        "is missing; add an [event] section with, say, time = 100 and above = 0.75, or reach = \"x > 1\"",
    )
}

fn side(key: &str, values: &Reals, sense: f64, strict: bool) -> Result<Vec<Bound>> {
    if !(1..=1000).contains(&values.items().len()) {
        return Err(Error::at(key, "give a number, or a list of up to 1000"));
    }
    values.items().iter().map(|&value| Ok(Bound { value: finite(key, value)?, sense, strict })).collect()
}

/// Each observable has the slot of its place.
fn of_observables(spec: &Spec, text: &str) -> Result<Region> {
    if spec.observables.is_empty() {
        return Err(Error::input("is a condition on observables that have names; add name = \"a\" to [observable]"));
    }
    let names = spec.observables.iter().map(|own| own.name.as_deref().unwrap_or_default());
    let names = Names::new(names, spec.model.as_ref().and_then(|model| model.parameters()))?;
    condition(text, &mut |side| names.compile("event.where", &Formula::Text(side.into())).map(StateFunction::Formula))
}

impl Event {
    /// Writes the defaults back.
    pub fn check(spec: &mut Spec) -> Result<Self> {
        let (event, run) = (spec.event.as_ref().ok_or_else(missing_event)?, spec.run.clone().unwrap_or_default());
        if event.before.is_some() {
            return Err(Error::at("event.before", "needs `reach`, the set to get to first"));
        }
        if spec.observables.len() > 1 && event.condition.is_none() {
            return Err(Error::at(
                "observable",
                "a bound or a level takes one observable; for several, give `event.where`",
            ));
        }
        let mut sides: Vec<Vec<Bound>> = Vec::new();
        for (sense, [(strict_key, strict), (key, loose)]) in [
            (1.0, [("event.above", &event.above), ("event.at_least", &event.at_least)]),
            (-1.0, [("event.below", &event.below), ("event.at_most", &event.at_most)]),
        ] {
            match (strict, loose) {
                (Some(_), Some(_)) => {
                    return Err(Error::at(key, format!("and {strict_key} bound the same side; remove one")));
                }
                (Some(values), None) => sides.push(side(strict_key, values, sense, true)?),
                (None, Some(values)) => sides.push(side(key, values, sense, false)?),
                (None, None) => {}
            }
        }

        let points = sides.iter().map(Vec::len).max().unwrap_or(0);
        if sides.iter().any(|own| ![1, points].contains(&own.len())) {
            return Err(Error::at(
                "event",
                "has lists of bounds of different lengths; give one length, or a single number",
            ));
        }
        let curve = (0..points).map(|point| sides.iter().map(|own| own[point % own.len()]).collect()).collect();
        let is_open = sides.is_empty() && event.condition.is_none();
        let goal = match (event.level, &event.time) {
            _ if event.condition.is_some() && !sides.is_empty() => {
                return Err(Error::at("event.where", "takes the place of a bound; remove one or the other"));
            }
            (Some(level), None) if is_open => Goal::Level(rate("event.level", level)?),
            (Some(_), _) => {
                return Err(Error::at("event.level", "takes the place of a time and a bound; remove one or the other"));
            }
            _ if is_open => {
                return Err(Error::at(
                    "event",
                    "needs `above`, `at_least`, `below`, `at_most`, `where`, `level`, `reach` or `stationary`",
                ));
            }
            (None, Some(times)) if (1..=1000).contains(&times.items().len()) => {
                let checked = |&time: &f64| spec.in_steps("event.time", positive("event.time", time)?);
                let times = times.items().iter().map(checked).collect::<Result<_>>()?;
                match &event.condition {
                    Some(text) => Goal::Where {
                        times,
                        region: Box::new(
                            of_observables(spec, text).map_err(|error| Error::at("event.where", error.message()))?,
                        ),
                    },
                    None => Goal::Bounds { times, curve },
                }
            }
            (None, _) => {
                return Err(Error::at("event.time", "is needed with a bound; give a time, or a list of up to 1000"));
            }
        };
        let guided = match run.guide {
            _ if check_guide(spec).and(spec.period())?.is_some() => false,
            Some(GuideSpec::Stored { .. }) => {
                return Err(Error::at(
                    "run.guide",
                    "`probability` finds its own tilt, for which no guide is stored; use \"auto\"",
                ));
            }
            Some(GuideSpec::Named(GuideName::Mps)) => {
                return Err(Error::at(
                    "run.guide",
                    "`probability` takes no matrix product state as its guide; use \"auto\"",
                ));
            }
            guide => guide.is_some_and(|guide| guide != GuideSpec::Named(GuideName::None)),
        };
        let checked = Self {
            goal,
            relative_error: positive("event.relative_error", event.relative_error.unwrap_or(0.05))?,
            seed: values::seed(event.seed.or(run.seed)),
            method: event.method.unwrap_or(Method::Tilted),
            clones: run.clones.map_or(Ok(1024), |clones| clones.within("run.clones", 2..=10_000_000))?,
            guided,
        };
        let (relative_error, seed) = (Some(checked.relative_error), Some(values::Count(checked.seed)));
        spec.event = Some(EventSpec { relative_error, seed, method: Some(checked.method), ..event.clone() });
        Ok(checked)
    }
}
