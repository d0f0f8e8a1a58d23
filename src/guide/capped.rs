//! A model of unbounded counts, less the jumps that would take one past a cap, so that its states can be listed.

use crate::error::Result;
use crate::model::StateFunction;
use crate::model::{JumpModel, Model, Transition};
use crate::numeric::random::Stream;
use std::sync::Arc;

pub struct Capped {
    pub model: Arc<dyn Model>,
    pub cap: f64,
}

impl Model for Capped {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        self.model.clone().state_function()
    }

    fn width(&self) -> usize {
        self.model.width()
    }

    fn largest_value(&self) -> Option<u64> {
        self.model.largest_value()
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.model.start(stream, values);
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Capped {
    fn transitions(&self, values: &[f64], _: usize, time: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        self.model.jumps().map_or(Ok(0.0), |jumps| jumps.all_transitions(values, time, visit))
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.model.jumps().map_or(Ok(()), |jumps| jumps.starts(visit))
    }

    fn least_states(&self) -> f64 {
        self.model.jumps().map_or(1.0, JumpModel::least_states)
    }

    fn cap(&self) -> Option<f64> {
        Some(self.cap)
    }
}
