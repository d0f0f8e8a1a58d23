//! The share of the time in a set that is not rare, from plain paths.

use super::answer::Answer;
use super::course::Course;
use super::walker::Walker;
use crate::error::Result;
use crate::numeric::random::stream;
use crate::rare::rounds::ended_early;
use crate::results::Warning;
use crate::stats::{Measured, mean};
use rayon::prelude::*;

const PATHS: u64 = 64;
/// Paths with up to this much of the wanted error nearly always reach it when they are twice as long.
const FORESEEN: f64 = 1.1;

/// The paths grow until their later parts give the share to `relative_error`, and their earlier parts agree with that.
pub fn plain_share(course: &Course, mut answer: Answer, seed: u64, relative_error: f64) -> Result<Answer> {
    let (mut moves, mut found) = (1024 + 16 * course.packing.width as u64, None);
    answer.found.route = "direct";
    while moves <= course.patience {
        // For each quarter of a path, the time in the set and the whole time.
        let path = |number: u64| -> Result<Vec<[f64; 2]>> {
            let (mut walker, mut stream) = (Walker::new(course), stream(&[seed, moves, number]));
            walker.start(&mut stream)?;
            let quarter = |_| {
                let from = walker.position.time;
                Ok([walker.linger(Some(moves), &mut stream)?, walker.position.time - from])
            };
            (0..4).map(quarter).collect()
        };
        let paths = match (0..PATHS).into_par_iter().map(path).collect::<Result<Vec<_>>>() {
            Err(_) if course.control.stopped() && found.is_some() => break,
            paths => paths?,
        };
        let share_of = |quarters: std::ops::Range<usize>| {
            let [inside, whole] = [0, 1].map(|part| {
                Vec::from_iter(paths.iter().map(|own| own[quarters.clone()].iter().map(|own| own[part]).sum::<f64>()))
            });
            let (share, time) = (mean(&inside) / mean(&whole), mean(&whole));
            Measured::of(&Vec::from_iter(
                inside.iter().zip(whole).map(|(inside, whole)| share + (inside - share * whole) / time),
            ))
        };
        let (share, [early, late]) = (share_of(1..4), [share_of(1..2), share_of(2..4)]);
        let drift = Measured {
            value: early.value - late.value,
            stderr: early.stderr.zip(late.stderr).map(|(a, b)| a.hypot(b)),
            ..late
        };
        let error = share.ci95().map_or(f64::INFINITY, |own| own[1] / share.value - 1.0);
        (answer.found.samples, answer.jumps) = (PATHS, Some(answer.jumps.unwrap_or(0) + 4 * PATHS * moves));
        // Paths that were taken as soon as their own error looked small would have too small a one.
        let was_foreseen = found.is_some_and(|(_, earlier)| earlier <= FORESEEN * relative_error);
        if was_foreseen && share.value > 0.0 && error <= relative_error && !drift.stands_out(0.01) {
            return Ok(answer.with_log(libm::log(share.value), Some(error)));
        }
        (found, moves) = (Some((share.value, error)), 2 * moves);
    }
    Ok(match found.filter(|own| own.0 > 0.0) {
        Some((share, error)) => {
            let mut answer = answer.with_log(libm::log(share), Some(error)).warning(ended_early(error));
            answer.found.complete = false;
            answer
        }
        None => answer.warning(Warning::new(
            "no-hits",
            "no path spent time in the set once it had left its start; start outside the set",
        )),
    })
}
