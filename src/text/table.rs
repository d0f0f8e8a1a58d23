//! Streams the rows of a table of numbers, however it was saved.
//!
//! The separator and the decimal mark are found from the first rows. Whatever comes before the first row that
//! fits is a title, and its last line is the header. After that nothing is passed over but comments, empty rows, and
//! the titles and headers of restarts.

use super::dialect::{self, Dialect, split_all};
use super::ending::{Endings, Verdict};
use super::header::{Header, find_top, later_in_comments, later_in_row};
use super::lines::{Line, Lines};
use super::records::{Record, Splitter};
use super::restart::Restart;
use super::row::Row;
use crate::error::{Error, Result};
use std::io::BufRead;
use std::ops::Range;

/// Lines with content that are read to find the dialect.
const SNIFFED: usize = 200;
/// Of the comments between two rows, the most that are searched for a header.
const MOST_COMMENTS: usize = 10_000;
const MOST_NOTES: usize = 10;

pub struct Rows<'a> {
    lines: Lines<'a>,
    splitter: Splitter,
    dialect: Dialect,
    record: Record,
    /// The comments since the last row.
    comments: Vec<Line>,
    restart: Option<Restart>,
    reordered: Vec<Range<usize>>,
    endings: Endings,
    /// Whether rows may differ in their number of cells.
    ragged: bool,
    /// The usual count of numbers in a row, which a title does not reach.
    numbers_in_a_row: usize,
    /// Lines above the data that were taken for a title or header.
    pub(super) skipped: Vec<Line>,
    /// Whether the reader chose its columns by their names, so that a new name means another column.
    pub(super) by_name: bool,
    /// Whether a last line that was cut short is left out, with a note, and not an error.
    pub(super) drops_cut_line: bool,
    /// Whether the last line is known to be whole, with or without a line ending.
    pub trusts_last_line: bool,
    /// The names of the columns; empty if there are none.
    pub header: Vec<String>,
    /// Whether the header is a comment, which may be mere prose with the right number of words.
    pub header_is_comment: bool,
    /// The usual number of cells in a row.
    pub columns: usize,
    /// The number of rows of a short table; about 200 for a longer one.
    pub rows_seen: usize,
    /// What the user should know about the rows read so far.
    pub notes: Vec<String>,
}

impl<'a> Rows<'a> {
    /// `decimal_comma` settles the decimal mark, which is otherwise found.
    pub fn open(source: impl BufRead + 'a, decimal_comma: Option<bool>) -> Result<Self> {
        let (mut rows, sample) = Self::sniff(source, |sample| dialect::find(sample, decimal_comma))?;
        let records = split_all(&sample, &mut rows.splitter)?;
        let top = find_top(&records, rows.dialect.decimal_comma, &mut rows.splitter)?;
        rows.lines.put_back(sample.into_iter().filter(|line| line.number >= top.first_line));
        (rows.header, rows.header_is_comment) = (top.header.names, top.header.loose);
        (rows.columns, rows.rows_seen, rows.skipped) = (top.columns, top.rows, top.skipped);
        rows.numbers_in_a_row = top.numbers;
        Ok(rows)
    }

    /// For formats that have no title or header, and whose rows may differ in length.
    pub fn open_bare(source: impl BufRead + 'a) -> Result<Self> {
        Self::sniff(source, |sample| dialect::find(sample, None)).map(Self::with_all_lines)
    }

    /// The same, for rows that may hold no numbers.
    pub fn open_with_names(source: impl BufRead + 'a) -> Result<Self> {
        Self::sniff(source, dialect::find_with_names).map(Self::with_all_lines)
    }

    fn with_all_lines((mut rows, sample): (Self, Vec<Line>)) -> Self {
        rows.lines.put_back(sample.into_iter());
        Self { ragged: true, ..rows }
    }

    /// Also returns the lines that were read.
    fn sniff(source: impl BufRead + 'a, find: impl Fn(&[Line]) -> Result<Dialect>) -> Result<(Self, Vec<Line>)> {
        let (mut lines, mut line, mut sample, mut filled) = (Lines::open(source)?, Line::default(), Vec::new(), 0);
        while filled < SNIFFED && lines.read(&mut line)? {
            if line.text.contains('\0') {
                return Err(Error::input("this is not a text file; save it as CSV, plain text or .npy"));
            }
            filled += usize::from(line.has_content());
            sample.push(std::mem::take(&mut line));
        }
        let dialect = find(&sample)?;
        let rows = Self {
            lines,
            splitter: Splitter::new(dialect.separator, dialect.has_thousands),
            dialect,
            record: Record::default(),
            comments: Vec::new(),
            restart: None,
            reordered: Vec::new(),
            endings: Endings::default(),
            ragged: false,
            numbers_in_a_row: 0,
            skipped: Vec::new(),
            by_name: false,
            drops_cut_line: false,
            trusts_last_line: false,
            header: Vec::new(),
            header_is_comment: false,
            columns: 0,
            rows_seen: filled,
            notes: Vec::from_iter(dialect.doubt.map(String::from)),
        };
        Ok((rows, sample))
    }

    pub fn is_blank_separated(&self) -> bool {
        self.dialect.separator == b' '
    }

    /// Whether the commas could as well be decimal marks of one column, or the other way round.
    pub fn has_ambiguous_comma(&self) -> bool {
        self.dialect.ambiguous_comma && self.header.is_empty()
    }

    /// The next row, with its cells in the order of the first header.
    #[inline]
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        if !self.advance()? || !(self.record.line.ended || self.trusts_last_line || self.keeps_last_line()?) {
            return Ok(None);
        }
        let row = self.record.row(self.dialect.decimal_comma);
        self.endings.add(&row);
        let Some(restart) = &self.restart else { return Ok(Some(row)) };
        if row.width() > restart.width || row.width() < restart.width && self.is_blank_separated() {
            return Err(Error::input(format!(
                "line {} has {} values under the header of {} on line {}; correct it, or start it with #",
                row.line,
                row.width(),
                restart.width,
                restart.line
            )));
        }
        restart.reorder(row.spans, &mut self.reordered);
        Ok(Some(Row { spans: &self.reordered, restart: Some(restart), ..row }))
    }

    /// Reads on to the next row of data, and follows the headers on the way.
    fn advance(&mut self) -> Result<bool> {
        let mut end_of_set = None;
        while self.splitter.read(&mut self.lines, &mut self.record)? {
            if self.record.spans.is_empty() {
                if self.record.line.is_comment() && !self.header.is_empty() && self.comments.len() < MOST_COMMENTS {
                    self.comments.push(self.record.line.clone());
                }
                continue;
            }
            if !self.record.is_plainly_data() {
                if self.record.line.text.trim() == "&" {
                    end_of_set = Some(self.record.line.number);
                    continue;
                } else if let Some(header) = later_in_row(&self.record, &self.header, self.dialect.decimal_comma) {
                    self.comments.clear();
                    self.follow(header);
                    continue;
                } else if self.repeats_a_title() {
                    continue;
                }
            }
            if let Some(line) = end_of_set {
                return Err(Error::input(format!("line {line}: `&` starts another data set; give each its own file")));
            }
            if !self.comments.is_empty() {
                let (comments, width) = (std::mem::take(&mut self.comments), self.record.row(false).width());
                if let Some(header) = later_in_comments(&comments, width, &self.header, &mut self.splitter) {
                    self.follow(header);
                }
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Whether the line is one of those above the data again, perhaps with another date or number of the run.
    fn repeats_a_title(&self) -> bool {
        fn words(line: &Line) -> impl Iterator<Item = char> {
            line.text.chars().filter(|c| !c.is_ascii_digit())
        }
        let line = &self.record.line;
        self.skipped.iter().any(|title| words(title).eq(words(line)))
            && line.text.contains(char::is_alphabetic)
            && self.record.row(self.dialect.decimal_comma).count_numbers() < self.numbers_in_a_row
    }

    fn follow(&mut self, header: Header) {
        let (line, restart) = (header.line, Restart::new(header.line, &self.header, &header.names));
        self.endings = Endings::default();
        self.restart = if restart.changes_nothing() {
            None
        } else if header.loose && !self.by_name && restart.keeps_places() {
            self.note(format!("line {line} may be a header with new names; the columns are taken to be the same"));
            None
        } else {
            self.note(format!("line {line} is a header with other columns; they are followed by their names"));
            Some(restart)
        };
    }

    /// For a last line with no line ending.
    #[cold]
    fn keeps_last_line(&mut self) -> Result<bool> {
        let row = self.record.row(self.dialect.decimal_comma);
        let (line, verdict) = (row.line, self.endings.judge(&row, self.ragged));
        let remark = match (verdict, self.drops_cut_line) {
            (Verdict::Whole, _) | (Verdict::Unknown, false) => return Ok(true),
            (Verdict::Cut, false) => {
                return Err(Error::input(format!(
                    "line {line}, the last line, is cut short; write the file again, or end the line if it is whole"
                )));
            }
            (Verdict::Cut | Verdict::LikelyCut, true) => "is cut short and left out; end the line if it is whole",
            (Verdict::Unknown, true) | (Verdict::LikelyCut, false) => "has no line ending, and is taken to be whole",
        };
        self.notes.push(format!("line {line}, the last line, {remark}"));
        Ok(!self.drops_cut_line || verdict == Verdict::Unknown)
    }

    fn note(&mut self, text: String) {
        if self.notes.len() < MOST_NOTES {
            self.notes.push(text);
        }
    }
}
