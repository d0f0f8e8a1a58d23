//! One column of a table of numbers.

use crate::error::{Error, Result};
use crate::text::{Rows, suggest};
use std::io::BufRead;

/// A series is held in memory, at 8 bytes a row.
pub const MOST_ROWS: usize = 1_000_000_000;

type NumberedLine = (usize, String);

/// `column` is a name in any letter case, or a number from 1. Also returns the lines above the data that were skipped.
pub fn read_column(
    source: impl BufRead,
    column: Option<&str>,
    decimal_comma: Option<bool>,
) -> Result<(Vec<f64>, Vec<NumberedLine>)> {
    let mut rows = Rows::open(source, decimal_comma)?;
    let names = || rows.header.iter().map(String::as_str).filter(|name| !name.is_empty());
    let place = match column.map(str::trim) {
        None if rows.ambiguous_comma => {
            return Err(Error::input(
                "its commas may part columns or be decimal marks; choose a --column, or give --decimal comma",
            ));
        }
        None if rows.columns > 1 => {
            let choices =
                if rows.header.is_empty() { String::new() } else { format!(", or a name; {}", suggest("", names())) };
            return Err(Error::input(format!(
                "it has {} columns; give --column with a number from 1{choices}",
                rows.columns
            )));
        }
        None => 0,
        Some(wanted) => {
            let named = |same: &dyn Fn(&str) -> bool| {
                (0..rows.header.len()).filter(|&place| same(&rows.header[place])).collect::<Vec<_>>()
            };
            let exact = named(&|name| name == wanted);
            let found =
                if exact.is_empty() { named(&|name| name.to_lowercase() == wanted.to_lowercase()) } else { exact };
            match (&found[..], wanted.parse::<usize>()) {
                (&[place], _) => place,
                (&[first, second, ..], _) => {
                    return Err(Error::input(format!(
                        "columns {} and {} are both called `{wanted}`; give a number",
                        first + 1,
                        second + 1
                    )));
                }
                (_, Ok(number)) if (1..=rows.columns).contains(&number) => number - 1,
                (_, Ok(number)) => {
                    return Err(Error::input(format!(
                        "it has no column {number}; they are numbered from 1 to {}",
                        rows.columns
                    )));
                }
                _ if rows.header.is_empty() => {
                    return Err(Error::input(
                        "it has no header that names its columns; give --column as a number from 1",
                    ));
                }
                _ => return Err(Error::input(format!("it has no column `{wanted}`; {}", suggest(wanted, names())))),
            }
        }
    };
    let (mut values, columns) = (Vec::new(), rows.columns);
    while let Some(row) = rows.next_row()? {
        let (mut cell, mut count, mut filled) = ("", 0, 0);
        for own in row.cells() {
            cell = if count == place { own } else { cell };
            count += 1;
            filled = if own.is_empty() { filled } else { count };
        }
        values.push(row.number(cell, place)?);
        // With a cell too many, or between blanks one too few, there is no telling which column a number is in.
        if filled > columns || count < columns && row.is_blank_separated() {
            return Err(Error::input(format!(
                "line {} has {count} values where the first rows have {columns}; correct it, or start it with #",
                row.line
            )));
        }
        if values.len() > MOST_ROWS {
            return Err(Error::input(format!("it has more than the limit of {MOST_ROWS} rows")));
        }
    }
    Ok((values, rows.skipped))
}
