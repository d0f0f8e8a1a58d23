//! Lines to cells. Quotes are left to the parser of the `csv` crate, so a quoted cell may hold separators, doubled
//! quotes and line endings.

use super::lines::{Line, Lines};
use super::row::Row;
use crate::error::Result;
use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};
use std::ops::Range;

/// A quote that is still open after this many lines is taken for a stray character.
const MOST_LINES_IN_A_CELL: usize = 100;

/// A line and its cells. A comment or an empty line has none.
#[derive(Clone, Default)]
pub struct Record {
    pub line: Line,
    /// The cells of a line that has quotes, end to end; otherwise empty, and the spans lie in the line.
    unquoted: String,
    pub spans: Vec<Range<usize>>,
}

impl Record {
    pub fn row(&self, decimal_comma: bool) -> Row<'_> {
        let text = if self.unquoted.is_empty() { &self.line.text } else { &self.unquoted };
        Row { line: self.line.number, text, spans: &self.spans, decimal_comma, restart: None }
    }

    pub fn names(&self) -> Vec<String> {
        let row = self.row(false);
        row.cells().take(row.width()).map(str::to_string).collect()
    }
}

pub struct Splitter {
    /// A space stands for any run of blanks.
    pub separator: u8,
    parser: Box<Reader>,
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Splitter {
    pub fn new(separator: u8) -> Self {
        let parser = Box::new(ReaderBuilder::new().delimiter(separator).terminator(Terminator::Any(b'\n')).build());
        Self { separator, parser, input: Vec::new(), output: Vec::new() }
    }

    /// Fills `record` from the next line, and from further ones while a quote is open.
    pub fn read(&mut self, lines: &mut Lines, record: &mut Record) -> Result<bool> {
        if !lines.read(&mut record.line)? {
            return Ok(false);
        }
        record.spans.clear();
        record.unquoted.clear();
        if record.line.has_content() && !self.split(record) {
            self.close_quote(lines, record)?;
        }
        Ok(true)
    }

    /// The cells of a text that is no row, such as a comment.
    pub fn names(&mut self, text: &str) -> Vec<String> {
        let mut record = Record { line: Line { text: text.into(), ..Line::default() }, ..Record::default() };
        if !self.split(&mut record) {
            self.split_plain(&mut record);
        }
        record.names()
    }

    fn close_quote(&mut self, lines: &mut Lines, record: &mut Record) -> Result<()> {
        let (first, mut taken, mut next) = (record.line.clone(), Vec::new(), Line::default());
        while taken.len() < MOST_LINES_IN_A_CELL && lines.read(&mut next)? {
            record.line.text.extend(["\n", &next.text]);
            record.line.ended = next.ended;
            if next.text.contains('"') && self.split(record) {
                return Ok(());
            }
            taken.push(next.clone());
        }
        lines.put_back(taken.into_iter());
        record.line = first;
        self.split_plain(record);
        Ok(())
    }

    /// False if a quote stays open.
    fn split(&mut self, record: &mut Record) -> bool {
        if memchr::memchr(b'"', record.line.text.as_bytes()).is_some() {
            return self.split_quoted(record);
        }
        self.split_plain(record);
        true
    }

    /// With no quotes, the cells can stay where they are.
    fn split_plain(&self, record: &mut Record) {
        record.spans.clear();
        record.unquoted.clear();
        let (text, spans) = (record.line.text.as_str(), &mut record.spans);
        let offset = |cell: &str| cell.as_ptr().addr() - text.as_ptr().addr();
        let mut push = |cell: &str| {
            let cell = bare(cell);
            spans.push(offset(cell)..offset(cell) + cell.len());
        };
        match self.separator {
            b' ' if text.is_ascii() => text.split_ascii_whitespace().for_each(push),
            b' ' => text.split_whitespace().for_each(push),
            separator => {
                let mut start = 0;
                for (end, _) in text.bytes().enumerate().filter(|&(_, byte)| byte == separator) {
                    push(&text[start..end]);
                    start = end + 1;
                }
                push(&text[start..]);
            }
        }
    }

    fn split_quoted(&mut self, record: &mut Record) -> bool {
        let blanks = self.separator == b' ';
        let text = if blanks { record.line.text.trim() } else { &record.line.text };
        self.input.clear();
        self.input.extend(text.bytes().map(|byte| if blanks && byte == b'\t' { b' ' } else { byte }).chain([b'\n']));
        self.output.resize(self.input.len(), 0);
        self.parser.reset();
        record.spans.clear();
        // Never empty, so that the spans are known to lie here.
        record.unquoted.replace_range(.., " ");
        let mut rest = &self.input[..];
        loop {
            // The parser sees a quote only at the very start of a cell.
            rest = &rest[rest.iter().take_while(|&&byte| byte == b' ').count()..];
            let (result, read, written) = self.parser.read_field(rest, &mut self.output);
            let ReadFieldResult::Field { record_end } = result else { return false };
            let start = record.unquoted.len();
            record.unquoted.push_str(bare(&String::from_utf8_lossy(&self.output[..written])));
            record.spans.push(start..record.unquoted.len());
            rest = &rest[read..];
            if record_end {
                return true;
            }
        }
    }
}

/// Without the blanks and the quotes around it.
fn bare(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'+'..=b'9', .., b'0'..=b'9'] => cell,
        _ => cell.trim().trim_matches(['"', '\'']).trim(),
    }
}
