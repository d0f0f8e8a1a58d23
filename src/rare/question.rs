//! An event on the observables, at each of its times and bounds.

use super::mixture::probability_of;
use super::probability::Probability;
use super::steps::with_fitting_step;
use super::tilt::Sampler;
use crate::config::{Config, Event, Goal};
use crate::control::Control;
use crate::error::Result;
use crate::guide::Subject;
use crate::kernels::Duty;

pub fn probabilities(config: &Config, event: &Event, control: &Control) -> Result<Vec<Probability>> {
    with_fitting_step(&config.model, control, |model, looser| {
        let event = &Event { relative_error: looser * event.relative_error, ..event.clone() };
        let sampler =
            |duty| Sampler::new(Subject::for_run(model.clone(), config.guide_formula.clone(), duty), event, control);
        match &event.goal {
            Goal::Level(level) => Ok(vec![sampler(Duty::Levels).crossing(*level)?]),
            Goal::Bounds { times, curve } => {
                let (sampler, points) =
                    (sampler(Duty::Intervals), times.iter().flat_map(|&time| curve.iter().map(move |own| (time, own))));
                // Of two sides, the one that has the list.
                let side = usize::from(curve.iter().all(|own| own[0] == curve[0][0])) * (curve[0].len() - 1);
                let bound = |own: &[crate::config::Bound]| (curve.len() > 1).then(|| own[side].value);
                points.map(|(time, own)| Ok(Probability { bound: bound(own), ..sampler.at_time(time, own)? })).collect()
            }
            Goal::Where { times, region } => {
                let stepped = model.diffusion().map(|own| config.with_step(own.step)).transpose()?;
                times
                    .iter()
                    .map(|&time| probability_of(stepped.as_ref().unwrap_or(config), event, (region, time), control))
                    .collect()
            }
        }
    })
}
