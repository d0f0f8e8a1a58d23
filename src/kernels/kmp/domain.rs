//! The k at which Λ is finite.

use crate::error::{Error, Result};
use crate::model::kmp::Kmp;
use crate::model::{Family, Model};
use crate::text::format::short;
use std::sync::Arc;

/// Whether Λ(2k) is infinite, and with it the variance of e^{kA}. A population then misses the weight of its tail.
pub fn has_heavy_tails(model: &Arc<dyn Model>, k: f64) -> bool {
    matches!(model.family(), Family::Kmp(kmp) if check_finite(&kmp, 2.0 * k).is_err())
}

/// A reservoir gives the energy a with a density e^{−a/T}, and nearly all of it may go wherever it adds most to k·A.
pub fn check_finite(model: &Kmp, k: f64) -> Result<()> {
    let (mut below, mut above) = (f64::INFINITY, f64::INFINITY);
    for reach in model.reaches() {
        below = below.min(1.0 / (reach.temperature * reach.least.abs()));
        above = above.min(1.0 / (reach.temperature * reach.most.abs()));
    }
    // The margin keeps θT below 1 in spite of rounding.
    if k == 0.0 || k.abs() < (1.0 - 1e-12) * if k > 0.0 { above } else { below } {
        return Ok(());
    }
    let side = |end: f64, sign: &str, limit: f64| match limit {
        f64::INFINITY => None,
        0.0 => Some(format!("k {} 0", if end < 0.0 { "≥" } else { "≤" })),
        _ => Some(format!("k {sign} {}", short(end * limit, 6))),
    };
    let range = match [side(-1.0, ">", below), side(1.0, "<", above)] {
        _ if below == 0.0 && above == 0.0 => "k = 0".into(),
        sides => sides.into_iter().flatten().collect::<Vec<_>>().join(" and "),
    };
    Err(Error::input(format!(
        "Λ is infinite, because a reservoir can give any amount of energy at once; it is finite only for {range}"
    )))
}
