//! The plain kernel, which every jump model gets: it asks the model for the transitions that a jump has changed.

use super::kernel::Kernel;
use super::tree::{Leaves, Stale, Tree};
use crate::error::{Error, Result};
use crate::model::{JumpModel, Model, Transition};
use crate::numeric::random::{Stream, stream};
use crate::tilt::{Local, LogGuide, Tilt};
use smallvec::SmallVec;
use std::sync::Arc;

/// `M` is `dyn Model`, or a family whose transitions are worth inlining.
pub struct Plain<M: ?Sized> {
    model: Arc<M>,
    width: usize,
    tilt: Tilt,
    /// Under a guide a jump changes every rate, so all the model's units make one leaf.
    guide: Option<Arc<dyn LogGuide>>,
    cost: f64,
}

type Changes = SmallVec<[(usize, f64); 4]>;

impl<M: Model + ?Sized> Plain<M> {
    pub fn kernel(model: Arc<M>, k: f64, guide: Option<Arc<dyn LogGuide>>) -> Result<Box<dyn Kernel>> {
        let mut plain = Self { width: model.width(), model, tilt: Tilt::new(k), guide, cost: 30.0 };
        if plain.count() == 1 {
            let (mut state, mut transitions) = (vec![0.0; plain.width + plain.cache_length()], 0.0);
            plain.model.start(&mut stream(&[]), &mut state[..plain.width]);
            plain.fill_cache(&mut state);
            plain.survey(&state, 0, |_, _| {
                transitions += 1.0;
                true
            })?;
            let each = plain.guide.as_ref().map_or(10.0, |guide| 1.5 * (15.0 + guide.cost()[1]));
            plain.cost =
                20.0 + transitions * each + if plain.guide.is_some() { 25.0 } else { 5.0 } * plain.width as f64;
        }
        let width = plain.width;
        Ok(Box::new(Tree::new(plain, width)))
    }

    #[inline(always)]
    fn jumps(&self) -> Result<&dyn JumpModel> {
        self.model.jumps().ok_or_else(|| Error::run("the model does not list its transitions"))
    }

    /// Visits each transition of a leaf with its Ŵ. Once `visit` returns false, the guide is no longer worked out.
    #[inline(always)]
    fn survey(&self, state: &[f64], unit: usize, mut visit: impl FnMut(&Transition, f64) -> bool) -> Result<Local> {
        let ((values, cache), jumps) = (state.split_at(self.width), self.jumps()?);
        match &self.guide {
            None => {
                let visit = |transition: &Transition, rate: f64| _ = visit(transition, rate);
                self.tilt.local(|each| jumps.transitions(values, unit, 0.0, each), |_| None, visit)
            }
            Some(guide) => self.tilt.under_guide(jumps, &**guide, values, cache, visit),
        }
    }
}

impl<M: Model + ?Sized> Leaves for Plain<M> {
    fn count(&self) -> usize {
        self.model.jumps().filter(|_| self.guide.is_none()).map_or(1, JumpModel::units)
    }

    fn cache_length(&self) -> usize {
        self.guide.as_ref().map_or(0, |guide| guide.cache_length())
    }

    fn fill_cache(&self, state: &mut [f64]) {
        let (values, cache) = state.split_at_mut(self.width);
        self.guide.iter().for_each(|guide| guide.fill_cache(values, cache));
    }

    fn log_guide(&self, state: &[f64]) -> Option<f64> {
        self.guide.as_ref().map(|guide| guide.log_guide(&state[..self.width], &state[self.width..]))
    }

    #[inline(always)]
    fn leaf(&self, state: &[f64], unit: usize) -> Result<Local> {
        self.survey(state, unit, |_, _| true)
    }

    #[inline(always)]
    fn jump(&self, state: &mut [f64], unit: usize, mut target: f64, _: &mut Stream, stale: &mut Stale) -> Result<f64> {
        let (mut chosen, mut increment) = (Changes::new(), 0.0);
        self.survey(state, unit, |transition, rate| {
            if target >= 0.0 && rate > 0.0 {
                chosen.clear();
                chosen.extend(transition.changes.iter().copied());
                increment = transition.increment;
            }
            target -= rate;
            target >= 0.0
        })?;
        let ((values, cache), jumps) = (state.split_at_mut(self.width), self.jumps()?);
        self.guide.iter().for_each(|guide| guide.update_cache(values, &chosen, cache));
        for &(place, value) in &chosen {
            values[place] = value;
            if self.guide.is_none() {
                // Neighbouring values have units in common.
                jumps.dependents(place, &mut |unit| {
                    if stale.len() > 16 || !stale.contains(&unit) {
                        stale.push(unit);
                    }
                });
            }
        }
        if self.guide.is_some() {
            stale.push(0);
        }
        Ok(increment)
    }

    fn cost(&self) -> f64 {
        self.cost
    }
}
