//! Lines to cells. Quotes are left to the parser of the `csv` crate, so a quoted cell may hold separators, doubled
//! quotes and line endings.

use super::lines::{Line, Lines};
use super::number::is_lone_group;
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
    #[inline]
    pub fn row(&self, decimal_comma: bool) -> Row<'_> {
        let text = if self.unquoted.is_empty() { &self.line.text } else { &self.unquoted };
        Row { line: self.line.number, text, spans: &self.spans, decimal_comma, restart: None }
    }

    /// A quick test that most rows of data pass, and hardly any header: it starts as a number does, or its last
    /// cell is a number with decimals.
    pub fn is_plainly_data(&self) -> bool {
        let last = || self.row(false).cells().next_back().unwrap_or_default().as_bytes();
        self.line.starts_as_number()
            || matches!(
                last(),
                [b'0'..=b'9', b'.', .., b'0'..=b'9'] | [b'-' | b'0'..=b'9', b'0'..=b'9', b'.', .., b'0'..=b'9']
            )
    }

    fn join_groups(&mut self) {
        let (mut text, mut spans) = (String::new(), Vec::new());
        for cell in self.row(false).cells() {
            let start = text.len();
            text.extend(cell.chars().filter(|&own| own != ',' || !is_lone_group(cell)));
            spans.push(start..text.len());
        }
        (self.unquoted, self.spans) = (text, spans);
    }

    pub fn names(&self) -> Vec<String> {
        let row = self.row(false);
        row.cells().take(row.width()).map(str::to_string).collect()
    }
}

pub struct Splitter {
    /// A space stands for any run of blanks.
    pub separator: u8,
    has_thousands: bool,
    parser: Box<Reader>,
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Splitter {
    pub fn new(separator: u8, has_thousands: bool) -> Self {
        let parser = Box::new(ReaderBuilder::new().delimiter(separator).terminator(Terminator::Any(b'\n')).build());
        Self { separator, has_thousands, parser, input: Vec::new(), output: Vec::new() }
    }

    /// Fills `record` from the next line, and from further ones while a quote is open.
    #[inline]
    pub fn read(&mut self, lines: &mut Lines, record: &mut Record) -> Result<bool> {
        if !lines.read(&mut record.line)? {
            return Ok(false);
        }
        record.spans.clear();
        record.unquoted.clear();
        if record.line.has_content() && !self.split(record) {
            self.close_quote(lines, record)?;
        }
        if self.has_thousands && record.row(false).cells().any(is_lone_group) {
            record.join_groups();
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

    #[cold]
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
        self.split_plain(record) || self.split_quoted(record)
    }

    /// Cuts at every separator, which leaves the cells where they are and is twice as fast as the parser. Returns
    /// whether that was right: whether each quote is one of a pair around a whole cell.
    fn split_plain(&self, record: &mut Record) -> bool {
        record.spans.clear();
        record.unquoted.clear();
        let (text, spans) = (record.line.text.as_str(), &mut record.spans);
        let (mut quotes, mut paired) = (0, 0);
        let mut push = |cell: &str| {
            let cell = match cell.as_bytes() {
                [b'+'..=b'z', .., b'0'..=b'z'] => cell,
                bytes => {
                    paired += if matches!(bytes, [b'"', .., b'"']) { 2 } else { 0 };
                    bare(cell)
                }
            };
            let start = cell.as_ptr().addr() - text.as_ptr().addr();
            spans.push(start..start + cell.len());
        };
        if self.separator == b' ' {
            quotes = text.bytes().filter(|&byte| byte == b'"').count();
            if text.is_ascii() {
                text.split_ascii_whitespace().for_each(push)
            } else {
                text.split_whitespace().for_each(push)
            }
        } else {
            let mut start = 0;
            for (end, byte) in text.bytes().enumerate() {
                quotes += usize::from(byte == b'"');
                if byte == self.separator {
                    push(&text[start..end]);
                    start = end + 1;
                }
            }
            push(&text[start..]);
        }
        quotes == paired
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
        [b'"', b'+'..=b'z', .., b'0'..=b'z', b'"'] => &cell[1..cell.len() - 1],
        _ => cell.trim().trim_matches(['"', '\'']).trim(),
    }
}
