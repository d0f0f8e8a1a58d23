//! Results to stdout; progress, notes and warnings to stderr.

use crate::control::Observer;
use crate::error::{Error, Result};
use crate::report::{Printed, Style};
use crate::text::format::printable;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::Write;

pub struct Terminal {
    pub style: Style,
    quiet: bool,
    /// False on all ranks but the first.
    speaks: bool,
    /// Draws only on a terminal.
    bar: ProgressBar,
}

/// A reader that has gone away, such as `head`, is no failure.
pub fn to_stdout(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(printable(text).as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::run(format!("cannot print the results: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn to_stderr(line: &str) {
    // There is nowhere left to report a failure of this.
    let _ = writeln!(std::io::stderr(), "{}", printable(line));
}

impl Terminal {
    pub fn new((json, csv): (bool, bool), quiet: bool, speaks: bool) -> Self {
        let style = match (json, csv) {
            (true, _) => Style::Json,
            (_, true) => Style::Csv,
            _ => Style::Table,
        };
        let bar = if quiet || !speaks { ProgressBar::hidden() } else { ProgressBar::no_length() };
        Self { style, quiet, speaks, bar: bar.with_finish(ProgressFinish::AndClear) }
    }

    pub fn note(&self, text: &str) {
        if self.speaks && !self.quiet {
            self.bar.suspend(|| to_stderr(text));
        }
    }

    pub fn print(&self, printed: &Printed) -> Result<()> {
        if !self.speaks {
            return Ok(());
        }
        self.bar.finish_and_clear();
        to_stdout(&printed.forms()[self.style as usize])?;
        printed
            .remarks
            .iter()
            .filter(|remark| !self.quiet || remark.starts_with("warning"))
            .for_each(|remark| to_stderr(remark));
        Ok(())
    }
}

impl Observer for Terminal {
    fn begin(&self, stage: &str, done: u64, total: u64) {
        let template = if total == 0 { "{msg} {elapsed}" } else { "{msg} [{bar:40}] {percent}%, {eta} left" };
        if let Ok(style) = ProgressStyle::with_template(template) {
            self.bar.set_style(style.progress_chars("=> "));
        }
        self.bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        self.bar.reset_eta();
        self.bar.set_message(stage.to_string());
    }

    fn note(&self, text: &str) {
        Self::note(self, &format!("note: {text}"));
    }

    fn advance(&self, ticks: u64) {
        if ticks > 0 && !self.bar.is_hidden() {
            self.bar.inc(ticks);
        }
    }
}
