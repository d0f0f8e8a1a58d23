//! All that a config asks to have measured.

use super::counting::Counter;
use super::quantity::Quantity;
use super::state::Probe;
use std::sync::Arc;

#[derive(Default)]
pub struct Plan {
    pub quantities: Vec<Quantity>,
    /// One for each quantity.
    pub probes: Vec<Probe>,
    /// What each clone adds up beside its A_t.
    pub counter: Arc<Counter>,
    /// Whether the config has a `[measure]` or several observables. If not, little time is spent on the lagged slope.
    pub is_asked_for: bool,
    /// Whether the one observable adds 1 at every jump and nothing else, under constant rates.
    pub counts_every_jump: bool,
    /// Whether the kept lines are stored jump by jump.
    pub keeps_jumps: bool,
}
