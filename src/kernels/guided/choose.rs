//! The one place that picks a kernel for a guided jump model.

use super::block::Evaluator;
use super::function::SiteFunction;
use super::lanes::InLanes;
use super::moves::Moves;
use super::strip::strip_kernel;
use super::weighted::{Examiner, Weighted};
use crate::error::Result;
use crate::kernels::bits::strip::Strip;
use crate::kernels::choose::kernel_for;
use crate::kernels::kernel::Kernel;
use crate::kernels::plain::Plain;
use crate::model::lattice::Lattice;
use crate::model::{Model, Packing};
use crate::tilt::{LogGuide, Tilt};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, OnceLock};

/// Where a guide acts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Acts {
    /// The jumps follow the Doob transform.
    #[default]
    Jumps,
    /// The jumps are unguided, and u enters the weights and the estimator.
    Weights,
}

/// A model at one k, with all that its guided kernels share.
pub struct Guidable {
    pub model: Arc<dyn Model>,
    pub k: f64,
    pub plain: Arc<dyn Kernel>,
    moves: OnceLock<Option<Arc<Moves>>>,
    strip: OnceLock<Option<Strip>>,
}

impl Guidable {
    pub fn new(model: Arc<dyn Model>, k: f64) -> Result<Self> {
        Ok(Self { plain: kernel_for(&model, k)?.into(), model, k, moves: OnceLock::new(), strip: OnceLock::new() })
    }

    fn weighted(&self, examiner: Examiner) -> Box<dyn Kernel> {
        Box::new(Weighted { kernel: self.plain.clone(), packing: Packing::of(&*self.model), examiner })
    }

    /// For any guide, from the model's own transitions.
    pub fn by_listing(&self, guide: Arc<dyn LogGuide>, acts: Acts) -> Result<Box<dyn Kernel>> {
        let (model, [each_state, each_transition]) = (self.model.clone(), guide.cost());
        let jumps = Plain::kernel(model.clone(), self.k, Some(guide.clone()))?;
        if acts == Acts::Jumps {
            return Ok(jumps);
        }
        // A jump lists the transitions one and a half times.
        let cost = each_state + each_transition + jumps.cost() / 1.5;
        Ok(self.weighted(Examiner::Listing { model, tilt: Tilt::new(self.k), guide, cost }))
    }

    /// The fastest kernel for a learned guide. `is_of_strip` says that it has the form that a strip's kernel takes.
    pub fn under(&self, function: SiteFunction, is_of_strip: bool, acts: Acts) -> Result<Box<dyn Kernel>> {
        let (lattice, function) = (self.model.of_family::<Lattice>(), Arc::new(function));
        let moves = self.moves.get_or_init(|| Moves::of(lattice.as_ref()?, self.k).map(Arc::new));
        let evaluator = moves.clone().and_then(|moves| Evaluator::new(moves, Packing::of(&*self.model), &function));
        let general = match (evaluator, acts) {
            (Some(evaluator), Acts::Weights) => self.weighted(Examiner::Blocks(evaluator)),
            (Some(evaluator), Acts::Jumps) => Box::new(InLanes { evaluator, function: function.clone() }),
            (None, _) => self.by_listing(function.clone(), acts)?,
        };
        let strip = self.strip.get_or_init(|| Strip::of(lattice.as_ref()?)).as_ref();
        let special = strip.filter(|_| is_of_strip && acts == Acts::Jumps);
        let special = special.and_then(|strip| strip_kernel(strip, self.k, &function).ok());
        if let Ok(own) = std::env::var("DEV_STRIP") {
            return Ok(special.filter(|_| own == "1").unwrap_or(general));
        }
        Ok(special.filter(|special| special.cost() < general.cost()).unwrap_or(general))
    }
}
