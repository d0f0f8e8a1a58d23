//! The tilts at which Λ′ takes the values of `run.a`. They do not depend on the seed, so that runs can be merged.

use crate::config::{Config, Run, Tilting};
use crate::control::Control;
use crate::error::{Error, ErrorKind, Result};
use crate::model::MOST_STATES;
use crate::numeric::inverse::{Point, invert};
use crate::run::rough_run;
use crate::solve::ExactSlopes;
use crate::text::format::short;

/// A run takes its tilts from the exact solver up to this many states, and otherwise from pilot runs.
const CHEAP_STATES: usize = 20_000;
const EXACT_ROUNDS: usize = 60;
const PILOT_ROUNDS: usize = 12;

/// A tilt that is too strong to be tried leaves no point.
fn each(ks: &[f64], measure: impl Fn(&[f64]) -> Result<Vec<Point>>) -> Result<Vec<Point>> {
    let unless_stopped = |found: Result<Vec<Point>>| match found {
        Err(error) if error.kind() == ErrorKind::Stopped => Err(error),
        found => Ok(found.ok()),
    };
    match unless_stopped(measure(ks))? {
        Some(all) => Ok(all),
        None => Ok(ks
            .chunks(1)
            .map(|one| unless_stopped(measure(one)))
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
            .flatten()
            .collect()),
    }
}

fn search(
    config: &Config,
    (first, unit, rounds): (Point, f64, usize),
    measure: impl Fn(&[f64]) -> Result<Vec<Point>>,
) -> Result<Vec<f64>> {
    let wanted = Tilting::of(&config.spec)?.slopes;
    let found = invert(&wanted, (first, unit), rounds, |ks| each(ks, &measure))?;
    let tilt = |(found, a): (std::result::Result<f64, f64>, &f64)| {
        let fault = |nearest| {
            format!(
                "no tilt gives the slope {a}; the nearest that was found is {}",
                short(if f64::abs(nearest) < 1e-12 * a.abs() { 0.0 } else { nearest }, 4)
            )
        };
        found.map_err(|nearest| config.locate(Error::at("run.a", fault(nearest))))
    };
    found.into_iter().zip(&wanted).map(tilt).collect()
}

fn by_solver(config: &Config, solver: &ExactSlopes) -> Result<Vec<f64>> {
    search(config, (solver.at(&[0.0])?[0], solver.unit(), EXACT_ROUNDS), |ks| solver.at(ks))
}

/// The config's own tilts, or else those for `run.a`.
pub fn exact_tilts(config: &Config) -> Result<Vec<f64>> {
    let ks = config.ks()?;
    if ks.is_empty() { by_solver(config, &ExactSlopes::new(config, MOST_STATES, true)?) } else { Ok(ks) }
}

/// The same for a `run` of the config.
pub fn tilts_of_run(config: &Config, run: &Run, control: &Control) -> Result<Vec<f64>> {
    if !run.ks.is_empty() {
        return Ok(run.ks.clone());
    }
    if let Ok(solver) = ExactSlopes::new(config, CHEAP_STATES, false) {
        return by_solver(config, &solver);
    }
    control.observer.note("pilot runs look for the tilts that give the values of run.a");
    let measure = |ks: &[f64]| -> Result<Vec<(Point, f64)>> {
        let point = |estimate: crate::results::Estimate| {
            let (y, stderr, effort) = (estimate.slope?, estimate.slope_stderr.unwrap_or(0.0), estimate.extras.effort);
            let derivative =
                estimate.curvature.filter(|&own| estimate.curvature_stderr.is_some_and(|stderr| own > 3.0 * stderr));
            // About one over what a jump adds to A.
            let unit =
                (effort.jumps as f64 / effort.watched / derivative.unwrap_or(stderr * stderr * effort.watched)).sqrt();
            Some((
                Point { x: estimate.k, y, noise: 2.0 * stderr + 1e-9 * y.abs(), derivative },
                if unit.is_normal() { 0.5 * unit } else { 1.0 },
            ))
        };
        Ok(rough_run(config, Run { ks: ks.to_vec(), slopes: Vec::new(), ..run.clone() }, control)?
            .into_iter()
            .filter_map(point)
            .collect())
    };
    let (first, unit) = measure(&[0.0])?.pop().ok_or_else(Error::stopped)?;
    search(config, (first, unit, PILOT_ROUNDS), |ks| Ok(measure(ks)?.into_iter().map(|own| own.0).collect()))
}
