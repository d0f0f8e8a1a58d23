//! Weighted clones. Between two checks of the weights each clone mutates on its own, and
//!
//! ```text
//! wᵢ ← wᵢ · exp ∫ V(xᵢ(s)) ds
//! ```
//!
//! When the weights have grown uneven, clone i is replaced by N·wᵢ/Σw copies on average. The product of the mean
//! weights at each resampling, and of the present one, is an unbiased estimate of Z_t.
//! Direct sampling is the same with untilted clones, the weight e^{kA} and no resampling.

use super::interval::mutate_and_weigh;
use super::offspring::resample_systematically;
use super::population::{Dynamics, Population};
use super::scheme::Selection;
use crate::error::Result;

pub fn step(population: &mut Population, dynamics: &Dynamics, until: f64) -> Result<()> {
    let (segments, total) = mutate_and_weigh(population, dynamics, until)?;
    let (scheme, count) = (dynamics.scheme, population.partition.clones as f64);
    if scheme.selection == Selection::Resample && total.effective() < scheme.resample_below * count {
        let progress = &mut population.progress;
        progress.settled_log_z = progress.now.log_z;
        progress.now.coalescence += 1.0 / total.effective() - 1.0 / count;
        resample_systematically(population, dynamics, &segments, &total)?;
    }
    Ok(())
}
