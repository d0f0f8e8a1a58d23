//! The defaults and the checks of a run that depend on how fast its model jumps.

use crate::config::{GuideChoice, LEAST_PERIODS, Open, Run, StartAt};
use crate::engine::Selection;
use crate::error::{Error, Result};
use crate::guide::Subject;
use crate::kernels::{Kernel, TiltedRecursion, kernel_for};
use crate::model::Clock;
use crate::numeric::random::stream;

/// No machine gets a clone through more jumps than this.
const MOST_JUMPS: f64 = 1e15;

/// The defaults that depend on the model: the start, and for a target the time that its pilots begin with.
pub fn fill_in(run: &mut Run, open: Open, subject: &Subject) -> Result<()> {
    // A learned guide holds its clones in the phase that they start in. A given state is kept all the same.
    let is_guided_from_a_law = run.guide == GuideChoice::Auto && !subject.model.ordered_starts().is_empty();
    let searches =
        run.burn_in > 0.0 && (run.target_error.is_some() || is_guided_from_a_law || run.guide == GuideChoice::Mps);
    run.start.get_or_insert(if searches { StartAt::Search } else { StartAt::Initial });
    if open.time
        && let Some(time) = subject.natural_time(pace(subject, &*kernel_for(&subject.model, 0.0)?)?)
    {
        let time = time.max(LEAST_PERIODS * run.period.unwrap_or(0.0));
        let burn_in = if open.burn_in { run.rounded(time / 4.0) } else { run.burn_in };
        (run.time, run.burn_in) = (run.rounded(burn_in + 0.75 * time), burn_in);
    }
    Ok(())
}

/// Rates grow with |k| and the domain of Λ is an interval, so the outermost values of k speak for all.
pub fn check_tilts(subject: &Subject, run: &Run) -> Result<()> {
    for k in [f64::min, f64::max].into_iter().filter_map(|pick| run.ks.iter().copied().reduce(pick)) {
        let kernel = kernel_for(&subject.model, k).map_err(|error| error.within(format!("at k = {k:?}")))?;
        let grows = subject.model.recursion().map_or(Ok(()), |model| TiltedRecursion::new(model, k)?.check_growth());
        grows.map_err(|error| error.within(format!("at k = {k:?}")))?;
        let jumps = pace(subject, &*kernel)? * run.time;
        if jumps > MOST_JUMPS && run.scheme.selection != Selection::None {
            let fix = if subject.model.clock() == Clock::Jumps {
                "a smaller |k| or time"
            } else {
                "a longer step or a shorter time"
            };
            return Err(Error::input(format!(
                "at k = {k:?} each clone would make some {jumps:.0e} jumps, which would never end; use {fix}"
            )));
        }
    }
    Ok(())
}

/// Jumps in unit time over the first few of one clone.
pub fn pace(subject: &Subject, kernel: &dyn Kernel) -> Result<f64> {
    const JUMPS: usize = 200;
    let mut random = stream(&[]);
    let mut state = kernel.state(&subject.model.some_start()).map_err(|error| error.blaming("model"))?;
    let (mut local, mut elapsed) = (kernel.local_at(&state, 0.0), 0.0);
    for _ in 0..JUMPS {
        elapsed += 1.0 / local.rate;
        if local.rate > 0.0 && subject.model.clock() == Clock::Jumps && subject.model.period().is_none() {
            let target = local.rate * crate::numeric::random::unit(rand::Rng::random(&mut random));
            // A fault further on is the run's to report.
            let Ok((_, next)) = kernel.jump_once(&mut state, target, &mut random) else { return Ok(0.0) };
            local = next;
        }
    }
    Ok(JUMPS as f64 / elapsed)
}
