//! Chooses the lag from the data.
//!
//! A lag is long enough if no longer one gives another mean. The bias that such a test misses can still be as large as
//! the error bar, so the next lag, which is twice as long, is the one that is used. Measures of states are
//! noisier than the slope, and hide more, so they double it once more where the run allows.

use super::sums::Block;
use crate::stats::{Measured, mean, student};

/// The chance that noise passes for a change from the lag in question to the next.
const FALSE_CHANGE: f64 = 0.02;
/// A slow relaxation shows between later lags, and builds up from one to the next, which noise does not. These are the
/// chances for such a change and for the one before it, and for a change so clear that it counts alone.
const FALSE_LATER_CHANGES: [f64; 3] = [1e-3, 0.1, 1e-5];

/// Caution does not lead to a lag that leaves fewer ancestors than these.
const AMPLE_ANCESTORS: f64 = 20.0;

/// Blocks of time with fewer readings are shorter than two lags, and so not independent.
const FEWEST_IN_A_BLOCK: f64 = 6.0;
/// A scatter below this share of a number is rounding.
pub const ROUNDING: f64 = 1e-12;

/// The lag that some means were read at.
#[derive(Clone, Copy)]
pub struct Settled {
    pub level: usize,
    pub lag: f64,
    /// False if the means still change at the longest lag that gives an error.
    pub is_long_enough: bool,
    /// The effective number of a population's ancestors, at the shortest lag that is long enough.
    pub ancestors: f64,
}

/// Estimates of some numbers at one lag: a row for each independent part.
pub type Rows = Vec<Vec<f64>>;

pub fn column(rows: &Rows, place: usize) -> Vec<f64> {
    rows.iter().map(|row| row[place]).collect()
}

/// Whether the numbers differ between two lags, one of them by much or all by a little. The parts are the same replicas,
/// unless the longer lag comes with its `blocks`. The two lags see the same paths, so the noise of their difference is
/// then about that of the longer one's blocks alone.
fn differ(shorter: &Rows, longer: &Rows, (blocks, are_apart): (Option<&Rows>, bool), chance: f64) -> bool {
    let scale = shorter[0].iter().fold(0.0, |scale: f64, own| scale.max(own.abs()));
    let distance = |place: usize| {
        let (before, after) = (column(shorter, place), column(longer, place));
        let change = match blocks {
            None if are_apart => {
                let (before, after) = (Measured::of(&before), Measured::of(&after));
                Measured {
                    value: after.value - before.value,
                    stderr: Some(before.stderr?.hypot(after.stderr?)),
                    ..after
                }
            }
            None => Measured::of(&after.iter().zip(&before).map(|(after, before)| after - before).collect::<Vec<_>>()),
            Some(blocks) => Measured { value: mean(&after) - mean(&before), ..Measured::of(&column(blocks, place)) },
        };
        // Without noise there is only rounding.
        change.stderr.filter(|&stderr| stderr > ROUNDING * scale).map(|stderr| (change.value / stderr).powi(2))
    };
    let squares: Vec<f64> = (0..shorter[0].len()).filter_map(distance).collect();
    let (count, limit) =
        (squares.len() as f64, |chance: f64| student(chance, blocks.unwrap_or(longer).len() as f64 - 1.0).powi(2));
    let largest = squares.iter().copied().fold(0.0, f64::max);
    count > 0.0 && (largest > limit(chance / count) || squares.iter().sum::<f64>() > count * limit(chance))
}

fn ancestors_of(parts: &[Block]) -> f64 {
    parts.iter().map(|part| part.readings).sum::<f64>() / parts.iter().map(|part| part.kinship).sum::<f64>()
}

fn lag_of(parts: &[Block]) -> f64 {
    parts.iter().map(|part| part.lag).sum::<f64>() / parts.iter().map(|part| part.readings).sum::<f64>()
}

/// What is known of the lag beforehand.
#[derive(Clone, Copy)]
pub struct Demand {
    /// It is at least about this long.
    pub least: f64,
    /// Whether the user has fixed it at that.
    pub is_fixed: bool,
    /// Whether the parts at two lags count as independent.
    pub are_apart: bool,
    /// Whether to double it once more.
    pub is_cautious: bool,
}

/// `estimates` are those from the parts of each of `levels`, of which there is at least one. Few replicas also have
/// those `of_blocks`.
pub fn settle(
    levels: &[Vec<Block>],
    (estimates, of_blocks): (&[Rows], &[Rows]),
    Demand { least, is_fixed, are_apart, is_cautious }: Demand,
) -> Settled {
    // Blocks that all descend from a few states can agree by chance, and then show no change that can be believed.
    let can_tell = |parts: &[Block]| {
        of_blocks.is_empty()
            || ancestors_of(parts) * parts.iter().map(|part| part.readings).sum::<f64>() >= AMPLE_ANCESTORS
    };
    let changes = |level: usize, chance: f64| {
        can_tell(&levels[level + 1])
            && differ(&estimates[level], &estimates[level + 1], (of_blocks.get(level + 1), are_apart), chance)
    };
    let still_changes = |&level: &usize| {
        let [own, before, alone] = FALSE_LATER_CHANGES;
        changes(level, own) && (level == 0 || changes(level - 1, before) || changes(level, alone))
    };
    let has_error = |level: usize| {
        of_blocks.is_empty()
            || levels[level].iter().map(|part| part.readings).sum::<f64>()
                >= FEWEST_IN_A_BLOCK * levels[level].len() as f64
    };
    let top = levels.len() - 1;
    let long = levels.iter().position(|parts| lag_of(parts) >= least * (1.0 - 1e-9)).unwrap_or(levels.len());
    let (enough, used) = if is_fixed {
        (long, long)
    } else {
        let last_change = (0..top).rev().find(still_changes);
        let first = last_change.map_or(0, |level| level + 1).max(long.saturating_sub(1));
        let enough = (first..top).find(|&level| !changes(level, FALSE_CHANGE)).unwrap_or(top);
        // The last level has too few readings.
        let may_double = is_cautious && enough + 2 < top && has_error(enough + 2);
        (enough, enough + 1 + usize::from(may_double && ancestors_of(&levels[enough + 2]) >= AMPLE_ANCESTORS))
    };
    let (level, parts) = (used.min(top), &levels[enough.min(top)]);
    // A lag that the user has fixed stands, but is still tested.
    let is_long_enough =
        used <= top && has_error(used) && !(is_fixed && (level..top).any(|level| still_changes(&level)));
    Settled { level, lag: lag_of(&levels[level]), is_long_enough, ancestors: ancestors_of(parts) }
}
