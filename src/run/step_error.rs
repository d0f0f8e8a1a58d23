//! The error that the step of a diffusion leaves, from small runs with longer steps.
//!
//! It falls as the square of the step. So the change from twice to four times the step is twelve times the error, and
//! runs with an eighth of the clones measure it well below the noise of the run itself.

use super::study::Study;
use crate::control::Control;
use crate::engine::{Alone, Dynamics, Population, Scheme};
use crate::error::{Error, Result};
use crate::guide::Guide;
use crate::model::Diffusion;
use crate::numeric::random::stream;
use crate::stats::Measured;
use rayon::prelude::*;

const REPLICAS: u64 = 8;
const FEWEST_CLONES: usize = 64;
/// The share of a target that the step may take, and how often it is shortened for that.
const SHARE_OF_TARGET: f64 = 0.2;
const MOST_SHORTENINGS: usize = 3;

/// False if it was stopped first.
pub fn measure_steps(studies: &mut [Study], control: &Control) -> Result<bool> {
    for study in studies.iter_mut().filter(|study| !study.has_begun() && study.header.sources.len() == 1) {
        let Some(diffusion) = study.subject.model.diffusion() else { continue };
        for tilt in 0..study.run().ks.len() {
            let mut prepared = study.header.sources[0].guides[tilt].clone().unwrap_or_default();
            if prepared.evidence.step_errors.is_none() {
                control.observer.begin("measuring the error of the step", tilt as u64, study.run().ks.len() as u64);
                let found = study.fit_step(&diffusion, tilt, &prepared.guide, control);
                if control.stopped() {
                    return Ok(false);
                }
                (prepared.guide.step, prepared.evidence.step_errors) = found;
                study.header.sources[0].guides[tilt] = Some(prepared);
            }
        }
    }
    Ok(true)
}

impl Study<'_> {
    /// Λ and its slope with this `step`. `None` if the run fails, as it does where the step is too long to be stable.
    fn growth_with(
        &self,
        diffusion: &Diffusion,
        step: f64,
        (tilt, guide): (usize, &Guide),
        control: &Control,
    ) -> Option<[Measured; 2]> {
        let (run, subject) = (self.run(), self.subject.of(diffusion.with_step(step)));
        let (k, clones) = (run.ks[tilt], self.header.clones_at(tilt));
        let kernel = subject.kernel(k, &Guide { step: None, ..guide.clone() }).ok()?;
        let dynamics = Dynamics {
            model: &*subject.model,
            kernel: &*kernel,
            tilted: &*kernel,
            k,
            scheme: Scheme::RESAMPLE,
            ranks: &Alone,
        };
        let count = (clones * run.replicas / (8 * REPLICAS as usize)).clamp(FEWEST_CLONES.min(clones), clones);
        let replica = |number: u64| -> Result<[f64; 2]> {
            let mut population =
                Population::start(&dynamics, count, stream(&[run.seed, k.to_bits(), step.to_bits(), number]))?;
            let mut reach = |time: f64| {
                while population.progress.time < time {
                    control.stopped().then(Error::stopped).map_or_else(|| population.step(&dynamics, time), Err)?;
                }
                population.measure(&dynamics)
            };
            let (from, to) = (reach(run.burn_in)?, reach(run.time)?);
            Ok([to.log_z - from.log_z, to.observable - from.observable].map(|growth| growth / (run.time - run.burn_in)))
        };
        let all: Vec<[f64; 2]> = (0..REPLICAS).into_par_iter().map(replica).collect::<Result<_>>().ok()?;
        Some([0, 1].map(|part| Measured::of(&Vec::from_iter(all.iter().map(|own| own[part])))))
    }

    /// The errors at `step`. One that stands out at long steps is measured again at shorter ones, where the square law
    /// is surer.
    fn step_errors(
        &self,
        diffusion: &Diffusion,
        step: f64,
        at: (usize, &Guide),
        control: &Control,
    ) -> Option<[f64; 2]> {
        let (mut longer, mut found) = (self.growth_with(diffusion, 4.0 * step, at, control), None);
        for times in [2.0, 1.0, 0.5] {
            if times < 1.0 && found.is_some() {
                break;
            }
            let shorter = self.growth_with(diffusion, times * step, at, control);
            // Steps that are too long to be stable give noise, which would hide any change.
            let is_stable = |(longer, shorter): &([Measured; 2], [Measured; 2])| {
                longer[1].stderr.unwrap_or(0.0)
                    <= 4.0 * shorter[1].stderr.unwrap_or(0.0) + 1e-9 * shorter[1].value.abs()
            };
            if let Some((longer, shorter)) = longer.zip(shorter).filter(is_stable) {
                let changes = [0, 1].map(|own| Measured {
                    value: (longer[own].value - shorter[own].value) / (3.0 * times * times),
                    stderr: longer[own]
                        .stderr
                        .zip(shorter[own].stderr)
                        .map(|(a, b)| a.hypot(b) / (3.0 * times * times)),
                    freedom: 2.0 * shorter[own].freedom,
                });
                let clear = changes.map(|own| if own.stands_out(0.01) { own.value } else { 0.0 });
                // What the shorter steps cannot confirm is still there, within their noise.
                let kept = |earlier: [f64; 2]| {
                    [0, 1].map(|own| {
                        let room = 2.0 * changes[own].stderr.unwrap_or(0.0);
                        if earlier[own] == 0.0 {
                            0.0
                        } else {
                            earlier[own].clamp(changes[own].value - room, changes[own].value + room)
                        }
                    })
                };
                found = Some(found.map_or(clear, kept));
                if found == Some([0.0; 2]) {
                    break;
                }
            }
            longer = shorter;
        }
        found
    }

    /// A shorter step if a target needs one, and the errors with it.
    fn fit_step(
        &self,
        diffusion: &Diffusion,
        tilt: usize,
        guide: &Guide,
        control: &Control,
    ) -> (Option<f64>, Option<[f64; 2]>) {
        let run = self.run();
        let of_slope = run.target_of("slope").or(run.target_of("rate").map(|target| target / run.ks[tilt].abs()));
        // The run's own steps end at its samples.
        let mut step = self.header.times[0] / (self.header.times[0] / diffusion.step - 1e-9).ceil();
        let (mut errors, mut shortened) = (self.step_errors(diffusion, step, (tilt, guide), control), None);
        for _ in 0..MOST_SHORTENINGS {
            let each = errors.into_iter().flatten().zip([run.target_error, of_slope]);
            let excess =
                each.filter_map(|(error, target)| Some(error.abs() / (SHARE_OF_TARGET * target?))).fold(0.0, f64::max);
            if excess <= 1.0 {
                break;
            }
            step /= (1.2 * excess).sqrt().ceil().min(16.0);
            (errors, shortened) = (self.step_errors(diffusion, step, (tilt, guide), control), Some(step));
        }
        (shortened, errors)
    }
}
