//! What every command is given.

use super::terminal::Terminal;
use crate::commands::Stopwatch;
use crate::engine::Ranks;
use crate::error::Result;
use crate::study::Control;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The exit status of a run that was stopped and can be resumed.
pub const STOPPED: u8 = 3;

/// What every command gets.
pub struct Context<'a> {
    pub ranks: &'a dyn Ranks,
    pub terminal: Terminal,
    pub stopwatch: Stopwatch,
    pub interrupted: OnceLock<Arc<AtomicBool>>,
}

impl Context<'_> {
    /// From here on a signal asks for an orderly stop.
    pub fn control(&self, limits: &Limits) -> Control<'_> {
        use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
        let interrupted = self.interrupted.get_or_init(|| {
            let flag = Arc::new(AtomicBool::new(false));
            // Registering fails only for signals that cannot be caught. SIGXFSZ is caught so that the write fails instead.
            for (signal, flag) in
                [(SIGINT, flag.clone()), (SIGTERM, flag.clone()), (SIGUSR1, flag.clone()), (SIGXFSZ, Arc::default())]
            {
                let _ = signal_hook::flag::register(signal, flag);
            }
            flag
        });
        let deadline = limits.max_wall.and_then(|wall| self.stopwatch.wall.checked_add(wall));
        Control { ranks: self.ranks, interrupted, deadline, observer: &self.terminal, spread: false }
    }
}

#[derive(clap::Args, Default)]
pub struct Limits {
    /// Stop after this long, with what there is
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub max_wall: Option<Duration>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds that is not negative")
}
