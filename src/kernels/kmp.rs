//! The kernel of the KMP model. A firing that carries the energy q is tilted by e^{θq}, where θ is k times the bond's
//! worth. So its Ŵ is its rate times the mean of e^{θq}, and q is drawn from the tilted law.
//!
//! Between the energies a and b, q is uniform on [−b, a]. From a reservoir at the temperature T to a site with the
//! energy b, q = (1 − u)·a − u·b with u uniform and a exponential. The mean over a leaves
//!
//! ```text
//! E e^{θq} = ∫₀¹ e^{−θbu} / (1 − θT(1 − u)) du
//! ```

use super::kernel::Kernel;
use super::tree::{Leaves, Stale, Tree};
use crate::error::{Error, Result};
use crate::model::Family;
use crate::model::kmp::{Counted, Kmp};
use crate::model::{LARGEST_RATE, Model};
use crate::numeric::decay::{Decay, mean_expm1, smooth_mean};
use crate::numeric::math::{exp, minus_log};
use crate::numeric::random::{Stream, unit};
use crate::text::format::short;
use crate::tilt::{Local, Tilt};
use rand::Rng;
use std::sync::Arc;

/// The units are the bonds, and then the sites if they add to f.
struct TiltedKmp {
    model: Arc<Kmp>,
    tilt: Tilt,
    sites: usize,
    /// θ over a bond's worth.
    per_energy: f64,
    has_state_term: bool,
}

pub fn kmp_kernel(model: Arc<Kmp>, k: f64) -> Result<Box<dyn Kernel>> {
    check_finite(&model, k)?;
    let (sites, has_state_term) = (model.width(), model.has_state_term());
    let per_energy = if model.counted == Counted::Firings { 0.0 } else { k };
    Ok(Box::new(Tree::new(TiltedKmp { model, tilt: Tilt::new(k), sites, per_energy, has_state_term }, sites)))
}

/// Whether Λ(2k) is infinite, and with it the variance of e^{kA}. A population then misses the weight of its tail.
pub fn has_heavy_tails(model: &Arc<dyn Model>, k: f64) -> bool {
    matches!(model.family(), Family::Kmp(kmp) if check_finite(&kmp, 2.0 * k).is_err())
}

/// A reservoir gives the energy a with a density e^{−a/T}, and nearly all of it may go wherever it adds most to k·A.
fn check_finite(model: &Kmp, k: f64) -> Result<()> {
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

/// The integrand above as a law of the distance from its peak, which lies at u = 0 if θ > 0 and otherwise at u = 1.
#[inline(always)]
fn reservoir_law(theta: f64, temperature: f64, energy: f64) -> Decay {
    let tau = theta * temperature;
    Decay { lambda: theta.abs() * energy, mu: if theta > 0.0 { tau / (1.0 - tau) } else { tau.abs() } }
}

/// E e^{θq} − 1 for a reservoir's bond.
#[inline(always)]
fn reservoir_excess(theta: f64, temperature: f64, energy: f64) -> f64 {
    let (law, tau) = (reservoir_law(theta, temperature, energy), theta * temperature);
    // Here the closed form would cancel, and six points give twelve digits.
    if law.lambda <= 2.0 && law.mu <= 0.5 {
        return smooth_mean(|u| (libm::expm1(-theta * energy * u) + tau * (1.0 - u)) / (1.0 - tau * (1.0 - u)));
    }
    law.mass() * if theta > 0.0 { 1.0 / (1.0 - tau) } else { exp(law.lambda.min(700.0)) } - 1.0
}

impl TiltedKmp {
    /// The two ends of a bond, and its θ.
    #[inline(always)]
    fn bond(&self, bond: usize) -> ([usize; 2], f64) {
        (self.model.web.bonds[bond].0.map(|end| end as usize), self.per_energy * self.model.worths[bond])
    }
}

impl Leaves for TiltedKmp {
    fn count(&self) -> usize {
        self.model.worths.len() + if self.has_state_term { self.sites } else { 0 }
    }

    #[inline(always)]
    fn leaf(&self, energies: &[f64], unit: usize) -> Result<Local> {
        if let Some(site) = unit.checked_sub(self.model.worths.len()) {
            let state_term = self.model.site_term(site, energies[site])?;
            return Ok(Local { rate: 0.0, potential: self.tilt.state_term(state_term)?, state_term });
        }
        let (([first, second], theta), weight) = (self.bond(unit), self.model.web.bonds[unit].1);
        if self.model.counted == Counted::Firings {
            let tilted = self.tilt.transition(weight, self.model.worths[unit])?;
            return Ok(Local { rate: tilted.rate, potential: tilted.excess, state_term: 0.0 });
        }
        let b = energies[second];
        let excess = match energies.get(first) {
            _ if theta == 0.0 => 0.0,
            Some(&a) => (a * mean_expm1(theta * a) + b * mean_expm1(-theta * b)) / (a + b).max(f64::MIN_POSITIVE),
            None => reservoir_excess(theta, self.model.temperatures[first - self.sites], b),
        };
        if weight * excess <= LARGEST_RATE {
            return Ok(Local { rate: weight * (1.0 + excess).max(0.0), potential: weight * excess, state_term: 0.0 });
        }
        let energy = energies.get(first).map_or(b, |a| a + b);
        Err(Error::run(format!("the tilted rate of a bond with the energy {energy:?} overflows; use a smaller |k|")))
    }

    #[inline(always)]
    fn jump(&self, energies: &mut [f64], bond: usize, _: f64, stream: &mut Stream, stale: &mut Stale) -> Result<f64> {
        let ([first, second], theta) = self.bond(bond);
        let b = energies[second];
        // The share u of the sum that the first end is left with.
        let mut share = |law: Decay| if theta > 0.0 { law.draw(stream) } else { 1.0 - law.draw(stream) };
        if let Some(&a) = energies.get(first) {
            energies[first] = (a + b) * share(Decay { lambda: theta.abs() * (a + b), mu: 0.0 });
            energies[second] = (a + b) - energies[first];
        } else {
            let temperature = self.model.temperatures[first - self.sites];
            let taken = 1.0 - share(reservoir_law(theta, temperature, b));
            let a = minus_log(unit(stream.random())) * temperature / (1.0 - theta * temperature * taken);
            energies[second] = taken * (a + b);
        }
        for site in [first, second].into_iter().filter(|&site| site < self.sites) {
            // The rate of a bond without a tilt never changes, and a bond between two sites is met at both.
            let bonds = self.model.web.bonds_at(site).map(|(other, ..)| other);
            stale.extend(bonds.filter(|&other| self.bond(other).1 != 0.0 && (other != bond || site == second)));
            stale.extend(self.has_state_term.then_some(self.model.worths.len() + site));
        }
        let amount = if self.model.counted == Counted::Firings { 1.0 } else { energies[second] - b };
        Ok(self.model.worths[bond] * amount + 0.0)
    }

    fn cost(&self) -> f64 {
        80.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reservoirs_tilted_rate_is_the_mean_over_its_energy() {
        for (theta, energy) in [(1e-9, 0.7), (0.1, 3.0), (0.4, 0.0), (0.4, 9.0), (-0.2, 1.0), (-0.2, 30.0), (-3.0, 1.0)]
        {
            // In the other order: the share in closed form, and the reservoir's energy by quadrature.
            let given = |a: f64| (a * mean_expm1(theta * a) + energy * mean_expm1(-theta * energy)) / (a + energy);
            let piece = |start: f64| smooth_mean(|v| 0.25 * (-0.25 * (start + v)).exp() * given(0.5 * (start + v)));
            let expected: f64 = (0..800).map(f64::from).map(piece).sum();
            assert!((reservoir_excess(theta, 2.0, energy) / expected - 1.0).abs() < 1e-9, "{theta} {energy}");
        }
    }
}
