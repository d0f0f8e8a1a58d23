//! Descends from several first guesses, and checks the best against a finer grid.

use super::descent::{Descent, descend};
use super::functional::Action;
use crate::config::event::Transit;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::numeric::random::{stream, unit};
use crate::rare::trajectory::Trajectory;
use crate::results::Warning;
use crate::text::format::short;
use rand::Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;
use std::f64::consts::PI;

/// The share by which twice as many points may change the action without a warning.
const COARSE: f64 = 0.01;

pub struct LeastAction {
    pub action: f64,
    pub path: Trajectory,
    /// The action that each first guess led to; `None` where the guess had no finite action.
    pub actions: Vec<Option<f64>>,
    /// By how much the action changes on twice as many points.
    pub grid_change: Option<f64>,
    pub is_converged: bool,
    /// False if the search was stopped.
    pub is_complete: bool,
    pub warnings: Vec<Warning>,
}

/// The first guess is the straight line. The others cross at another moment, and bend away from that line, since the
/// best path may break a symmetry that the line has.
fn guess(transit: &Transit, number: usize) -> Vec<f64> {
    let (axes, mut random) = (&transit.diffusion.axes, stream(&[transit.seed, number as u64]));
    let spans: Vec<f64> = axes.iter().zip(&transit.to).map(|(axis, to)| to - axis.initial).collect();
    let longest = spans.iter().fold(0.0, |longest: f64, span| longest.max(span.abs()));
    let size = if number == 0 { 0.0 } else { [0.1, 0.3][number % 2] * if longest > 0.0 { longest } else { 1.0 } };
    let bends: Vec<[f64; 3]> = spans
        .iter()
        .map(|_| [1.0, 0.4, 0.2].map(|share| size * share * random.sample::<f64, _>(StandardNormal)))
        .collect();
    let duration = if number == 0 { 1.0 } else { 0.15 + 0.85 * unit(random.random()) };
    let delay = (1.0 - duration) * [1.0, 0.0, 0.5][number % 3];
    let row = |point: usize| {
        let progress = ((point as f64 / (transit.points - 1) as f64 - delay) / duration).clamp(0.0, 1.0);
        let wave = move |bends: &[f64; 3]| {
            (1..).zip(bends).map(|(mode, bend)| bend * libm::sin(f64::from(mode) * PI * progress)).sum::<f64>()
        };
        axes.iter()
            .zip(&spans)
            .zip(&bends)
            .map(move |((axis, span), bends)| axis.initial + span * progress + wave(bends))
    };
    (0..transit.points - 1).flat_map(row).chain(transit.to.iter().copied()).collect()
}

/// With a point added in the middle of each interval.
fn doubled(path: &[f64], width: usize) -> Vec<f64> {
    let mut finer = path[..width].to_vec();
    for (from, to) in path.chunks_exact(width).zip(path.chunks_exact(width).skip(1)) {
        finer.extend(from.iter().zip(to).map(|(from, to)| 0.5 * (from + to)).chain(to.iter().copied()));
    }
    finer
}

fn silent(name: &str, point: &[f64]) -> Error {
    let shown: Vec<String> = point.iter().take(8).map(|&value| short(value, 3)).collect();
    Error::at(
        "model.noise",
        format!("is zero for `{name}` near ({}), so no path through there has a finite action", shown.join(", ")),
    )
}

pub fn least_action(transit: &Transit, control: &Control) -> Result<LeastAction> {
    let (action, stopped) = (Action::new(&transit.diffusion, transit.time), || control.stopped());
    control.observer.begin("minimising the action", 0, transit.starts as u64 + 1);
    let one = |number: usize| {
        let found = descend(&action, guess(transit, number), &stopped);
        control.observer.advance(1);
        // On a grid a path can step over a place without noise, which the process cannot.
        found.filter(|found| action.silent_variable(&found.path).is_none())
    };
    let (mut actions, mut best) = (Vec::new(), None::<Descent>);
    for numbers in (0..transit.starts).collect::<Vec<_>>().chunks(rayon::current_num_threads()) {
        if best.is_some() && stopped() {
            break;
        }
        for found in numbers.par_iter().map(|&number| one(number)).collect::<Vec<_>>() {
            actions.push(found.as_ref().map(|found| found.action));
            // Of two that are the same path, the one that has converged.
            let rank = |own: &Descent| own.action * if own.is_converged { 1.0 - 1e-5 } else { 1.0 };
            best = best.into_iter().chain(found).min_by(|a, b| rank(a).total_cmp(&rank(b)));
        }
    }
    let best = best.ok_or_else(|| match action.silent_variable(&guess(transit, 0)) {
        Some((name, point)) => silent(name, &point),
        None => Error::at("path.to", "no first guess of a path to there has a finite action; check that the drift and the noise are defined on the way, and the noise not zero"),
    })?;
    let finer = descend(&action, doubled(&best.path, action.width), &stopped).filter(|_| !stopped());
    let (grid_change, mut warnings) = (finer.map(|finer| finer.action - best.action), Vec::new());
    if stopped() {
        warnings.push(Warning::new(
            "not-converged",
            "the search was stopped, so a path of less action may exist; allow more --max-wall",
        ));
    } else if !best.is_converged {
        let message = "the optimiser did not come to rest, so the action is only an upper bound; a drift or noise with a \
                       step or a corner can cause this, and so can a poor first guess";
        warnings.push(
            Warning::new("not-converged", message)
                .with_remedy([("path.starts", (4 * transit.starts).min(1000).into())]),
        );
    }
    let negligible = 1e-9 * action.with_gradient(&guess(transit, 0)).0.min(1.0);
    if let Some(change) = grid_change.filter(|change| change.abs() > COARSE * best.action + negligible) {
        let message = format!("twice as many points change the action by {}", short(change, 2));
        warnings.push(Warning::new("coarse-grid", message).with_remedy([("path.points", (4 * transit.points).into())]));
    }
    let times = (0..transit.points).map(|point| transit.time * point as f64 / (transit.points - 1) as f64).collect();
    Ok(LeastAction {
        action: best.action,
        path: Trajectory { times, values: best.path, margins: Vec::new() },
        actions,
        grid_change,
        is_converged: best.is_converged,
        is_complete: !stopped(),
        warnings,
    })
}
