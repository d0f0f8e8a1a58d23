//! The mean-field particle system of the thesis. Its generator is
//!
//! ```text
//! L^N F(x) = Σᵢ Σ_y Ŵ(xᵢ, y) [F(x with xᵢ → y) − F(x)]                      mutation
//!          + Σᵢ (1/N) Σⱼ (V(xⱼ) − V(xᵢ))₊ [F(x with xᵢ → xⱼ) − F(x)]        selection
//! ```
//!
//! and exp ∫₀ᵗ m(V) ds, with m the mean over the clones, is an unbiased estimate of Z_t.

use super::meetings::Meetings;
use super::population::{Dynamics, Population};
use crate::error::Result;
use crate::kernels::Call;

/// Each clone calls on a uniform partner at the rate |V − c|, so a pair meets at (|Vᵢ − c| + |Vⱼ − c|)/N. That bounds
/// |Vᵢ − Vⱼ|/N for any c, and accepting a call with the ratio of the two gives the rate of selection exactly.
pub fn step(population: &mut Population, dynamics: &Dynamics, until: f64) -> Result<()> {
    let mut epoch = Meetings::begin(population, dynamics, until)?;
    while let Some(Call { caller, partner, chance }) = epoch.mutate_until_a_call()? {
        let (lower, higher) = if caller.excess > partner.excess { (partner, caller) } else { (caller, partner) };
        if chance * (lower.excess.abs() + higher.excess.abs()) < higher.excess - lower.excess {
            epoch.replace(lower, higher);
        }
    }
    epoch.end();
    Ok(())
}
