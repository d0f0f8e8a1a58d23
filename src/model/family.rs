//! The families of models, for the code that can use the structure of one.

use super::chain::Chain;
use super::diffusion::Diffusion;
use super::discrete::Recursion;
use super::kmp::Kmp;
use super::lattice::Lattice;
use super::network::Network;
use super::own::Own;
use super::periodic_chain::PeriodicChain;
use super::process::Model;
use super::user::{ChannelProcess, JumpProcess, SampledProcess, StepProcess};
use super::walk::Walk;
use std::any::Any;
use std::sync::Arc;

/// The choices of kernel, channels and guides match on this with no wildcard, so the compiler shows a new family
/// every place that it must fill.
pub enum Family {
    Lattice(Arc<Lattice>),
    Chain(Arc<Chain>),
    PeriodicChain(Arc<PeriodicChain>),
    Network(Arc<Network>),
    Walk(Arc<Walk>),
    Kmp(Arc<Kmp>),
    Diffusion(Arc<Diffusion>),
    Recursion(Arc<Recursion>),
    OwnListed(Arc<Own<dyn JumpProcess>>),
    OwnSampled(Arc<Own<dyn SampledProcess>>),
    OwnChannels(Arc<Own<dyn ChannelProcess>>),
    OwnSteps(Arc<Own<dyn StepProcess>>),
    /// Known by its transitions alone.
    General,
}

impl dyn Model {
    pub fn family(self: &Arc<Self>) -> Family {
        (self.downcast().map(Family::Lattice))
            .or_else(|| self.downcast().map(Family::Chain))
            .or_else(|| self.downcast().map(Family::PeriodicChain))
            .or_else(|| self.downcast().map(Family::Network))
            .or_else(|| self.downcast().map(Family::Walk))
            .or_else(|| self.downcast().map(Family::Kmp))
            .or_else(|| self.downcast().map(Family::Diffusion))
            .or_else(|| self.downcast().map(Family::Recursion))
            .or_else(|| self.downcast().map(Family::OwnListed))
            .or_else(|| self.downcast().map(Family::OwnSampled))
            .or_else(|| self.downcast().map(Family::OwnChannels))
            .or_else(|| self.downcast().map(Family::OwnSteps))
            .unwrap_or(Family::General)
    }

    pub fn lattice(self: &Arc<Self>) -> Option<Arc<Lattice>> {
        self.downcast()
    }

    pub fn recursion(self: &Arc<Self>) -> Option<Arc<Recursion>> {
        self.downcast()
    }

    pub fn diffusion(self: &Arc<Self>) -> Option<Arc<Diffusion>> {
        self.downcast()
    }

    /// The same process under another observable belongs to the same family as `member`.
    pub fn beside<M: Model>(self: &Arc<Self>, _member: &M) -> Option<Arc<M>> {
        self.downcast()
    }

    fn downcast<M: Model>(self: &Arc<Self>) -> Option<Arc<M>> {
        (self.clone() as Arc<dyn Any + Send + Sync>).downcast().ok()
    }
}
