//! What every command is given.

use super::terminal::{Console, Terminal};
use crate::commands::Stopwatch;
use crate::config::Program;
use crate::engine::Ranks;

use crate::control::Control;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

/// The exit status of a run that was stopped and can be resumed.
pub const STOPPED: u8 = 3;

/// A program that runs commands within its own process. It keeps the signals, and what is printed.
pub struct Host<'a> {
    /// The text that the config `-` stands for.
    pub config: &'a str,
    pub program: &'a Program,
    pub console: &'a dyn Console,
    /// Called often, on the thread that began the command.
    pub is_interrupted: &'a (dyn Fn() -> bool + Sync),
}

/// What every command gets.
pub struct Context<'a> {
    pub ranks: &'a dyn Ranks,
    pub terminal: Terminal<'a>,
    pub host: Option<&'a Host<'a>>,
    pub stopwatch: Stopwatch,
    pub deadline: Option<Instant>,
    /// Set by a signal. It exists once the command can stop by itself.
    pub interrupted: OnceLock<Arc<AtomicBool>>,
}

impl Context<'_> {
    /// From here on a signal asks for an orderly stop.
    pub fn control(&self) -> Control<'_> {
        use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
        if self.host.is_some() {
            return self.patient();
        }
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

    pub fn program(&self) -> Program {
        self.host.map(|host| host.program.clone()).unwrap_or_default()
    }

    /// For work that has nothing to lose, and that a signal may simply end.
    pub fn patient(&self) -> Control<'_> {
        Control { ranks: self.ranks, deadline: self.deadline, observer: &self.terminal, spread: false }
    }
}
