//! Streams the rows of a table of numbers, however it was saved.
//!
//! The separator and the decimal mark are found from the first rows. Whatever comes before the first row that
//! fits is a title, and its last line is the header. After that nothing but comments and empty rows is passed over.

use super::decode::{decoding_reader, narrow_text};
use crate::error::{Error, Result};
use std::collections::VecDeque;
use std::io::{BufRead, BufReader};

/// Lines with content that are read to find the dialect.
const SNIFFED: usize = 200;
const LONGEST_LINE: usize = 64 << 20;
/// In order of preference; a space stands for any run of blanks.
const SEPARATORS: [char; 5] = ['\t', ';', '|', ',', ' '];

/// A line with content.
pub struct Row<'a> {
    pub line: usize,
    text: &'a str,
    separator: char,
    decimal_comma: bool,
}

impl<'a> Row<'a> {
    /// The cells, without their quotes and the blanks around them.
    pub fn cells(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let (separator, mut quoted) = (self.separator, false);
        let ends_cell = move |c: char| {
            quoted ^= c == '"';
            !quoted && if separator == ' ' { c.is_whitespace() } else { c == separator }
        };
        let cells = self.text.split(ends_cell).filter(move |cell| separator != ' ' || !cell.is_empty());
        cells.map(|cell| cell.trim().trim_matches(['"', '\'']).trim())
    }

    pub fn is_blank_separated(&self) -> bool {
        self.separator == ' '
    }

    /// The finite number in `cell`, if it holds one.
    pub fn value(&self, cell: &str) -> Option<f64> {
        let plain = if self.decimal_comma && cell.contains('.') { None } else { cell.parse::<f64>().ok() };
        plain.or_else(|| unusual_number(cell, self.decimal_comma)).filter(|value| value.is_finite())
    }

    /// The number in `cell`, or an error that gives its line and its column, counted from 0 here.
    pub fn number(&self, cell: &str, column: usize) -> Result<f64> {
        self.value(cell).ok_or_else(|| {
            let shown: String = cell.chars().take(40).collect();
            let fault = match unusual_number(cell, !self.decimal_comma) {
                _ if cell.is_empty() => "the value is missing; fill the gap or remove the row".into(),
                Some(_) => format!("`{shown}` has another decimal mark than the first rows; use one mark throughout"),
                None => format!("`{shown}` is not a finite number; correct it, or start the line with # to skip it"),
            };
            Error::input(format!("line {}, column {}: {fault}", self.line, column + 1))
        })
    }
}

/// Decimal commas, Fortran's exponents (`1.0D-3`, `1.0-100`), the typographic minus, and grouped digits.
fn unusual_number(cell: &str, decimal_comma: bool) -> Option<f64> {
    let (mark, grouping) = if decimal_comma { (',', '.') } else { ('.', ',') };
    let cell = cell.replace('−', "-").replace(['d', 'D'], "e");
    let (whole, fraction) = cell.split_at(cell.find(mark).unwrap_or(cell.len()));
    let groups: Vec<&str> = whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    // A lone "1,234" could be either; only a decimal mark after it, or a second group, settles that.
    let ambiguous = groups.len() == 2 && fraction.is_empty() && whole.contains(grouping);
    if ambiguous || groups[1..].iter().any(|group| group.len() != 3) || fraction.contains(grouping) {
        return None;
    }
    let mut text = groups.concat() + &fraction.replacen(mark, ".", 1);
    if let Some(sign) = text.rfind(['+', '-']).filter(|&at| at > 0 && text.len() - at == 4 && !fraction.is_empty())
        && text.as_bytes()[sign - 1].is_ascii_digit()
    {
        text.insert(sign, 'e');
    }
    text.parse().ok().filter(|value: &f64| value.is_finite())
}

pub struct Rows<'a> {
    source: Box<dyn BufRead + 'a>,
    lines_read: usize,
    bytes: Vec<u8>,
    text: String,
    /// Lines that were read to find the dialect and are not yet handed out.
    held: VecDeque<(usize, String)>,
    separator: char,
    decimal_comma: bool,
    /// The names of the columns; empty if there are none.
    pub header: Vec<String>,
    /// The usual number of cells in a row.
    pub columns: usize,
    /// Lines above the data that were taken for a title or header.
    pub skipped: Vec<(usize, String)>,
    /// Whether the commas could as well be decimal marks of one column, or the other way round.
    pub ambiguous_comma: bool,
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(['#', '%', '!', '@']) && !line.trim_start().starts_with("#N/A")
        || line.trim_start().starts_with("//")
}

fn is_empty(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '\u{1a}' | '\u{feff}'))
}

impl<'a> Rows<'a> {
    /// `decimal_comma` settles the decimal mark, which is otherwise found.
    pub fn open(source: impl BufRead + 'a, decimal_comma: Option<bool>) -> Result<Self> {
        let (mut rows, comments) = Self::sniff(source, decimal_comma)?;
        rows.find_header(&comments)?;
        Ok(rows)
    }

    /// For formats that have no title or header.
    pub fn open_bare(source: impl BufRead + 'a) -> Result<Self> {
        Ok(Self::sniff(source, None)?.0)
    }

    /// Also returns the comments among the first lines.
    fn sniff(source: impl BufRead + 'a, decimal_comma: Option<bool>) -> Result<(Self, Vec<(usize, String)>)> {
        let source = Box::new(BufReader::with_capacity(1 << 16, decoding_reader(source).map_err(unreadable)?));
        let (bytes, text, held, header, skipped) = Default::default();
        let mut rows = Self {
            source,
            lines_read: 0,
            bytes,
            text,
            held,
            separator: ' ',
            decimal_comma: false,
            header,
            columns: 0,
            skipped,
            ambiguous_comma: false,
        };
        let mut comments = Vec::new();
        while rows.held.len() < SNIFFED && rows.read_line()? {
            if rows.text.contains('\0') {
                return Err(Error::input("this is not a text file; save it as CSV or plain text"));
            } else if is_comment(&rows.text) {
                comments.push((rows.lines_read, rows.text.clone()));
            } else if !is_empty(&rows.text) {
                rows.held.push_back((rows.lines_read, rows.text.clone()));
            }
        }
        rows.find_dialect(decimal_comma);
        Ok((rows, comments))
    }

    fn row<'t>(&self, line: usize, text: &'t str) -> Row<'t> {
        Row { line, text, separator: self.separator, decimal_comma: self.decimal_comma }
    }

    fn numbers_in(&self, text: &str) -> usize {
        let row = self.row(0, text);
        row.cells().filter(|cell| row.value(cell).is_some()).count()
    }

    /// Takes the dialect under which the most characters are part of numbers.
    fn find_dialect(&mut self, decimal_comma: Option<bool>) {
        let mut scores = Vec::new();
        for (separator, comma) in SEPARATORS.into_iter().flat_map(|separator| [(separator, false), (separator, true)]) {
            (self.separator, self.decimal_comma) = (separator, comma);
            let score = |text: &str| -> usize {
                let row = self.row(0, text);
                let digits = |cell: &str| cell.bytes().filter(u8::is_ascii_digit).count();
                let numbers: Vec<&str> = row.cells().filter(|cell| row.value(cell).is_some()).collect();
                // Blanks also part the digits of a date or a note, so they must explain more to win.
                numbers.into_iter().map(digits).sum::<usize>()
                    * if separator == ' ' && row.cells().any(|cell| cell.contains([';', '|'])) { 0 } else { 1 }
            };
            let widths = self.held.iter().map(|(_, text)| self.row(0, text).cells().count());
            if decimal_comma.is_none_or(|wanted| wanted == comma) {
                scores.push((
                    self.held.iter().map(|(_, text)| score(text)).sum::<usize>(),
                    commonest(widths),
                    separator,
                    comma,
                ));
            }
        }
        let best = scores.iter().map(|entry| entry.0).max().unwrap_or(0);
        scores.retain(|entry| entry.0 == best);
        // "1,5" is two columns or one. A header or a row with another number of commas tells which.
        let as_columns = scores.iter().copied().find(|entry| entry.2 == ',' && !entry.3 && entry.1 > 1);
        let as_decimals = scores.iter().copied().find(|entry| entry.2 != ',' && entry.3);
        let chosen = match (as_columns, as_decimals) {
            (Some(columns), Some(decimals)) => {
                (self.separator, self.decimal_comma) = (',', false);
                let is_data = |text: &str| self.numbers_in(text) == self.row(0, text).cells().count();
                let first = self.held.iter().position(|(_, text)| is_data(text)).unwrap_or(0);
                let even = self.held.iter().skip(first.saturating_sub(1)).all(|(_, text)| text.contains(','));
                self.ambiguous_comma = even && first == 0;
                Some(if even { columns } else { decimals })
            }
            _ => scores.first().copied(),
        };
        (_, self.columns, self.separator, self.decimal_comma) = chosen.unwrap_or((0, 1, ' ', false));
    }

    fn find_header(&mut self, comments: &[(usize, String)]) -> Result<()> {
        let counts: Vec<usize> = self.held.iter().map(|(_, text)| self.numbers_in(text)).collect();
        let usual = commonest(counts.iter().copied().filter(|&count| count > 0));
        let mut first = counts
            .iter()
            .position(|&count| count >= usual.max(1))
            .ok_or_else(|| Error::input("it holds no numbers"))?;
        // Rows just above with a gap or a word in place of a number are damaged data, not a title.
        let damaged = |at: usize| {
            let (text, below) = (&self.held[at].1, self.row(0, &self.held[first].1));
            let row = self.row(0, text);
            let is_gap = |cell: &str| {
                ["nan", "na", "n/a", "#n/a", "null", "inf", "-inf", "-", "?"].contains(&cell.to_lowercase().as_str())
            };
            let aligned = row
                .cells()
                .zip(below.cells())
                .any(|(own, other)| row.value(own).is_some() && below.value(other).is_some());
            let whole = row.cells().count() == below.cells().count()
                && row.cells().filter(|cell| !cell.is_empty()).count() <= 2 * counts[at] + 1;
            row.cells().any(is_gap) || aligned && whole
        };
        first -= (0..first).rev().take_while(|&at| damaged(at)).count();
        let first_line = self.held[first].0;
        self.skipped = self.held.drain(..first).collect();
        // NumPy writes its header as a comment.
        let commented = comments
            .iter()
            .rfind(|(line, _)| *line < first_line)
            .map(|(_, text)| text.trim_start_matches(['#', '%', '!', '@', '/', ' ']));
        let names = |text: &str| -> Vec<String> { self.row(0, text).cells().map(str::to_string).collect() };
        let mut candidates = self.skipped.iter().rev().map(|(_, text)| names(text)).chain(commented.map(names));
        let named = |cells: &[String]| cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let filled = named(&names(&self.held[0].1));
        self.header =
            candidates.find(|cells| (filled..=self.columns.max(filled)).contains(&named(cells))).unwrap_or_default();
        Ok(())
    }

    /// Reads the next line into `text`. Lines end in LF, CRLF or CR.
    fn read_line(&mut self) -> Result<bool> {
        self.bytes.clear();
        loop {
            let buffer = self.source.fill_buf().map_err(unreadable)?;
            if buffer.is_empty() && self.bytes.is_empty() {
                return Ok(false);
            }
            let end = buffer.iter().position(|&byte| byte == b'\n' || byte == b'\r');
            let (length, ending) = (end.unwrap_or(buffer.len()), end.map(|end| buffer[end]));
            self.bytes.extend(&buffer[..length]);
            self.source.consume(length + usize::from(end.is_some()));
            if ending == Some(b'\r') && self.source.fill_buf().map_err(unreadable)?.first() == Some(&b'\n') {
                self.source.consume(1);
            }
            if self.bytes.len() > LONGEST_LINE {
                return Err(Error::input(format!("line {} is longer than the limit of 64 MB", self.lines_read + 1)));
            }
            if end.is_some() || length == 0 {
                self.lines_read += 1;
                self.text.clear();
                self.text.push_str(narrow_text(&self.bytes).trim_end_matches('\u{1a}'));
                return Ok(true);
            }
        }
    }

    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        if let Some((line, text)) = self.held.pop_front() {
            self.text = text;
            return Ok(Some(self.row(line, &self.text)));
        }
        while self.read_line()? {
            if self.text.starts_with(|c: char| c.is_ascii_digit()) || !(is_comment(&self.text) || is_empty(&self.text))
            {
                return Ok(Some(self.row(self.lines_read, &self.text)));
            }
        }
        Ok(None)
    }
}

fn unreadable(error: std::io::Error) -> Error {
    Error::input(format!("cannot be read: {error}"))
}

/// The most frequent count; the largest of equally frequent ones, and 0 for none.
fn commonest(counts: impl Iterator<Item = usize>) -> usize {
    let mut counts: Vec<usize> = counts.collect();
    counts.sort_unstable();
    counts.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0])
}
