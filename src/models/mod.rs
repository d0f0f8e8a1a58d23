//! The families of models, each with the kernels that run it.

pub mod chain;
pub mod diffusion;
pub mod discrete;
pub mod lattice;
pub mod network;
pub mod particles;
pub mod relisted;
pub mod square_ising;
pub mod table;
mod tree;
pub mod user;
pub mod walk;

use crate::engine::Kernel;
use crate::error::Result;
use crate::process::Process;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A process that can be tilted.
pub trait Model: Process {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>>;

    fn family(&self) -> Family<'_> {
        Family::Other
    }

    /// The same ring at about the same density on fewer `sites`, if all its sites are alike.
    fn shrunk(&self, _sites: usize) -> Option<Arc<dyn Model>> {
        None
    }
}

/// The structure that guides and importance sampling can use.
pub enum Family<'a> {
    TwoValued(&'a lattice::Lattice),
    /// Counts on the sites of a ring.
    Particles,
    Network,
    Diffusion(&'a diffusion::Diffusion),
    Iid(&'a discrete::Iid),
    Other,
}

/// What A_t adds up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Observable {
    /// Every jump counts 1.
    Activity,
    /// +1 to the right and −1 to the left, over all bonds.
    Current,
    /// The current over one bond.
    BondCurrent,
    /// The jumps over one bond.
    BondActivity,
    /// log W(x,y)/W(y,x) for each jump.
    Entropy,
    /// The time integral of the sum of the site values.
    Occupation,
    /// The time integral of the sum of the spins.
    #[serde(alias = "magnetization")]
    Magnetisation,
    /// The time integral of the energy.
    Energy,
    /// `jump` gives g and `state` gives f.
    Custom,
}

impl Observable {
    /// g for a hop in `direction` (±1); entropy is left to the model.
    fn of_hop(self, direction: f64, on_marked_bond: bool) -> f64 {
        match self {
            Self::Activity => 1.0,
            Self::Current => direction,
            Self::BondCurrent if on_marked_bond => direction,
            Self::BondActivity if on_marked_bond => 1.0,
            _ => 0.0,
        }
    }
}

/// g = log W(x,y)/W(y,x); `jump` names the transition if it has no reverse.
fn entropy(forward: f64, backward: f64, jump: impl FnOnce() -> String) -> Result<f64> {
    if backward > 0.0 {
        Ok(libm::log(forward) - libm::log(backward))
    } else {
        Err(crate::error::Error::run(format!("{} has no reverse, so its entropy is infinite", jump())))
    }
}

/// The binomial coefficient, as a real number.
fn ways(total: usize, chosen: usize) -> f64 {
    statrs::function::factorial::binomial(total as u64, chosen as u64)
}

/// Visits every row of `width` whole values, each at most `largest`, that has this `total` if one is given.
fn each_filling(
    width: usize,
    largest: usize,
    total: Option<usize>,
    visit: &mut dyn FnMut(&[f64]) -> Result<()>,
) -> Result<()> {
    // An odometer. With a total, what a carry frees is put back as low as it will go.
    let mut values = vec![0.0; width];
    let (largest, mut spare) = (largest as f64, total.unwrap_or(0) as f64);
    loop {
        for value in &mut values {
            let added = spare.min(largest - *value);
            (*value, spare) = (*value + added, spare - added);
        }
        visit(&values)?;
        let mut freed = 0.0;
        let raised = values.iter_mut().any(|value| {
            let can_rise = *value < largest && (total.is_none() || freed > 0.0);
            (freed, *value) = if can_rise { (freed - 1.0, *value + 1.0) } else { (freed + *value, 0.0) };
            can_rise
        });
        if !raised {
            return Ok(());
        }
        spare = if total.is_some() { freed } else { 0.0 };
    }
}

#[cfg(test)]
mod tests;
