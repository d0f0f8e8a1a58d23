//! Finds the separator and the decimal mark of a table from its first lines.

use super::lines::{Line, Lines};
use super::records::{Record, Splitter};
use crate::error::Result;

/// In order of preference; a space stands for any run of blanks.
const SEPARATORS: [u8; 5] = *b"\t;|, ";

#[derive(Clone, Copy)]
pub struct Dialect {
    pub separator: u8,
    pub decimal_comma: bool,
    /// Whether the commas could as well be decimal marks of one column, or the other way round.
    pub ambiguous_comma: bool,
}

/// All of `sample`, comments included.
pub fn split_all(sample: &[Line], separator: u8) -> Result<Vec<Record>> {
    let (mut lines, mut splitter) = (Lines::replay(sample), Splitter::new(separator));
    let (mut records, mut record) = (Vec::new(), Record::default());
    while splitter.read(&mut lines, &mut record)? {
        records.push(std::mem::take(&mut record));
    }
    Ok(records)
}

fn rows_of(sample: &[Line], separator: u8) -> Result<Vec<Record>> {
    Ok(split_all(sample, separator)?.into_iter().filter(|record| !record.spans.is_empty()).collect())
}

/// The digits that are part of numbers.
fn score(record: &Record, dialect: Dialect) -> usize {
    let row = record.row(dialect.decimal_comma);
    // Blanks also part the digits of a date or a note, so they must explain more to win.
    if dialect.separator == b' ' && row.cells().any(|cell| cell.contains([';', '|'])) {
        return 0;
    }
    row.cells().filter(|cell| row.value(cell).is_some()).flat_map(str::bytes).filter(u8::is_ascii_digit).count()
}

/// Takes the dialect under which the most digits are part of numbers. `decimal_comma` settles the mark.
pub fn find(sample: &[Line], decimal_comma: Option<bool>) -> Result<Dialect> {
    let mut scores = Vec::new();
    for separator in SEPARATORS {
        let rows = rows_of(sample, separator)?;
        let width = commonest(rows.iter().map(|record| record.spans.len()));
        for comma in [false, true].into_iter().filter(|&comma| decimal_comma.is_none_or(|wanted| wanted == comma)) {
            let dialect = Dialect { separator, decimal_comma: comma, ambiguous_comma: false };
            scores.push((rows.iter().map(|record| score(record, dialect)).sum::<usize>(), width, dialect));
        }
    }
    let best = scores.iter().map(|entry| entry.0).max().unwrap_or(0);
    scores.retain(|entry| entry.0 == best);
    // "1,5" is two columns or one. A header or a row with another number of commas tells which.
    let as_columns = scores.iter().find(|(_, width, own)| own.separator == b',' && !own.decimal_comma && *width > 1);
    let as_decimals = scores.iter().find(|(.., own)| own.separator != b',' && own.decimal_comma);
    let (Some(&(.., columns)), Some(&(.., decimals))) = (as_columns, as_decimals) else { return Ok(scores[0].2) };
    let rows = rows_of(sample, b',')?;
    let first = rows.iter().position(|record| record.row(false).count_numbers() == record.spans.len()).unwrap_or(0);
    // A last line that was cut short may have lost its comma.
    let is_even = |record: &Record| record.line.text.contains(',') || first > 0 && !record.line.ended;
    let even = rows.iter().skip(first.saturating_sub(1)).all(is_even);
    Ok(if even { Dialect { ambiguous_comma: first == 0, ..columns } } else { decimals })
}

/// The most frequent count; the largest of equally frequent ones, and 0 for none.
pub fn commonest(counts: impl Iterator<Item = usize>) -> usize {
    let mut counts: Vec<usize> = counts.collect();
    counts.sort_unstable();
    counts.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0])
}
