//! The numbered lines of a text in any encoding, which can be put back to be read again.

use super::decode::{decoding_reader, narrow_text};
use super::signature::refuse_binary;
use crate::error::{Error, Result};
use std::collections::VecDeque;
use std::io::{BufRead, BufReader};

const LONGEST_LINE: usize = 64 << 20;
/// What spreadsheets write for a failed formula. These are gaps in the data, though they look like comments.
const SHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"];
pub const COMMENT_MARKS: [char; 4] = ['#', '%', '!', '@'];

#[derive(Clone, Default)]
pub struct Line {
    pub number: usize,
    pub text: String,
    /// False for a last line with no line ending.
    pub ended: bool,
}

impl Line {
    pub fn is_comment(&self) -> bool {
        let text = self.text.trim_start();
        text.starts_with(COMMENT_MARKS) && !SHEET_ERRORS.iter().any(|error| text.starts_with(error))
            || text.starts_with("//")
    }

    pub fn is_empty(&self) -> bool {
        // A lone `""` is how pandas writes a missing value in a table of one column.
        let is_blank = |c: char| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"' | '\u{1a}' | '\u{feff}');
        self.text.chars().all(is_blank) && self.text.trim() != "\"\"" || self.text.starts_with("```")
    }

    /// A quick test that most rows of data pass.
    pub fn starts_as_number(&self) -> bool {
        matches!(self.text.as_bytes().trim_ascii_start().first(), Some(b'0'..=b'9' | b'-' | b'+' | b'.'))
    }

    #[inline]
    pub fn has_content(&self) -> bool {
        self.text.trim_start_matches('"').starts_with(|c: char| c.is_ascii_alphanumeric())
            || self.starts_as_number()
            || !(self.is_comment() || self.is_empty())
    }
}

pub struct Lines<'a> {
    source: BufReader<Box<dyn std::io::Read + 'a>>,
    count: usize,
    bytes: Vec<u8>,
    returned: VecDeque<Line>,
    /// In a log of LAMMPS: whether a table of thermodynamic output is open. The rest of a log reads as empty lines.
    in_log_table: Option<bool>,
}

impl<'a> Lines<'a> {
    pub fn open(mut source: impl BufRead + 'a) -> Result<Self> {
        refuse_binary(source.fill_buf().map_err(unreadable)?)?;
        Ok(Self::new(Box::new(decoding_reader(source).map_err(unreadable)?), VecDeque::new()))
    }

    /// Lines that were read before.
    pub fn replay(lines: &[Line]) -> Self {
        Self::new(Box::new(std::io::empty()), lines.iter().cloned().collect())
    }

    fn new(source: Box<dyn std::io::Read + 'a>, returned: VecDeque<Line>) -> Self {
        let source = BufReader::with_capacity(1 << 16, source);
        Self { source, count: 0, bytes: Vec::new(), returned, in_log_table: None }
    }

    pub fn put_back(&mut self, lines: impl DoubleEndedIterator<Item = Line>) {
        lines.rev().for_each(|line| self.returned.push_front(line));
    }

    /// Fills `line` with the next one, if there is one. Lines end in LF, CRLF or CR.
    #[inline]
    pub fn read(&mut self, line: &mut Line) -> Result<bool> {
        if self.read_plain(line) { Ok(true) } else { self.read_any(line) }
    }

    /// The quick way, for a line of UTF-8 that lies whole in the buffer and starts as a number does.
    #[inline]
    fn read_plain(&mut self, line: &mut Line) -> bool {
        let buffer = self.source.buffer();
        if !self.returned.is_empty() || self.in_log_table.is_some() || !matches!(buffer.first(), Some(b' '..=b'9')) {
            return false;
        }
        let Some(end) = memchr::memchr2(b'\n', b'\r', buffer) else { return false };
        let ending = match buffer[end..] {
            [b'\n', ..] => 1,
            [b'\r', b'\n', ..] => 2,
            _ => return false,
        };
        let Ok(text) = std::str::from_utf8(&buffer[..end]) else { return false };
        line.text.clear();
        line.text.push_str(text);
        self.source.consume(end + ending);
        self.count += 1;
        (line.number, line.ended) = (self.count, true);
        true
    }

    fn read_any(&mut self, line: &mut Line) -> Result<bool> {
        if let Some(returned) = self.returned.pop_front() {
            *line = returned;
            return Ok(true);
        }
        self.bytes.clear();
        let ended = loop {
            let buffer = self.source.fill_buf().map_err(unreadable)?;
            if buffer.is_empty() && self.bytes.is_empty() {
                return Ok(false);
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let (length, ending) = (end.unwrap_or(buffer.len()), end.map(|end| buffer[end]));
            self.bytes.extend(&buffer[..length]);
            self.source.consume(length + usize::from(end.is_some()));
            if ending == Some(b'\r') && self.source.fill_buf().map_err(unreadable)?.first() == Some(&b'\n') {
                self.source.consume(1);
            }
            if self.bytes.len() > LONGEST_LINE {
                return Err(Error::input(format!("line {} is longer than the limit of 64 MB", self.count + 1)));
            }
            if end.is_some() || length == 0 {
                break end.is_some();
            }
        };
        self.count += 1;
        (line.number, line.ended) = (self.count, ended);
        line.text.clear();
        // Files that were joined keep their byte-order marks.
        let text = narrow_text(self.bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&self.bytes));
        if is_outside_log_tables(&mut self.in_log_table, self.count, &text) {
            return Ok(true);
        }
        line.text.push_str(if ended { &text } else { text.trim_end_matches('\u{1a}') });
        Ok(true)
    }
}

/// Follows a log of LAMMPS, whose tables run from a header with `Step` to the line `Loop time`.
fn is_outside_log_tables(in_table: &mut Option<bool>, number: usize, text: &str) -> bool {
    if number == 1 && text.starts_with("LAMMPS (") || number > 1 && text.starts_with("Loop time of ") {
        *in_table = Some(false);
    } else if *in_table == Some(false) && is_log_header(text) {
        *in_table = Some(true);
    }
    in_table.is_some_and(|inside| !inside || text.starts_with("WARNING"))
}

/// A log also echoes the input, with its comments and what it prints.
fn is_log_header(text: &str) -> bool {
    let is_name = |word: &str| {
        let is_computed = word.get(1..2) == Some("_");
        (word.starts_with(char::is_uppercase) || is_computed) && !word.contains(['#', ':', '"', '\'', '=', ','])
    };
    text.split_whitespace().any(|word| word == "Step") && text.split_whitespace().all(is_name)
}

pub fn unreadable(error: std::io::Error) -> Error {
    Error::input(format!("cannot be read: {error}"))
}
