//! `[event]`, checked.

use super::spec::{EventSpec, Method};
use crate::config::run::check_guide;
use crate::config::spec::{GuideName, GuideSpec, Spec};
use crate::config::values::{self, finite, positive, rate, steps};
use crate::error::{Error, Result};

/// One side of an event: sense·A_t/t is above sense·value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bound {
    pub value: f64,
    /// +1 or −1.
    pub sense: f64,
    pub strict: bool,
}

pub enum Goal {
    /// At each of the times, one or the other bound holds.
    Bounds { times: Vec<f64>, bounds: Vec<Bound> },
    /// A_t ever exceeds this.
    Level(f64),
}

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

impl Event {
    /// Writes the defaults back.
    pub fn check(spec: &mut Spec) -> Result<Self> {
        if spec.observables.len() > 1 {
            return Err(Error::at("observable", "an event takes one observable; use --set for each case"));
        }
        let (event, run) = (spec.event.as_ref().ok_or_else(missing_event)?, spec.run.clone().unwrap_or_default());
        if event.before.is_some() {
            return Err(Error::at("event.before", "needs `reach`, the set to get to first"));
        }
        let mut bounds = Vec::new();
        for (sense, [(strict_key, strict), (key, loose)]) in [
            (1.0, [("event.above", event.above), ("event.at_least", event.at_least)]),
            (-1.0, [("event.below", event.below), ("event.at_most", event.at_most)]),
        ] {
            match (strict, loose) {
                (Some(_), Some(_)) => {
                    return Err(Error::at(key, format!("and {strict_key} bound the same side; remove one")));
                }
                (Some(value), None) => bounds.push(Bound { value: finite(strict_key, value)?, sense, strict: true }),
                (None, Some(value)) => bounds.push(Bound { value: finite(key, value)?, sense, strict: false }),
                (None, None) => {}
            }
        }
        let discrete = spec.model.as_ref().is_some_and(|model| model.is_discrete());
        let goal = match (event.level, &event.time) {
            (Some(level), None) if bounds.is_empty() => Goal::Level(rate("event.level", level)?),
            (Some(_), _) => {
                return Err(Error::at("event.level", "takes the place of a time and a bound; remove one or the other"));
            }
            _ if bounds.is_empty() => {
                return Err(Error::at("event", "needs `above`, `at_least`, `below`, `at_most`, `level` or `reach`"));
            }
            (None, Some(times)) if (1..=1000).contains(&times.items().len()) => {
                let checked = |&time: &f64| steps("event.time", positive("event.time", time)?, discrete);
                Goal::Bounds { times: times.items().iter().map(checked).collect::<Result<_>>()?, bounds }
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
