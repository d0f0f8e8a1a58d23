//! The one place that picks a kernel for a model.

use super::bits::long::long_kernel;
use super::bits::short::kernel::short_kernel;
use super::bits::strip::Strip;
use super::bits::words::BitRule;
use super::draws::iid::TiltedIid;
use super::draws::recursion::TiltedRecursion;
use super::kernel::Kernel;
use super::kmp::kmp_kernel;
use super::listed::rows::listed_kernel;
use super::mass_action::mass_action_kernel;
use super::periodic::kernel::periodic_kernel;
use super::plain::Plain;
use super::sampled::Sampled;
use super::table::kernel::table_kernel;
use super::table::units::MOST_UNITS;
use super::tree::Tree;
use crate::error::Result;
use crate::model::lattice::Lattice;
use crate::model::{Family, Model, StateSpace};
use crate::tilt::TiltedDiffusion;
use std::sync::Arc;

/// Up to this many states a table of all a walker's transitions fits the cache and is the faster kernel.
const MOST_LISTED_WALK: usize = 20_000;

/// A jump on a long strip costs in proportion to its windows, and past this many the table kernel is the faster.
const MOST_LONG_RULES: usize = 4;

/// The fastest kernel for `model` tilted by k.
pub fn kernel_for(model: &Arc<dyn Model>, k: f64) -> Result<Box<dyn Kernel>> {
    if let Some(period) = model.period().filter(|_| model.jumps().is_some()) {
        return periodic_kernel(model.clone(), period, k);
    }
    match model.family() {
        Family::Lattice(lattice) => lattice_kernel(lattice, k),
        Family::Chain(chain) => listed_kernel(&chain.graph, k, None, None),
        Family::Network(network) => {
            mass_action_kernel(&network, k)?.map_or_else(|| Plain::kernel(network, k, None), Ok)
        }
        Family::Walk(walk) => match StateSpace::list(&*walk, MOST_LISTED_WALK) {
            Ok(space) => listed_kernel(&space.graph, k, Some(space.index), None),
            Err(_) => Plain::kernel(walk, k, None),
        },
        Family::Diffusion(diffusion) => Ok(Box::new(TiltedDiffusion::new(&diffusion, k, None))),
        Family::Iid(iid) => Ok(Box::new(TiltedIid::new(iid, k)?)),
        Family::Recursion(model) => Ok(Box::new(TiltedRecursion { model, k })),
        Family::Kmp(kmp) => kmp_kernel(kmp, k),
        Family::OwnSampled(own) => Ok(Box::new(Tree::new(Sampled { model: own, k }, model.width()))),
        Family::PeriodicChain(_) | Family::OwnListed(_) | Family::General => Plain::kernel(model.clone(), k, None),
    }
}

fn lattice_kernel(lattice: Arc<Lattice>, k: f64) -> Result<Box<dyn Kernel>> {
    if let Some(strip) = Strip::of(&lattice) {
        let rules = BitRule::all(&strip, k)?;
        let long = |rules: Vec<BitRule>| {
            (rules.len() <= MOST_LONG_RULES || strip.sites > MOST_UNITS).then(|| long_kernel(&strip, rules))
        };
        if let Some(kernel) = short_kernel(&strip, &rules).or_else(|| long(rules)) {
            return Ok(kernel);
        }
    }
    table_kernel(&lattice, k).map_or_else(|| Plain::kernel(lattice, k, None), Ok)
}
