//! The one place that picks a kernel for a model.

use super::bits::long::long_kernel;
use super::bits::short::kernel::short_kernel;
use super::bits::strip::Strip;
use super::bits::words::BitRule;
use super::diffusion::Integrator;
use super::draws::recursion::TiltedRecursion;
use super::kernel::{Duty, Kernel};
use super::kmp::kernel::kmp_kernel;
use super::listed::rows::listed_kernel;
use super::network::kernel::{MOST_REACTIONS, network_kernel};
use super::own::channels::Channels;
use super::own::sampled::Sampled;
use super::own::steps::Steps;
use super::periodic::kernel::periodic_kernel;
use super::periodic::retimed::Retiming;
use super::plain::Plain;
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
    kernel_with(model, k, Duty::Intervals)
}

pub fn kernel_with(model: &Arc<dyn Model>, k: f64, duty: Duty) -> Result<Box<dyn Kernel>> {
    let period = model.period().filter(|_| model.jumps().is_some());
    if let Some(clock) = period.filter(|_| duty == Duty::Intervals).and_then(|_| Retiming::of(model)) {
        return Ok(clock.kernel(kernel_for(&clock.steady, k)?));
    }
    let special = match model.family() {
        _ if period.is_some() && duty == Duty::Levels => None,
        Family::Lattice(lattice) => lattice_kernel(&lattice, k, duty)?,
        Family::Chain(chain) => Some(listed_kernel(&chain.graph, k, None, None)?),
        Family::Network(network) => network_kernel(&network, k)?,
        Family::Walk(walk) => {
            let space = StateSpace::list(&*walk, MOST_LISTED_WALK).ok();
            space.map(|space| listed_kernel(&space.graph, k, Some(space.index), None)).transpose()?
        }
        Family::Diffusion(diffusion) => Some(Box::new(Integrator::new(TiltedDiffusion::new(&diffusion, k, None))) as _),
        Family::Recursion(model) => Some(Box::new(TiltedRecursion::new(model, k)?) as _),
        Family::Kmp(kmp) => Some(kmp_kernel(kmp, k, None)?),
        Family::OwnSampled(own) => Some(Box::new(Tree::new(Sampled { model: own, k }, model.width())) as _),
        Family::OwnChannels(own) => Some(Box::new(Channels::new(own, k)?) as _),
        Family::OwnSteps(own) => Some(Box::new(Steps::new(&own, k, None)) as _),
        Family::PeriodicChain(_) | Family::OwnListed(_) | Family::General => None,
    };
    match (special, period, model.family()) {
        (Some(kernel), ..) => Ok(kernel),
        (_, Some(period), _) => periodic_kernel(model.clone(), period, k),
        // The transitions of these are worth inlining.
        (.., Family::Lattice(lattice)) => Plain::kernel(lattice, k, None),
        (.., Family::Network(network)) => Plain::kernel(network, k, None),
        (.., Family::Walk(walk)) => Plain::kernel(walk, k, None),
        _ => Plain::kernel(model.clone(), k, None),
    }
}

fn lattice_kernel(lattice: &Arc<Lattice>, k: f64, duty: Duty) -> Result<Option<Box<dyn Kernel>>> {
    let tables = || table_kernel(lattice, k, None, duty);
    let Some(strip) = lattice.period.is_none().then(|| Strip::of(lattice)).flatten() else { return Ok(tables()) };
    let rules = BitRule::all(&strip, k)?;
    let long = |rules: Vec<BitRule>| {
        (rules.len() <= MOST_LONG_RULES || strip.sites > MOST_UNITS).then(|| long_kernel(&strip, rules))
    };
    // Kernels on bits do not number their moves.
    let numbered = (duty == Duty::Jumps).then(tables).flatten();
    Ok(numbered.or_else(|| short_kernel(&strip, &rules)).or_else(|| long(rules)).or_else(tables))
}

/// Why a model has no faster kernel than the plain one.
pub fn why_plain(model: &Arc<dyn Model>) -> String {
    match (model.family(), model.period()) {
        (Family::Lattice(_), None) => {
            "a rule reads too many values for a table, or the rates span over nine decades".into()
        }
        (Family::Lattice(_), Some(_)) => {
            "under periodic rates, tables need bounded values, rules that read few of them, and rates that are sums of \
             a few curves in t"
                .into()
        }
        (Family::Network(network), Some(_)) if network.scheme.reactions.len() <= MOST_REACTIONS => {
            "t enters g, as in any entropy, or a propensity other than as a factor".into()
        }
        (Family::Network(_), _) => format!("the network has over {MOST_REACTIONS} reactions or species"),
        (Family::Walk(_), _) => format!("the walk has over {MOST_LISTED_WALK} states"),
        (Family::General, _) => "these observables are tilted together by listing the transitions of each".into(),
        _ => "this kind of model has no other".into(),
    }
}
