//! All that the paths of one question share: how they move, where they end, and their score.

use super::committor::Committor;
use crate::config::event::{Limit, Reach};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::kernels::Stepper;
use crate::model::region::Region;
use crate::model::{Model, Packing};
use crate::text::format::grouped;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;

/// Moves after which a path with no deadline is taken never to end; more for a model of over 100 values.
const PATIENCE: f64 = 2e7;

/// Where the cycles of a mean time begin and end.
#[derive(Clone)]
pub enum Home {
    /// One state, packed. A cycle ends at the next visit.
    State(Vec<u64>),
    /// A cycle ends at a margin of at most `low`, once that has been above `high` or `moves` have been made.
    Band { low: f64, high: f64, moves: u32 },
}

pub struct Course<'a> {
    pub model: &'a Arc<dyn Model>,
    /// On a whole list, a state is its number there.
    pub stepper: Stepper,
    pub packing: Packing,
    /// The target, and then `before` if there is one.
    pub regions: Vec<&'a Region>,
    /// For a diffusion, the variance that each region's margin gains in unit time.
    pub spreads: Vec<Expr>,
    /// Infinite if there is none.
    pub deadline: f64,
    pub home: Option<Home>,
    /// The score; without it, that is the target's margin.
    pub committor: Option<Committor>,
    pub patience: u64,
    /// Whether a path that gets to the target goes on to the end of its cycle, and counts by its time in the target.
    pub lingers: bool,
    /// The moves that all paths together may still make.
    pub allowance: AtomicI64,
    pub control: &'a Control<'a>,
}

impl<'a> Course<'a> {
    pub fn new(reach: &'a Reach, limit: &'a Limit, control: &'a Control<'a>) -> Result<Self> {
        let (model, mut regions) = (&reach.model, vec![&reach.target]);
        if let Limit::Before(before, _) = limit {
            regions.push(before);
        }
        let deadline = limit.time().unwrap_or(f64::INFINITY);
        let spread = |region: &&Region| {
            let (diffusion, difference) = (model.diffusion()?, region.difference()?);
            // A share of the time does not change with a visit that is too short to be seen.
            (!matches!(limit, Limit::Stationary)).then(|| diffusion.spread_along(|slot| difference.derivative(slot)))
        };
        let patience =
            if deadline.is_finite() { f64::INFINITY } else { PATIENCE * (model.width() as f64 / 100.0).max(1.0) };
        Ok(Self {
            model,
            stepper: Stepper::new(model)?,
            packing: Packing::of(&**model),
            spreads: regions.iter().filter_map(spread).collect(),
            regions,
            deadline,
            home: None,
            committor: None,
            patience: patience as u64,
            lingers: false,
            allowance: i64::MAX.into(),
            control,
        })
    }

    pub fn score_by(&mut self, committor: Committor) -> Result<()> {
        if committor.is_whole {
            self.stepper = Stepper::of_graph(&committor.listing.graph)?;
        }
        self.committor = Some(committor);
        Ok(())
    }

    /// The committor, if paths move on its list and not by the model's own kernel.
    #[inline]
    pub fn whole_list(&self) -> Option<&Committor> {
        self.committor.as_ref().filter(|committor| committor.is_whole)
    }

    /// If home is one state.
    pub fn home_values(&self) -> Option<Vec<f64>> {
        let Some(Home::State(row)) = &self.home else { return None };
        Some((0..self.packing.width).map(|place| self.packing.get(row, place)).collect())
    }

    /// For a path that has outlasted the patience.
    #[cold]
    pub fn endless(&self) -> Error {
        let (moves, text) = (grouped(self.patience as f64), &self.regions[0].text);
        let (end, advice) = match (&self.home, self.regions.get(1)) {
            (_, Some(before)) => (format!(" or `{}`", before.text), "ask for the chance by a `time` in its place"),
            (Some(_), _) => (" or coming back".into(), "it may be caught in a second basin, so ask for each leg apart"),
            (None, _) => (String::new(), "ask for the chance by a `time`, or remove method = \"direct\""),
        };
        Error::run(format!(
            "a path made {moves} moves without getting to `{text}`{end}; {advice}, or try `fkclone exact`"
        ))
    }

    pub fn words(&self) -> usize {
        self.stepper.encoding().words()
    }
}
