//! The jumps of all clones since the last sample. A clone and its copies share the entries of their common past.

use serde::{Deserialize, Serialize};
use std::sync::{Mutex, PoisonError};

/// One value that a jump has changed.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Change {
    pub time: f64,
    pub place: usize,
    pub before: f64,
    pub after: f64,
}

/// An entry is known by its number from 1, and holds the number of the one before it in its line, or 0.
#[derive(Default)]
pub struct Journal(Mutex<Vec<(u64, Change)>>);

impl Journal {
    /// Lends a function that adds a change to the line with this last entry.
    pub fn pen(&self) -> impl FnMut(&mut u64, Change) {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        move |last, change| {
            entries.push((*last, change));
            *last = entries.len() as u64;
        }
    }

    /// The lines that end in these entries, each from its start. All entries are then forgotten.
    pub fn take(&self, lasts: impl Iterator<Item = u64>) -> Vec<Vec<Change>> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = |number: u64| entries.get((number as usize).checked_sub(1)?).copied();
        let line = |last: u64| {
            let mut changes: Vec<Change> =
                std::iter::successors(entry(last), |own| entry(own.0)).map(|own| own.1).collect();
            changes.reverse();
            changes
        };
        let lines = lasts.map(line).collect();
        entries.clear();
        lines
    }
}
