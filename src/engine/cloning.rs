//! Classical cloning. Beside mutation, with a reference potential c, its generator has
//!
//! ```text
//! Σᵢ (V(xᵢ) − c)₊ (1/N) Σⱼ [F(x with xⱼ → xᵢ) − F(x)]        cloning
//! Σᵢ (V(xᵢ) − c)₋ (1/N) Σⱼ [F(x with xᵢ → xⱼ) − F(x)]        killing
//! ```
//!
//! The sum over j includes i; leaving the caller out would bias Z_t.

use super::meetings::Meetings;
use super::population::{Dynamics, Population};
use crate::error::Result;
use crate::kernels::Call;

pub fn step(population: &mut Population, dynamics: &Dynamics, until: f64) -> Result<()> {
    let mut epoch = Meetings::begin(population, dynamics, until)?;
    while let Some(Call { caller, partner, .. }) = epoch.mutate_until_a_call()? {
        if caller.excess > 0.0 {
            epoch.replace(partner, caller);
        } else {
            epoch.replace(caller, partner);
        }
    }
    epoch.end();
    Ok(())
}
