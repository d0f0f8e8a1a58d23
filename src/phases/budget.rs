//! The work that a search has left. It is counted in nominal nanoseconds and not timed, so that runs repeat.

use std::cell::Cell;

pub struct Budget(Cell<f64>);

impl Budget {
    pub fn new(work: f64) -> Self {
        Self(Cell::new(work))
    }

    /// Nothing is left once a stop is overdue.
    pub fn left(&self) -> f64 {
        if crate::stop::check().is_ok() { self.0.get().max(0.0) } else { 0.0 }
    }

    pub fn spend(&self, work: f64) {
        self.0.set(self.0.get() - work);
    }
}
