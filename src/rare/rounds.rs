//! Independent samples in rounds until an error is met, and the way out of every loop when a run is stopped.

use crate::control::Control;
use crate::error::{Error, Result};
use crate::results::Warning;
use crate::text::format::short;
use rayon::prelude::*;

/// Fails once the run is stopped. Whoever has something to show catches that.
#[inline]
pub fn go_on(control: &Control) -> Result<()> {
    if control.stopped() { Err(Error::run("sampling was cut short")) } else { Ok(()) }
}

/// Draws `fewest` samples, and then rounds of at most `longest`. Their sizes follow from the samples alone, and so not
/// from the number of threads.
///
/// `take` gets each round, and says by what factor the samples so far are too few, or `None` if more would not help.
/// Of a round that is stopped it gets those that were finished.
pub fn sample_in_rounds<T: Send>(
    control: &Control,
    (fewest, longest): (u64, u64),
    draw: impl Fn(u64) -> Result<T> + Sync,
    mut take: impl FnMut(Vec<T>) -> Option<f64>,
) -> Result<()> {
    let (mut done, mut planned) = (0, fewest);
    loop {
        control.observer.begin("sampling", done, planned);
        let one = |index: u64| go_on(control).and_then(|()| draw(index)).inspect(|_| control.observer.advance(1));
        let round: Vec<Result<T>> = (done..planned.min(done + longest)).into_par_iter().map(one).collect();
        done += round.len() as u64;
        let finished = round.into_iter().filter(|sample| sample.is_ok() || !control.stopped());
        match take(finished.collect::<Result<_>>()?) {
            Some(shortfall) if shortfall <= 1.0 => return Ok(()),
            Some(shortfall) if !control.stopped() => planned = (done as f64 * (1.1 * shortfall).min(4.0)).ceil() as u64,
            _ => return Ok(()),
        }
    }
}

/// For sampling that ended before its error was met.
pub fn ended_early(relative_error: f64) -> Warning {
    let message = format!(
        "sampling ended at a relative error of {}, before it was sure of the one asked for; allow more --max-wall",
        short(relative_error, 2)
    );
    Warning::new("not-converged", message)
}
