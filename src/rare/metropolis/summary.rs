//! Estimates from the chains' blocks, with errors that allow for their autocorrelation.

use super::chain::{Block, Chain};
use crate::results::Warning;
use crate::stats::{Measured, correlation_time, mean, variance};
use crate::text::format::{grouped, short};
use serde::Serialize;

/// Chains that have mixed hold at least this many independent paths in each of their halves.
const FEWEST_PER_HALF: f64 = 25.0;

/// The estimates at one k. The field names are those of the JSON output.
#[derive(Clone, Serialize)]
pub struct Tilted {
    pub k: f64,
    /// (1/t) log E e^{kA_t}, as the integral of the slope from 0.
    pub scgf: f64,
    pub stderr: f64,
    pub ci95: Option<[f64; 2]>,
    /// The mean of A_t/t under the weight e^{kA_t}.
    pub slope: f64,
    pub slope_stderr: f64,
    /// k·slope − scgf.
    pub rate: f64,
    /// The share of the moves that were accepted.
    pub acceptance: f64,
    /// Independent paths that would give the same error.
    pub effective_samples: f64,
    pub warnings: Vec<Warning>,
    /// The standard deviation of A_t/t.
    #[serde(skip)]
    pub spread: f64,
    #[serde(skip)]
    pub is_mixed: bool,
}

/// The blocks that count: as many of each chain, without its first fifth.
pub struct Kept<'a>(Vec<&'a [Vec<Block>]>);

impl<'a> Kept<'a> {
    /// `None` if they are too few for an error bar.
    pub fn of(chains: &'a [Chain]) -> Option<Self> {
        let count = chains.iter().map(|chain| chain.blocks.len()).min().filter(|&count| count >= 5)?;
        Some(Self(chains.iter().map(|chain| &chain.blocks[count / 5..count]).collect()))
    }

    /// All blocks at one k together.
    pub fn whole(&self, place: usize) -> Block {
        let blocks = self.0.iter().flat_map(|blocks| blocks.iter().map(|block| block[place]));
        (1..).zip(blocks).fold(Block::default(), |whole, (count, block)| whole.joined(block, 1.0 / f64::from(count)))
    }

    /// The error is the larger of two: from the autocorrelation, and from the scatter between the halves of the chains.
    fn measure(&self, of_block: impl Fn(&[Block]) -> f64) -> Measured {
        let series: Vec<Vec<f64>> =
            self.0.iter().map(|blocks| blocks.iter().map(|block| of_block(block)).collect()).collect();
        let all = series.concat();
        let halves: Vec<f64> = series.iter().flat_map(|own| own.chunks(own.len().div_ceil(2))).map(mean).collect();
        let (scatter, count) = (variance(&all), all.len() as f64);
        let independent = if scatter > 0.0 { count / (2.0 * correlation_time(&series)) } else { count };
        let between = if halves.len() >= 8 { variance(&halves) / halves.len() as f64 } else { 0.0 };
        Measured {
            value: mean(&all),
            stderr: Some((scatter / independent).max(between).sqrt()),
            freedom: independent.max(2.0) - 1.0,
        }
    }

    /// The mean of A at one k, and how many independent paths it is worth.
    fn observable(&self, place: usize, sweeps: f64) -> (Measured, f64) {
        let (measured, spread) = (self.measure(|block| block[place].mean), self.whole(place).variance);
        let all = sweeps * self.0.iter().map(|blocks| blocks.len()).sum::<usize>() as f64;
        (measured, if spread > 0.0 { (spread / measured.stderr.unwrap_or(0.0).powi(2)).min(all) } else { all })
    }

    /// One for each of `wanted`, all of which lie on the `ladder`, as 0 does. A block has so many `sweeps`.
    pub fn estimates(&self, ladder: &[f64], wanted: &[f64], time: f64, sweeps: f64) -> Vec<Tilted> {
        let place_of = |k: f64| ladder.partition_point(|&own| own < k);
        let wholes: Vec<Block> = (0..ladder.len()).map(|place| self.whole(place)).collect();
        let observables: Vec<(Measured, f64)> = (0..ladder.len()).map(|place| self.observable(place, sweeps)).collect();
        let needed = FEWEST_PER_HALF * 2.0 * self.0.len().max(4) as f64;
        let estimate = |&k: &f64| {
            let (place, zero) = (place_of(k), place_of(0.0));
            let (links, whole) = (place.min(zero)..place.max(zero), wholes[place]);
            // Hermite's rule: the derivative of the mean of A is its variance.
            let integral = self.measure(|block| {
                let square = |own: usize| block[own].variance + (block[own].mean - wholes[own].mean).powi(2);
                let link = |low: usize| {
                    let width = ladder[low + 1] - ladder[low];
                    width * (block[low].mean + block[low + 1].mean) / 2.0
                        + width * width * (square(low) - square(low + 1)) / 12.0
                };
                k.signum() * links.clone().map(link).sum::<f64>() / time + 0.0
            });
            let fewest =
                observables[links.start..=links.end].iter().fold(f64::INFINITY, |fewest, own| fewest.min(own.1));
            // Chains that all sit in one path agree with each other, and are as likely to be stuck as to be right.
            let is_frozen = whole.variance == 0.0 && wholes[zero].variance > 0.0 && whole.acceptance < 0.01;
            let mut warnings = Vec::new();
            if fewest < needed || is_frozen {
                let message = format!(
                    "between 0 and this k, the chains hold as few as {} independent paths, so the estimates may be off by \
                     more than their errors; use a smaller |k|, `fkclone run`, or shorter paths",
                    grouped(if is_frozen { 1.0 } else { fewest.ceil() })
                );
                let remedy = (time >= 4.0).then(|| ("run.time", (time / 4.0).round().into()));
                warnings.push(Warning::new("not-mixed", message).with_remedy(remedy));
            }
            let is_mixed = warnings.is_empty();
            // Over a link, the mean should grow by the integral of the variance. What is missing, the rule misses too.
            let doubt = |low: usize| {
                let (width, [own, next]) = (ladder[low + 1] - ladder[low], [wholes[low], wholes[low + 1]]);
                let rise = next.mean - own.mean;
                let is_wide = width * rise > 8.0;
                if is_wide { width * (rise - width * (own.variance + next.variance) / 2.0).abs() / 12.0 } else { 0.0 }
            };
            let (doubt, stderr) = (links.map(doubt).sum::<f64>() / time, integral.stderr.unwrap_or(0.0));
            if is_mixed && doubt > 4.0 * stderr {
                let message = format!(
                    "the slope changes fast between the values of k that were sampled, so scgf may be off by {}; add values of run.k",
                    short(doubt, 2)
                );
                warnings.push(Warning::new("coarse-integral", message));
            }
            let (observable, effective_samples) = observables[place];
            Tilted {
                k,
                scgf: integral.value,
                stderr,
                ci95: integral.ci95(),
                slope: observable.value / time,
                slope_stderr: observable.stderr.unwrap_or(0.0) / time,
                rate: k * observable.value / time - integral.value + 0.0,
                acceptance: whole.acceptance,
                effective_samples,
                warnings,
                spread: whole.variance.sqrt() / time,
                is_mixed,
            }
        };
        wanted.iter().map(estimate).collect()
    }
}
