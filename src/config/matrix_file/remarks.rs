//! What a reader has to say about a file that it accepts.

use crate::error::{Error, Result};

#[derive(Default)]
pub struct Remarks {
    pub notes: Vec<String>,
    /// Whether the file comes from a result file.
    pub stored: bool,
}

impl Remarks {
    pub fn note(&mut self, text: impl Into<String>) {
        self.notes.push(text.into());
    }

    /// Refuses a file that can be read but is likely wrong. A run that has begun with it may go on.
    pub fn doubt(&self, text: impl Into<String>) -> Result<()> {
        if self.stored { Ok(()) } else { Err(Error::input(text)) }
    }
}
