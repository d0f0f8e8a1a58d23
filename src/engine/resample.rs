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
use super::weights::Sums;
use crate::error::Result;

pub fn step(population: &mut Population, dynamics: &Dynamics, until: f64) -> Result<()> {
    let (segments, total) = mutate_and_weigh(population, dynamics, until)?;
    let (scheme, count) = (dynamics.scheme, population.partition.clones as f64);
    let is_examined = population.progress.mixed.elapsed == 0.0;
    if scheme.selection == Selection::Resample && is_examined && total.effective() < scheme.resample_below * count {
        let progress = &mut population.progress;
        progress.settled_log_z = progress.now.log_z;
        progress.now.coalescence += 1.0 / total.effective() - 1.0 / count;
        resample_systematically(population, dynamics, &segments, &total)?;
    }
    Ok(())
}

impl Population {
    /// Resamples new clones by their u. Guided clones that follow the initial law stand for that law divided by u, which
    /// is far from typical and takes long to forget. Z_t stays unbiased, but is noisier at short times.
    pub fn weigh_start(&mut self, dynamics: &Dynamics) -> Result<()> {
        let (clones, length) = (&mut self.clones, self.partition.segment);
        let is_weighted = !clones.log_weights.is_empty();
        clones.log_weights.resize(clones.len(), 0.0);
        self.weights.resize(clones.len(), 0.0);
        let own = clones.start_guides.chunks(length).zip(self.weights.chunks_mut(length));
        let segments =
            Sums::gather(own.map(|(logs, weights)| Sums::of(logs, &[], &[], weights)).collect(), dynamics.ranks);
        let total = Sums::total(&segments);
        resample_systematically(self, dynamics, &segments, &total)?;
        self.clones.start_guides.fill(total.log_mean_weight(self.partition.clones));
        self.clones.log_weights.retain(|_| is_weighted);
        Ok(())
    }
}
