//! Classical cloning: a clone replaces another at the rate (V − c)₊, and is replaced by one at the rate (V − c)₋.

use super::events::Replacement;

/// The partner is uniform among all N, the caller included; leaving the caller out would bias Z_t.
#[inline(always)]
pub fn meet(caller_excess: f64) -> Replacement {
    if caller_excess > 0.0 { Replacement::OfPartner } else { Replacement::OfCaller }
}
