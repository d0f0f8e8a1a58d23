//! All that a config asks to have measured.

use super::counting::Counter;
use super::quantity::Quantity;
use super::state::Probe;
use super::symmetry::Symmetries;
use crate::model::Model;
use std::sync::{Arc, OnceLock};

#[derive(Default)]
pub struct Plan {
    pub quantities: Vec<Quantity>,
    /// One for each quantity.
    pub probes: Vec<Probe>,
    /// What each clone adds up beside its A_t.
    pub counter: Arc<Counter>,
    /// Whether the config has a `[measure]` or several observables. If not, little time is spent on the lagged slope.
    pub is_asked_for: bool,
    /// Whether a measure has a target, so that reading states is what the run is for.
    pub aims_at_states: bool,
    /// Whether the one observable adds 1 at every jump and nothing else, under constant rates.
    pub counts_every_jump: bool,
    /// Whether the kept lines are stored jump by jump.
    pub keeps_jumps: bool,
    /// Found when a run first needs them.
    pub symmetries: OnceLock<Symmetries>,
}

impl Plan {
    /// Those of `model` that the measures are averaged over; `None` if there are none.
    pub fn symmetries(&self, model: &Arc<dyn Model>) -> Option<&Symmetries> {
        let found = (!self.quantities.is_empty()).then(|| self.symmetries.get_or_init(|| Symmetries::of(model)));
        found.filter(|found| found.count() > 1)
    }
}
