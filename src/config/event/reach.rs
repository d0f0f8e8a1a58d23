//! `[event]` with `reach`, checked.

use super::region::{labels, region};
use super::spec::{EventSpec, Method};
use crate::config::build;
use crate::config::checked::Config;
use crate::config::spec::Spec;
use crate::config::values::{self, Count, positive};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::region::Region;
use crate::results::Warning;
use std::sync::Arc;

/// What a path has to beat.
#[derive(Clone)]
pub enum Limit {
    /// Another set, and a time that may be infinite.
    Before(Box<Region>, f64),
    By(f64),
    /// Nothing: the question is the mean time.
    None,
    /// The question is the share of a long time that is spent in the set.
    Stationary,
}

impl Limit {
    pub fn time(&self) -> Option<f64> {
        match *self {
            Self::Before(_, time) | Self::By(time) => Some(time).filter(|time| time.is_finite()),
            Self::None | Self::Stationary => None,
        }
    }
}

#[derive(Clone)]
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
    /// Doubts about how the conditions were read.
    pub warnings: Vec<Warning>,
}

impl Reach {
    /// Writes the defaults back to `spec`, which is that of `config`. The cap `exact.max_count` is obeyed only if `capped`.
    pub fn check(config: &Config, spec: &mut Spec, capped: bool) -> Result<Self> {
        let (files, event) = (&mut config.files.clone(), spec.event.clone().unwrap_or_default());
        let is_built = spec.model.is_none() || config.is_about_states && !(capped && spec.exact.is_some());
        let model = if is_built { config.model.clone() } else { build::bare_model(spec, files, None, capped)? };
        let bounds = [
            ("event.above", event.above.is_some()),
            ("event.at_least", event.at_least.is_some()),
            ("event.below", event.below.is_some()),
            ("event.at_most", event.at_most.is_some()),
            ("event.level", event.level.is_some()),
            ("event.where", event.condition.is_some()),
        ];
        let (key, text) =
            event.stationary.as_ref().map_or(("reach", &event.reach), |_| ("stationary", &event.stationary));
        if let Some((other, _)) = bounds.into_iter().find(|own| own.1) {
            return Err(Error::at(
                other,
                format!("asks about the observable, and `{key}` about the state; remove one or the other"),
            ));
        }
        let target = region(spec, files, &model, &format!("event.{key}"), text.as_deref().unwrap_or_default())?;
        let before = event.before.as_ref().map(|text| region(spec, files, &model, "event.before", text)).transpose()?;
        let limit = |time: f64| before.clone().map_or(Limit::By(time), |before| Limit::Before(Box::new(before), time));
        let limits = match &event.time {
            _ if event.stationary.is_some() && (event.reach.is_some() || before.is_some() || event.time.is_some()) => {
                return Err(Error::at(
                    "event.stationary",
                    "takes no `reach`, `before` or `time`; remove one or the other",
                ));
            }
            _ if event.stationary.is_some() => vec![Limit::Stationary],
            Some(times) if !(1..=1000).contains(&times.items().len()) => {
                return Err(Error::at("event.time", "give a time, or a list of up to 1000"));
            }
            Some(times) => {
                let checked = |&time: &f64| spec.in_steps("event.time", positive("event.time", time)?).map(limit);
                times.items().iter().map(checked).collect::<Result<_>>()?
            }
            None => vec![if before.is_some() { limit(f64::INFINITY) } else { Limit::None }],
        };
        let labels = labels(&model);
        let mut words =
            text.iter().chain(&event.before).flat_map(|own| own.split(|letter: char| " ()<>=!".contains(letter)));
        let ambiguous = words.find_map(|word| {
            Some((
                word,
                labels
                    .get(word.parse::<usize>().ok()?)
                    .filter(|&own| own != word && labels.iter().any(|own| own == word))?,
            ))
        });
        let warnings = Vec::from_iter(ambiguous.map(|(index, label)| {
            let message = format!("`state` is an index from 0, so {index} is the state with the label {label}; write a label in quotes, as in '{index}'");
            Warning::new("index-or-label", message)
        }));
        let clones = spec.run.as_ref().and_then(|run| run.clones);
        let paths = spec.output.as_ref().and_then(|output| output.trajectories);
        let reach = Self {
            model,
            target,
            limits,
            warnings,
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
