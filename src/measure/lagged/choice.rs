//! Chooses the lag from the data.
//!
//! A lag is long enough if no longer one gives another mean. The bias that such a test misses can still be as large as
//! the error bar, so the next lag, which is twice as long, is the one that is used. Measures of states are
//! noisier than the slope, and hide more, so they double it once more where the run allows.

use super::sums::Block;
use crate::stats::{Measured, student};

/// The chance that noise passes for a change from the lag in question to the next.
const FALSE_CHANGE: f64 = 0.02;
/// A slow relaxation shows between later lags, and builds up from one to the next, which noise does not. These are the
/// chances for such a change and for the one before it, and for a change so clear that it counts alone.
const FALSE_LATER_CHANGES: [f64; 3] = [1e-3, 0.1, 1e-5];

/// Caution does not lead to a lag that leaves fewer ancestors than these.
const AMPLE_ANCESTORS: f64 = 20.0;

/// The lag that some means were read at.
#[derive(Clone, Copy)]
pub struct Settled {
    pub level: usize,
    pub lag: f64,
    /// False if the means still change at the longest lag.
    pub is_long_enough: bool,
    /// The effective number of a population's ancestors, at the shortest lag that is long enough.
    pub ancestors: f64,
}

/// Estimates of some numbers at one lag: a row for each independent part.
pub type Rows = Vec<Vec<f64>>;

pub fn column(rows: &Rows, place: usize) -> Vec<f64> {
    rows.iter().map(|row| row[place]).collect()
}

/// Whether the numbers differ between two lags, one of them by much or all by a little. The parts are `paired` if they
/// are the same replicas.
fn differ(shorter: &Rows, longer: &Rows, paired: bool, chance: f64) -> bool {
    let scale = shorter[0].iter().fold(0.0, |scale: f64, own| scale.max(own.abs()));
    let distance = |place: usize| {
        let (before, after) = (column(shorter, place), column(longer, place));
        let change = if paired {
            Measured::of(&after.iter().zip(&before).map(|(after, before)| after - before).collect::<Vec<_>>())
        } else {
            let (before, after) = (Measured::of(&before), Measured::of(&after));
            Measured { value: after.value - before.value, stderr: Some(before.stderr?.hypot(after.stderr?)), ..after }
        };
        // Without noise there is only rounding.
        change.stderr.filter(|&stderr| stderr > 1e-9 * scale).map(|stderr| (change.value / stderr).powi(2))
    };
    let squares: Vec<f64> = (0..shorter[0].len()).filter_map(distance).collect();
    let (count, limit) = (squares.len() as f64, |chance: f64| student(chance, longer.len() as f64 - 1.0).powi(2));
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
    pub paired: bool,
    /// Whether to double it once more.
    pub is_cautious: bool,
}

/// `estimates` are those from the parts of each of `levels`, of which there is at least one.
pub fn settle(
    levels: &[Vec<Block>],
    estimates: &[Rows],
    Demand { least, is_fixed, paired, is_cautious }: Demand,
) -> Settled {
    let changes = |level: usize, chance: f64| differ(&estimates[level], &estimates[level + 1], paired, chance);
    let still_changes = |&level: &usize| {
        let [own, before, alone] = FALSE_LATER_CHANGES;
        changes(level, own) && (level == 0 || changes(level - 1, before) || changes(level, alone))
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
        let may_double = is_cautious && enough + 2 < top;
        (enough, enough + 1 + usize::from(may_double && ancestors_of(&levels[enough + 2]) >= AMPLE_ANCESTORS))
    };
    let (level, parts) = (used.min(top), &levels[enough.min(top)]);
    // A lag that the user has fixed stands, but is still tested.
    let is_long_enough = used <= top && !(is_fixed && (level..top).any(|level| still_changes(&level)));
    Settled { level, lag: lag_of(&levels[level]), is_long_enough, ancestors: ancestors_of(parts) }
}
