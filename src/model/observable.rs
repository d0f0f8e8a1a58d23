//! The observables that have names.

use crate::error::{Error, Result};
use serde::{Deserialize, Serialize};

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
    pub fn of_hop(self, direction: f64, on_marked_bond: bool) -> f64 {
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
pub fn entropy(forward: f64, backward: f64, jump: impl FnOnce() -> String) -> Result<f64> {
    if backward > 0.0 {
        Ok(libm::log(forward) - libm::log(backward))
    } else {
        Err(Error::run(format!("{} has no reverse, so its entropy is infinite", jump())))
    }
}
