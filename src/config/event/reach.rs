//! `[event]` with `reach`, checked.

use super::region::region;
use super::spec::{EventSpec, Method};
use crate::config::build;
use crate::config::checked::Config;
use crate::config::spec::Spec;
use crate::config::values::{self, Count, positive, steps};
use crate::error::{Error, Result};
use crate::model::region::Region;
use crate::model::{Clock, Model};
use std::sync::Arc;

/// What a path has to beat.
#[derive(Clone)]
pub enum Limit {
    Before(Box<Region>),
    By(f64),
    /// Nothing: the question is the mean time.
    None,
}

pub struct Reach {
    pub model: Arc<dyn Model>,
    pub target: Region,
    /// One for each answer that is wanted.
    pub limits: Vec<Limit>,
    pub relative_error: f64,
    pub seed: u64,
    pub method: Method,
    /// N, if the config gives it.
    pub clones: Option<usize>,
    /// How many paths a file keeps.
    pub paths: usize,
}

impl Reach {
    /// Writes the defaults back to `spec`, which is that of `config`. The cap `exact.max_count` is obeyed only if `capped`.
    pub fn check(config: &Config, spec: &mut Spec, capped: bool) -> Result<Self> {
        let (files, event) = (&mut config.files.clone(), spec.event.clone().unwrap_or_default());
        let is_built = spec.model.is_none() || config.is_about_states && !(capped && spec.exact.is_some());
        let model = if is_built { config.model.clone() } else { build::bare_model(spec, files, None, capped)? };
        let bounds = [
            ("event.above", event.above),
            ("event.at_least", event.at_least),
            ("event.below", event.below),
            ("event.at_most", event.at_most),
            ("event.level", event.level),
        ];
        if let Some((key, _)) = bounds.into_iter().find(|(_, value)| value.is_some()) {
            return Err(Error::at(
                key,
                "asks about the observable, and `reach` about the state; remove one or the other",
            ));
        }
        let target = region(spec, files, &model, "event.reach", event.reach.as_deref().unwrap_or_default())?;
        let limits = match (&event.before, &event.time) {
            (Some(_), Some(_)) => {
                return Err(Error::at("event.time", "takes the place of `before`; remove one or the other"));
            }
            (Some(before), None) => vec![Limit::Before(Box::new(region(spec, files, &model, "event.before", before)?))],
            (None, Some(times)) if !(1..=1000).contains(&times.items().len()) => {
                return Err(Error::at("event.time", "give a time, or a list of up to 1000"));
            }
            (None, Some(times)) => {
                let discrete = model.clock() == Clock::Discrete;
                let checked = |&time: &f64| steps("event.time", positive("event.time", time)?, discrete).map(Limit::By);
                times.items().iter().map(checked).collect::<Result<_>>()?
            }
            (None, None) => vec![Limit::None],
        };
        let clones = spec.run.as_ref().and_then(|run| run.clones);
        let paths = spec.output.as_ref().and_then(|output| output.trajectories);
        let reach = Self {
            model,
            target,
            limits,
            relative_error: positive("event.relative_error", event.relative_error.unwrap_or(0.05))?,
            seed: values::seed(event.seed.or(spec.run.as_ref().and_then(|run| run.seed))),
            method: event.method.unwrap_or(Method::Tilted),
            clones: clones.map(|clones| clones.within("run.clones", 2..=10_000_000)).transpose()?,
            paths: paths.map_or(Ok(6), |paths| paths.within("output.trajectories", 0..=1000))?,
        };
        let (relative_error, seed) = (Some(reach.relative_error), Some(Count(reach.seed)));
        spec.event = Some(EventSpec { relative_error, seed, ..event });
        Ok(reach)
    }
}
