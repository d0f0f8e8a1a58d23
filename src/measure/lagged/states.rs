//! The quantities of `[measure]` among the ancestors.

use super::genealogy::Retrospect;
use super::sums::{Block, Moments};
use crate::error::Result;
use crate::measure::plan::Plan;
use crate::measure::state::Readings;
use crate::measure::symmetry::Symmetries;
use crate::model::Packing;
use crate::numeric::random::key;
use crate::numeric::resample::Systematic;

/// However dear a state is to read, so many are.
const FEWEST_DRAWS: f64 = 4.0;

/// How the states of a frame are read.
pub struct Reading<'a> {
    pub packing: Packing,
    /// The time of the near frame, as formulas see it.
    pub time: f64,
    /// Nominal nanoseconds that it may take.
    pub budget: f64,
    /// Uniform on (0, 1).
    pub offset: f64,
    pub symmetries: Option<&'a Symmetries>,
}

/// One reading of the row of raw means, with the jumps of each channel still to be divided by the time. Where there
/// are symmetries, `unmoved` gets the states before those are applied.
pub fn read(past: &Retrospect, plan: &Plan, reading: &Reading, unmoved: &mut Moments) -> Result<Vec<f64>> {
    let &Reading { packing, time, budget, offset, symmetries } = reading;
    let (mut image, mut count) = (vec![0.0; packing.width], 0);
    let cost = 10.0
        + plan.probes.iter().map(|probe| probe.cost(packing.width)).sum::<f64>()
        + packing.width as f64 * if symmetries.is_some() { 3.0 } else { 1.0 };
    let (draws, living) =
        ((budget / cost).max(FEWEST_DRAWS).round(), past.inherited.iter().filter(|&&weight| weight > 0.0));
    let is_thinned = living.count() as f64 > draws;
    let (mut readings, mut values) = (Readings::new(&plan.quantities, &plan.probes), vec![0.0; packing.width]);
    let mut resampling = Systematic::new(offset, draws as usize);
    for (row, &weight) in past.near.rows.chunks_exact(packing.words()).zip(past.inherited) {
        // Where the ancestors are too many to read, they are drawn by systematic resampling.
        let weight = if is_thinned { resampling.offspring(weight * draws) as f64 / draws } else { weight };
        if weight > 0.0 {
            packing.unpack(row, &mut values);
            if let Some(symmetries) = symmetries {
                count += 1;
                symmetries.apply(key(&[offset.to_bits(), count]) as usize, &values, &mut image);
                unmoved.add(&values, weight);
            }
            readings.add_image(&values, if symmetries.is_some() { &image } else { &values }, time, weight)?;
        }
    }
    let (mut row, channels) = (readings.finish()?, plan.counter.fluxes);
    let first = row.len() - channels;
    for (slot, &weight) in past.inherited.iter().enumerate().filter(|&(_, &weight)| channels > 0 && weight > 0.0) {
        let (near, far) =
            (&past.near.totals[slot * channels..], &past.far.totals[past.parents[slot] as usize * channels..]);
        row[first..].iter_mut().zip(near.iter().zip(far)).for_each(|(sum, (near, far))| *sum += weight * (near - far));
    }
    Ok(row)
}

/// For each part, its row of raw means, of which the last `channels` are fluxes.
pub fn means(parts: &[Block], channels: usize) -> Vec<Vec<f64>> {
    let of = |part: &Block| {
        let (states, jumps) = part.sums.split_at(part.sums.len() - channels);
        states.iter().map(|sum| sum / part.readings).chain(jumps.iter().map(|sum| sum / part.step)).collect()
    };
    parts.iter().map(of).collect()
}
