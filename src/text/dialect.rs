//! Finds the separator and the decimal mark of a table from its first lines.

use super::lines::{Line, Lines};
use super::number::{is_lone_group, parse};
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
    /// Whether `1,250` is over a thousand.
    pub has_thousands: bool,
    /// Which of its two readings was taken, where the file does not settle it.
    pub doubt: Option<&'static str>,
}

/// All of `sample`, comments included.
pub fn split_all(sample: &[Line], splitter: &mut Splitter) -> Result<Vec<Record>> {
    let mut lines = Lines::replay(sample);
    let (mut records, mut record) = (Vec::new(), Record::default());
    while splitter.read(&mut lines, &mut record)? {
        records.push(std::mem::take(&mut record));
    }
    Ok(records)
}

fn rows_of(sample: &[Line], separator: u8) -> Result<Vec<Record>> {
    Ok(split_all(sample, &mut Splitter::new(separator, false))?
        .into_iter()
        .filter(|record| !record.spans.is_empty())
        .collect())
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

/// `decimal_comma` settles the mark.
pub fn find(sample: &[Line], decimal_comma: Option<bool>) -> Result<Dialect> {
    let dialect = by_digits(sample, decimal_comma)?;
    let rows = rows_of(sample, dialect.separator)?;
    let cells = || rows.iter().flat_map(|record| record.row(false).cells().enumerate());
    let is_number = |cell: &str| [false, true].iter().any(|&comma| parse(cell, comma).is_some());
    let with_comma = Vec::from_iter(cells().filter(|own| own.1.contains(',') && is_number(own.1)));
    let lone = Vec::from_iter(with_comma.iter().filter(|own| is_lone_group(own.1)));
    let thousands = Dialect { decimal_comma: false, has_thousands: true, ..dialect };
    let may_be_thousands = with_comma.iter().all(|own| is_lone_group(own.1) || parse(own.1, false).is_some());
    if decimal_comma == Some(false) || decimal_comma.is_none() && may_be_thousands && lone.len() < with_comma.len() {
        return Ok(thousands);
    }
    if decimal_comma.is_some() || lone.is_empty() || !may_be_thousands {
        return Ok(dialect);
    }
    // A program that pads 1,250 with a 0 would have written 980,000, and one that writes points has no decimal comma.
    let beside = || cells().filter(|cell| lone.iter().any(|own| own.0 == cell.0) && cell.1.parse::<f64>().is_ok());
    let is_padded = dialect.separator == b',' || lone.iter().any(|own| own.1.ends_with('0'));
    Ok(match beside().any(|own| is_padded || own.1.contains('.')) {
        true => Dialect {
            doubt: Some("its commas are taken to mark thousands; if they are decimal marks, give --decimal comma"),
            ..thousands
        },
        false if !dialect.decimal_comma => dialect,
        false => Dialect {
            doubt: Some("its commas are taken for decimal marks; if they mark thousands, give --decimal point"),
            ..dialect
        },
    })
}

/// For a table whose first two cells may be names.
pub fn find_with_names(sample: &[Line]) -> Result<Dialect> {
    let dialect = find(sample, None)?;
    let rows = rows_of(sample, dialect.separator)?;
    if commonest(rows.iter().map(|record| record.row(dialect.decimal_comma).count_numbers())) > 1
        && dialect.separator != b' '
    {
        return Ok(dialect);
    }
    for separator in SEPARATORS {
        let rows = rows_of(sample, separator)?;
        // In `0 1 0,5` and in `"Lee, A" "Roy, B"` the comma parts nothing.
        let is_parted = |record: &&Record| {
            let after_name = record.line.text.strip_prefix('"').and_then(|own| own.split_once('"'));
            record.spans.len() > 1
                && (separator == b' '
                    || !after_name.is_some_and(|own| {
                        own.1.starts_with(' ') && !own.1.trim_start_matches(' ').starts_with(char::from(separator))
                    }))
                && !record.row(false).cell(0).split_once(' ').is_some_and(|own| {
                    parse(own.0, false).is_some() && own.1.trim_start().starts_with(char::is_numeric)
                })
        };
        if 2 * rows.iter().filter(is_parted).count() > rows.len() {
            return Ok(Dialect { separator, decimal_comma: dialect.decimal_comma && separator != b',', ..dialect });
        }
    }
    Ok(Dialect { separator: b' ', ..dialect })
}

/// Takes the dialect under which the most digits are part of numbers.
fn by_digits(sample: &[Line], decimal_comma: Option<bool>) -> Result<Dialect> {
    let mut scores = Vec::new();
    for separator in SEPARATORS {
        let rows = rows_of(sample, separator)?;
        let width = commonest(rows.iter().map(|record| record.spans.len()));
        for comma in [false, true].into_iter().filter(|&comma| decimal_comma.is_none_or(|wanted| wanted == comma)) {
            let dialect =
                Dialect { separator, decimal_comma: comma, ambiguous_comma: false, has_thousands: false, doubt: None };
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
