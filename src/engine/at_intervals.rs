//! `mean-field` and `cloning` where the kernel makes no single events: for rates that depend on time, under most guides,
//! and for clones whose jumps are counted. Clones are selected at the ends of short intervals.
//!
//! With Gᵢ = exp ∫V(xᵢ) over the interval and Ḡ their mean, clone i becomes a copy of clone j with the chance
//!
//! ```text
//! (Gⱼ − Gᵢ)₊ / (N·Ḡ)                            mean-field
//! (1 − Gᵢ/Ḡ)₊ · (Gⱼ − Ḡ)₊ / Σₗ (Gₗ − Ḡ)₊        cloning
//! ```
//!
//! Either way clone j leaves Gⱼ/Ḡ copies on average, so the product of the Ḡ is an unbiased estimate of Z_t for any
//! length of the intervals.

use super::interval::mutate_and_weigh;
use super::population::{Dynamics, Population};
use super::scheme::Selection;
use crate::error::Result;
use crate::numeric::math::{exp, largest, sum};
use crate::numeric::random::unit;
use rand::Rng;

pub fn step(population: &mut Population, dynamics: &Dynamics, until: f64) -> Result<()> {
    // These schemes keep no weights between intervals.
    population.clones.log_weights = vec![0.0; population.clones.len()];
    mutate_and_weigh(population, dynamics, until)?;
    let Population { clones, progress, .. } = population;
    let mut factors = std::mem::take(&mut clones.log_weights);
    let (top, count) = (largest(&factors), factors.len() as f64);
    factors.iter_mut().for_each(|factor| *factor = exp(*factor - top));
    let (mean, is_cloning) = (sum(&factors) / count, dynamics.scheme.selection == Selection::Cloning);

    let (floor, mut total) = (if is_cloning { mean } else { 0.0 }, 0.0);
    let running = |factor: &f64| {
        total += (factor - floor).max(0.0);
        total
    };
    let ends: Vec<f64> = factors.iter().map(running).collect();
    let mut replacements = Vec::new();
    for (loser, &factor) in factors.iter().enumerate() {
        // It gives way to a winner drawn by weight, if this lies below Ḡ (cloning) or below the winner's G.
        let needed = factor / unit(progress.stream.random());
        if needed < if is_cloning { mean } else { 1.0 } {
            let point = total * unit(progress.stream.random());
            let winner = ends.partition_point(|&end| end <= point);
            replacements.extend(factors.get(winner).is_some_and(|&own| needed < own).then_some((loser, winner)));
        }
    }
    // A winner has the larger G, so in this order it is copied before it is itself replaced.
    replacements.sort_by(|a, b| factors[a.0].total_cmp(&factors[b.0]));
    replacements.iter().for_each(|&(loser, winner)| clones.copy(winner, loser));

    progress.settled_log_z = progress.now.log_z;
    progress.selections += replacements.len() as u64;
    progress.now.effective = count;
    progress.now.coalescence += 2.0 * replacements.len() as f64 / (count * count);
    Ok(())
}
