//! Λ(k) = (1/b) log mean exp(k · block sum) from a measured series, with bootstrap intervals.

use crate::error::{Error, Result};
use crate::numeric::math::{exp, largest};
use crate::numeric::random::stream;
use crate::results::{Estimate, Results, SeriesSettings, Settings, Warning};
use crate::stats::{correlation_time, mean, variance};
use crate::text::format::{grouped, short};
use rand::Rng;
use rayon::prelude::*;

/// A block spans this many times the series' memory, which leaves a few percent of bias in the variance.
const BLOCK_LENGTH: f64 = 30.0;
/// Fewer blocks than this, or fewer that carry the sum, cannot be trusted.
const FEWEST_BLOCKS: f64 = 50.0;
/// Neighbouring blocks are resampled together in at most this many groups, so that the cost does not grow.
const GROUPS: usize = 2000;
const RESAMPLINGS: usize = 1000;

fn block_sums(values: &[f64], block: usize) -> Vec<f64> {
    values.chunks_exact(block).map(|block| block.iter().sum()).collect()
}

/// The integrated correlation time beyond that of independent rows. It is read off ever coarser sums, so that a
/// slow part shows and a long series costs little.
fn memory(values: &[f64]) -> f64 {
    const READ: usize = 200_000;
    let head = &values[..values.len().min(READ)];
    let own = correlation_time(&[head.to_vec()]);
    if own > 100.0 && values.len() > READ {
        return 32.0 * (memory(&block_sums(values, 32)) + 0.5);
    }
    // Anticorrelation needs long blocks too, and adds nothing to that time.
    let centre = mean(head);
    let first = head.windows(2).map(|pair| (pair[0] - centre) * (pair[1] - centre)).sum::<f64>()
        / (head.len() as f64 * variance(head));
    ((own - 0.5).max(-first / (1.0 + first).max(0.01)) - 3.0 / (head.len() as f64).sqrt()).max(0.0)
}

fn at_tilt(sums: &[f64], block: f64, k: f64) -> Result<Estimate> {
    let top = sums.iter().map(|sum| k * sum).fold(f64::MIN, f64::max);
    // Σw, Σw·S, Σw² and the number of blocks in each group.
    let group = |sums: &[f64]| {
        sums.iter().fold([0.0; 4], |total, sum| {
            let weight = exp(k * sum - top);
            [total[0] + weight, total[1] + weight * sum, total[2] + weight * weight, total[3] + 1.0]
        })
    };
    let groups: Vec<[f64; 4]> = sums.chunks(sums.len().div_ceil(GROUPS)).map(group).collect();
    let pool = |chosen: &mut dyn Iterator<Item = usize>| {
        chosen.fold([0.0; 4], |total, index| std::array::from_fn(|part| total[part] + groups[index][part]))
    };
    let read = |total: [f64; 4]| {
        (
            (top + libm::log(total[0].max(f64::MIN_POSITIVE) / total[3])) / block,
            total[1] / total[0].max(f64::MIN_POSITIVE) / block,
        )
    };
    let whole = pool(&mut (0..groups.len()));
    let ((scgf, slope), effective) = (read(whole), whole[0] * whole[0] / whole[2]);
    if !(scgf + slope).is_finite() {
        return Err(Error::input(format!("at k = {k:?} the sums overflow; use a smaller |k|")));
    }
    // The same draws at every k, so that the intervals form a smooth band.
    let mut random = stream(&[]);
    let (mut scgfs, slopes): (Vec<f64>, Vec<f64>) = (0..RESAMPLINGS)
        .map(|_| read(pool(&mut (0..groups.len()).map(|_| random.random_range(0..groups.len())))))
        .unzip();
    scgfs.sort_by(f64::total_cmp);
    let ci95 = Some([scgfs[RESAMPLINGS / 40], scgfs[RESAMPLINGS - 1 - RESAMPLINGS / 40]]);
    let mut estimate =
        Estimate { k, scgf: Some(scgf), stderr: Some(variance(&scgfs).sqrt()), ci95, ..Estimate::default() };
    estimate.extras.effective_blocks = Some(effective);
    if effective < FEWEST_BLOCKS.min(0.5 * sums.len() as f64) {
        let message = format!(
            "about {} of the {} blocks carry the sum, so this k lies past what the data support and Λ only follows a straight line; use a smaller |k|, shorter blocks or far more data",
            short(effective, 2),
            grouped(sums.len() as f64)
        );
        estimate.warnings.push(Warning::new("few-blocks", message));
    }
    Ok(estimate.with_slope(slope, Some(variance(&slopes).sqrt())))
}

/// Without `ks`, eleven values that span what the data are likely to support.
pub fn empirical(values: &[f64], block: Option<usize>, ks: Option<Vec<f64>>) -> Result<Results> {
    if largest(values).max(-values.iter().copied().fold(0.0, f64::min)) > 1e100 {
        return Err(Error::input("the series holds a number above 1e100 in size"));
    }
    let needed = (BLOCK_LENGTH * memory(values)).round().max(1.0) as usize;
    let block = block.unwrap_or(needed.min(values.len() / 10).max(1));
    if block == 0 || values.len() / block < 2 {
        return Err(Error::input(format!(
            "{} rows do not make two blocks of {block}; use a shorter --block or more data",
            values.len()
        )));
    }
    let sums = block_sums(values, block);
    let ks = ks.unwrap_or_else(|| {
        let reach = (sums.len() as f64 / FEWEST_BLOCKS).ln().max(1.0).sqrt() / variance(&sums).sqrt();
        let step: f64 = if reach.is_finite() { short(reach / 6.0, 1).parse().unwrap_or(1.0) } else { 1.0 };
        (-5..=5).map(|steps| short(f64::from(steps) * step, 3).parse().unwrap_or(0.0)).collect()
    });
    let mut estimates = ks.par_iter().map(|&k| at_tilt(&sums, block as f64, k)).collect::<Result<Vec<_>>>()?;
    for estimate in estimates.iter_mut().filter(|estimate| estimate.k != 0.0) {
        if 3 * block < needed {
            estimate.warnings.push(Warning::new(
                "short-blocks",
                format!("the rows are correlated over more than blocks of {block} allow for; use --block {needed}"),
            ));
        }
        if (sums.len() as f64) < FEWEST_BLOCKS {
            let message = format!(
                "{} blocks are too few for a sound interval; use at least {} rows",
                sums.len(),
                grouped(FEWEST_BLOCKS * block as f64)
            );
            estimate.warnings.push(Warning::new("short-history", message));
        }
    }
    let series = Some(SeriesSettings { rows: values.len(), block, blocks: sums.len() });
    Ok(Results {
        complete: true,
        settings: Settings { series, ..Settings::default() },
        results: estimates,
        ..Results::default()
    })
}
