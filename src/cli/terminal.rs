//! What a command says: results, and beside them progress, notes and warnings.

use crate::control::Observer;
use crate::error::{Error, Result};
use crate::report::{Printed, Style};
use crate::text::format::printable;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::Write;

/// Where that goes.
pub trait Console: Observer {
    fn results(&self, text: &str) -> Result<()>;
    fn remark(&self, line: &str);
}

/// Results go to stdout, and the rest to stderr. The bar is drawn only on a terminal.
pub struct Streams(ProgressBar);

pub fn to_stderr(line: &str) {
    // There is nowhere left to report a failure of this.
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

impl Streams {
    pub fn new(shows_progress: bool) -> Self {
        let bar = if shows_progress { ProgressBar::no_length() } else { ProgressBar::hidden() };
        Self(bar.with_finish(ProgressFinish::AndClear))
    }
}

impl Console for Streams {
    /// A reader that has gone away, such as `head`, is no failure.
    fn results(&self, text: &str) -> Result<()> {
        self.0.finish_and_clear();
        let mut stdout = std::io::stdout().lock();
        match stdout.write_all(printable(text).as_bytes()).and_then(|()| stdout.flush()) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(Error::run(format!("cannot print the results: {error}")))
            }
            _ => Ok(()),
        }
    }

    fn remark(&self, line: &str) {
        self.0.suspend(|| to_stderr(line));
    }
}

impl Observer for Streams {
    fn begin(&self, stage: &str, done: u64, total: u64) {
        let template = if total == 0 { "{msg} {elapsed}" } else { "{msg} [{bar:40}] {percent}%, {eta} left" };
        if let Ok(style) = ProgressStyle::with_template(template) {
            self.0.set_style(style.progress_chars("=> "));
        }
        self.0.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        self.0.reset_eta();
        self.0.set_message(stage.to_string());
    }

    fn advance(&self, ticks: u64) {
        if ticks > 0 && !self.0.is_hidden() {
            self.0.inc(ticks);
        }
    }
}

/// A console, as the flags ask for it.
pub struct Terminal<'a> {
    pub style: Style,
    pub quiet: bool,
    /// False on all ranks but the first.
    pub speaks: bool,
    pub console: &'a dyn Console,
}

impl Terminal<'_> {
    pub fn note(&self, text: &str) {
        if self.speaks && !self.quiet {
            self.console.remark(text);
        }
    }

    pub fn print(&self, printed: &Printed) -> Result<()> {
        if !self.speaks {
            return Ok(());
        }
        self.console.results(&printed.forms()[self.style as usize])?;
        let shown = printed.remarks.iter().filter(|remark| !self.quiet || remark.starts_with("warning"));
        shown.for_each(|remark| self.console.remark(remark));
        Ok(())
    }
}

impl Observer for Terminal<'_> {
    fn begin(&self, stage: &str, done: u64, total: u64) {
        self.console.begin(stage, done, total);
    }

    fn note(&self, text: &str) {
        Self::note(self, &format!("note: {text}"));
    }

    fn advance(&self, ticks: u64) {
        self.console.advance(ticks);
    }
}
