//! The one place that picks a kernel for a guided jump model.

use super::block::Evaluator;
use super::function::SiteFunction;
use super::lanes::InLanes;
use super::moves::Moves;
use super::shifts::Shifted;
use super::strip::strip_kernel;
use super::weighted::{Examiner, Weighted};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::kernels::bits::strip::Strip;
use crate::kernels::choose::kernel_with;
use crate::kernels::kernel::{Duty, Kernel};
use crate::kernels::kmp::heights::Heights;
use crate::kernels::kmp::kernel::kmp_kernel;
use crate::kernels::kmp::waves::Waves;
use crate::kernels::plain::Plain;
use crate::kernels::table::kernel::table_kernel;
use crate::kernels::table::nearby::{Nearby, PackedNearby};
use crate::model::kmp::Kmp;
use crate::model::lattice::{Action, Input, LocalSum};

use crate::model::{Model, Packing};
use crate::tilt::{LogGuide, Tilt};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, OnceLock};

/// The share of the moves that have a rate in a typical state.
const OPEN_MOVES: f64 = 0.3;

/// Where a guide acts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Acts {
    /// The jumps follow the Doob transform.
    #[default]
    Jumps,
    /// The jumps are unguided, and u enters the weights and the estimator.
    Weights,
    /// The jumps follow its short-range part, and the rest enters the weights.
    Both,
}

/// A model at one k, with all that its guided kernels share.
pub struct Guidable {
    pub model: Arc<dyn Model>,
    pub k: f64,
    pub plain: Arc<dyn Kernel>,
    duty: Duty,
    moves: OnceLock<Option<Arc<Moves>>>,
    strip: OnceLock<Option<Strip>>,
}

impl Guidable {
    pub fn new(model: Arc<dyn Model>, k: f64, duty: Duty) -> Result<Self> {
        Ok(Self {
            plain: kernel_with(&model, k, duty)?.into(),
            model,
            k,
            duty,
            moves: OnceLock::new(),
            strip: OnceLock::new(),
        })
    }

    fn weighted(&self, examiner: Examiner) -> Box<dyn Kernel> {
        Box::new(Weighted { kernel: self.plain.clone(), packing: Packing::of(&*self.model), examiner, nearby: None })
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

    /// For a guide whose log is this `sum`, in the tables of a lattice. `None` if it does not fit them.
    pub fn in_tables(&self, sum: Arc<LocalSum>) -> Option<Box<dyn Kernel>> {
        let lattice = self.model.lattice()?;
        let log_ratio = |action: &Action| {
            let rise = sum.rise(&lattice, action);
            let sites = rise.slots();
            let formula = rise.substituting(&|site| Expr::slot(sites.partition_point(|&own| own < site)));
            (sites.into_iter().map(Input::Value).collect(), formula)
        };
        table_kernel(&lattice, self.k, Some((&log_ratio, Some(sum.clone()))), self.duty)
    }

    /// `model` is its own.
    pub fn in_heights(&self, model: Arc<Kmp>, heights: Heights) -> Result<Box<dyn Kernel>> {
        let (packing, kernel) = (Packing::of(&*model), kmp_kernel(model, self.k, heights.fields())?.into());
        Ok(Box::new(Weighted { kernel, packing, examiner: Examiner::Heights(heights), nearby: None }))
    }

    pub fn in_waves(&self, waves: Waves) -> Box<dyn Kernel> {
        self.weighted(Examiner::Waves(waves))
    }

    fn evaluator(&self, function: &SiteFunction) -> Option<Evaluator> {
        let moves = self.moves.get_or_init(|| Moves::of(&*self.model.lattice()?, self.k).map(Arc::new));
        Evaluator::new(moves.clone()?, Packing::of(&*self.model), function)
    }

    /// With `nearby` in the jumps, and the rest of the guide in the weights.
    pub fn split(&self, function: &SiteFunction, nearby: Nearby) -> Result<Box<dyn Kernel>> {
        let built = || {
            let lattice = self.model.lattice().filter(|lattice| lattice.top == Some(1))?;
            let examiner = Examiner::Blocks(self.evaluator(function)?);
            let kernel =
                table_kernel(&lattice, self.k, Some((&|action| nearby.log_ratio(&lattice, action), None)), self.duty)?
                    .into();
            let nearby = Some(PackedNearby::new(nearby, lattice.geometry())?);
            Some(Box::new(Weighted { kernel, packing: Packing::of(&*self.model), examiner, nearby }) as Box<dyn Kernel>)
        };
        built().ok_or_else(|| Error::input("the guide's short-range part does not fit this model; use \"auto\""))
    }

    /// For a guide with a sum over shifts.
    pub fn shifted(&self, guide: Shifted, acts: Acts) -> Result<Box<dyn Kernel>> {
        let Some(evaluator) = (acts == Acts::Weights).then(|| self.evaluator(&guide.rest)).flatten() else {
            return self.by_listing(Arc::new(guide), acts);
        };
        let [each_state, each_ratio] = guide.sum.cost();
        let cost = each_state + OPEN_MOVES * evaluator.moves.jumps.len() as f64 * each_ratio;
        Ok(self.weighted(Examiner::Shifted(evaluator, guide.sum, cost)))
    }

    /// The fastest kernel for a learned guide. `is_of_strip` says that it has the form that a strip's kernel takes.
    pub fn under(&self, function: SiteFunction, is_of_strip: bool, acts: Acts) -> Result<Box<dyn Kernel>> {
        let (lattice, function) = (self.model.lattice(), Arc::new(function));
        let general = match (self.evaluator(&function), acts) {
            (Some(evaluator), Acts::Weights) => self.weighted(Examiner::Blocks(evaluator)),
            (Some(evaluator), Acts::Jumps) if self.duty == Duty::Intervals => Box::new(InLanes { evaluator }),
            _ => self.by_listing(function.clone(), acts)?,
        };
        let strip = self.strip.get_or_init(|| Strip::of(lattice.as_ref()?)).as_ref();
        let special = strip.filter(|_| is_of_strip && acts == Acts::Jumps);
        let special = special.and_then(|strip| strip_kernel(strip, self.k, &function).ok());
        Ok(special.filter(|special| special.cost() < general.cost()).unwrap_or(general))
    }
}
