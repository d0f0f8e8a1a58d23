//! Mean-field selection: clone i takes the state of clone j at the rate (V_j − V_i)₊ / N.

use super::events::Replacement;

/// Each clone calls on a uniform partner at the rate |V − c|, so a pair meets at (|V_i − c| + |V_j − c|)/N. That
/// bounds |V_i − V_j|/N for any c. The meeting counts with the ratio of the two, and then the lower clone becomes a
/// copy of the higher. `chance` is uniform on (0, 1); the excesses are V − c.
#[inline(always)]
pub fn meet(caller_excess: f64, partner_excess: f64, chance: f64) -> Option<Replacement> {
    let lead = caller_excess - partner_excess;
    (chance * (caller_excess.abs() + partner_excess.abs()) < lead.abs()).then_some(if lead > 0.0 {
        Replacement::OfPartner
    } else {
        Replacement::OfCaller
    })
}
