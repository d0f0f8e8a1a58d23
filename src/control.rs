//! What the work is given from outside: its ranks, its time, and an observer of its progress.

use crate::engine::{Alone, Ranks};
use std::time::Instant;

/// Watches the work.
pub trait Observer: Sync {
    fn begin(&self, _stage: &str, _done: u64, _total: u64) {}
    fn advance(&self, _ticks: u64) {}
    /// Hears what a run has chosen for its target.
    fn note(&self, _text: &str) {}
}

pub struct Silent;

impl Observer for Silent {}

#[derive(Clone, Copy)]
pub struct Control<'a> {
    pub ranks: &'a dyn Ranks,
    /// When the work will be asked to stop, for plans to go by.
    pub deadline: Option<Instant>,
    pub observer: &'a dyn Observer,
    /// Whether to spread each population over the ranks even when each could have its own.
    pub spread: bool,
}

impl Control<'_> {
    pub fn stopped(&self) -> bool {
        crate::stop::is_asked()
    }

    /// For work that one rank does by itself, unwatched.
    pub fn alone(&self) -> Self {
        Self { ranks: &Alone, observer: &Silent, spread: false, ..*self }
    }
}
