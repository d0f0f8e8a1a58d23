//! What every command is given.

use super::terminal::Terminal;
use crate::commands::Stopwatch;
use crate::engine::Ranks;

use crate::control::Control;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

/// The exit status of a run that was stopped and can be resumed.
pub const STOPPED: u8 = 3;

/// What every command gets.
pub struct Context<'a> {
    pub ranks: &'a dyn Ranks,
    pub terminal: Terminal,
    pub stopwatch: Stopwatch,
    pub deadline: Option<Instant>,
    /// Set by a signal. It exists once the command can stop by itself.
    pub interrupted: OnceLock<Arc<AtomicBool>>,
}

impl Context<'_> {
    /// From here on a signal asks for an orderly stop.
    pub fn control(&self) -> Control<'_> {
        use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
        self.interrupted.get_or_init(|| {
            let flag = Arc::new(AtomicBool::new(false));
            // Registering fails only for signals that cannot be caught. SIGXFSZ is caught so that the write fails instead.
            for (signal, flag) in
                [(SIGINT, flag.clone()), (SIGTERM, flag.clone()), (SIGUSR1, flag.clone()), (SIGXFSZ, Arc::default())]
            {
                let _ = signal_hook::flag::register(signal, flag);
            }
            flag
        });
        self.patient()
    }

    /// For work that has nothing to lose, and that a signal may simply end.
    pub fn patient(&self) -> Control<'_> {
        Control { ranks: self.ranks, deadline: self.deadline, observer: &self.terminal, spread: false }
    }
}
