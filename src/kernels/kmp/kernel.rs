//! The kernel of the KMP model: a sum tree over its bonds.

use super::bonds::Bond;
use crate::error::{Error, Result};
use crate::kernels::kernel::Kernel;
use crate::kernels::tree::{Leaves, Stale, Tree};
use crate::model::kmp::{Counted, Kmp};
use crate::model::{Family, LARGEST_RATE, Model};
use crate::numeric::math::dot;
use crate::numeric::random::Stream;
use crate::text::format::short;
use crate::tilt::{Local, Tilt};
use std::sync::Arc;

/// The units are the bonds, and then the sites if they add to f.
struct TiltedKmp {
    model: Arc<Kmp>,
    tilt: Tilt,
    bonds: Vec<Bond>,
    /// For each site, the units that change with its energy.
    readers: Vec<Vec<usize>>,
    fields: Option<Vec<f64>>,
}

/// Under the guide u = exp Σ φᵢeᵢ, if it has such `fields`.
pub fn kmp_kernel(model: Arc<Kmp>, k: f64, fields: Option<Vec<f64>>) -> Result<Box<dyn Kernel>> {
    check_finite(&model, k)?;
    let (sites, tilt) = (model.width(), Tilt::new(k));
    let bonds = Bond::all(&model, &tilt, fields.as_deref())?;
    let of_site = |site: usize| {
        // The rate of a bond without a tilt never changes.
        let tilted = model.web.bonds_at(site).map(|(bond, ..)| bond).filter(|&bond| bonds[bond].theta != 0.0);
        tilted.chain(model.has_state_term().then_some(bonds.len() + site)).collect()
    };
    let readers = (0..sites).map(of_site).collect();
    Ok(Box::new(Tree::new(TiltedKmp { model, tilt, bonds, readers, fields }, sites)))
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

impl Leaves for TiltedKmp {
    const NAME: &str = "energies on bonds";

    fn count(&self) -> usize {
        self.bonds.len() + if self.model.has_state_term() { self.readers.len() } else { 0 }
    }

    fn log_guide(&self, energies: &[f64]) -> Option<f64> {
        self.fields.as_ref().map(|fields| dot(fields, energies))
    }

    #[inline(always)]
    fn leaf(&self, energies: &[f64], unit: usize) -> Result<Local> {
        let Some(bond) = self.bonds.get(unit) else {
            let state_term = self.model.site_term(unit - self.bonds.len(), energies[unit - self.bonds.len()])?;
            return Ok(Local { rate: 0.0, potential: self.tilt.state_term(state_term)?, state_term });
        };
        let local = bond.local(bond.excess(bond.theta, energies));
        if local.potential <= LARGEST_RATE { Ok(local) } else { Err(overflow(bond, energies)) }
    }

    #[inline(always)]
    fn jump(&self, energies: &mut [f64], unit: usize, _: f64, stream: &mut Stream, stale: &mut Stale) -> Result<f64> {
        let (bond, mut skipped) = (&self.bonds[unit], usize::MAX);
        let carried = bond.fire(energies, stream);
        for end in bond.ends {
            let Some(readers) = self.readers.get(end as usize) else { continue };
            for &reader in readers {
                // A bond between two sites is met at both.
                if reader != skipped {
                    stale.push(reader);
                }
            }
            skipped = unit;
        }
        Ok(self.model.worths[unit] * if self.model.counted == Counted::Firings { 1.0 } else { carried } + 0.0)
    }

    fn cost(&self) -> f64 {
        10.0
    }
}

#[cold]
fn overflow(bond: &Bond, energies: &[f64]) -> Error {
    let energy: f64 = bond.ends.iter().filter_map(|&end| energies.get(end as usize)).sum();
    Error::run(format!("the tilted rate of a bond with the energy {energy:?} overflows; use a smaller |k|"))
}
