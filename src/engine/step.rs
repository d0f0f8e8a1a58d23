//! Hands a population to its scheme.

use super::population::{Dynamics, Population};
use super::scheme::Selection;
use super::{at_intervals, cloning, mean_field, resample};
use crate::error::Result;

impl Population {
    /// Advances by a bounded amount of work, at most to the time `until`.
    pub fn step(&mut self, dynamics: &Dynamics, until: f64) -> Result<()> {
        match dynamics.scheme.selection {
            selection
                if selection.is_event_driven() && (dynamics.model.period().is_some() || self.clones.carried > 0) =>
            {
                at_intervals::step(self, dynamics, until)
            }
            Selection::MeanField => mean_field::step(self, dynamics, until),
            Selection::Cloning => cloning::step(self, dynamics, until),
            Selection::Resample | Selection::None => resample::step(self, dynamics, until),
        }
    }
}
