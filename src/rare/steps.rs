//! The error that the step of a diffusion leaves in a probability or a mean time. It falls as the square of the step,
//! so it is a third of what a step twice as long changes.

use super::probability::Probability;
use crate::control::Control;
use crate::error::Result;
use crate::model::Model;
use crate::results::Warning;
use crate::text::format::short;
use std::sync::Arc;

const MOST_HALVINGS: usize = 3;

/// Answers that have a number with an error.
pub trait Sampled {
    /// The decimal log of that number, and all else about it.
    fn found(&mut self) -> (Option<f64>, &mut Probability);
}

impl Sampled for Probability {
    fn found(&mut self) -> (Option<f64>, &mut Probability) {
        (self.log10_probability, self)
    }
}

/// The share by which the step of `fine` moves its number, if that stands out of the noise.
fn step_error(fine: &mut impl Sampled, coarse: &mut impl Sampled) -> Option<f64> {
    let ((own, fine), (other, coarse)) = (fine.found(), coarse.found());
    let change = (own? - other?).abs() * std::f64::consts::LN_10;
    (change > 1.4 * fine.relative_error?.hypot(coarse.relative_error?)).then_some(change / 3.0)
}

/// The answers for `model`, whose step is halved while it matters beside their errors. `answer` gets a model, and how
/// many times the wanted error will do.
pub fn with_fitting_step<T: Sampled>(
    model: &Arc<dyn Model>,
    control: &Control,
    answer: impl Fn(Arc<dyn Model>, f64) -> Result<Vec<T>>,
) -> Result<Vec<T>> {
    let mut found = answer(model.clone(), 1.0)?;
    let Some(diffusion) = model.diffusion().filter(|_| !control.stopped()) else { return Ok(found) };
    // A step that long may be unstable, which says nothing of this one.
    let (mut step, mut coarse) =
        (diffusion.step, answer(diffusion.with_step(2.0 * diffusion.step), 2.0).unwrap_or_default());
    for halving in 0.. {
        let errors = Vec::from_iter(found.iter_mut().zip(&mut coarse).map(|(fine, coarse)| step_error(fine, coarse)));
        if errors.iter().all(Option::is_none) {
            break;
        }
        let finer = (halving < MOST_HALVINGS).then(|| answer(diffusion.with_step(0.5 * step), 1.0));
        if let Some(finer) = finer.filter(|_| !control.stopped()) {
            (coarse, step) = (std::mem::replace(&mut found, finer?), 0.5 * step);
            continue;
        }
        for (own, error) in found.iter_mut().zip(errors).filter_map(|(own, error)| Some((own.found().1, error?))) {
            let message = format!(
                "a step of {} moves this by about {}%, which its error includes; use a shorter one",
                short(step, 3),
                short(100.0 * error, 2)
            );
            own.relative_error = own.relative_error.map(|noise| noise + error);
            own.warnings.push(Warning::new("coarse-step", message).with_remedy([("model.step", (0.25 * step).into())]));
        }
        break;
    }
    found.iter_mut().for_each(|own| own.found().1.step = Some(step));
    Ok(found)
}
