//! One column of a table of numbers, or of a NumPy array.

use super::header::is_index_name;
use super::lines::unreadable;
use super::npy::{Array, is_npy};
use super::number::counts_from;
use super::row::Row;
use super::suggest::suggest;
use super::table::Rows;
use crate::error::{Error, Result};
use std::io::BufRead;

/// A series is held in memory, at 8 bytes a row.
pub const MOST_ROWS: usize = 1_000_000_000;

/// A series, and what the user should know about how it was read.
pub struct Column {
    pub values: Vec<f64>,
    pub notes: Vec<String>,
}

/// `column` is a name in any letter case, or a number from 1. `decimal_comma` settles the mark, otherwise found.
pub fn read_column(mut source: impl BufRead, column: Option<&str>, decimal_comma: Option<bool>) -> Result<Column> {
    match is_npy(source.fill_buf().map_err(unreadable)?) {
        true => from_array(Array::open(source)?, column),
        false => from_rows(Rows::open(source, decimal_comma)?, column),
    }
}

fn too_long() -> Error {
    Error::input(format!("it has more than the limit of {MOST_ROWS} rows"))
}

fn from_array(array: Array<impl BufRead>, column: Option<&str>) -> Result<Column> {
    if array.rows > MOST_ROWS {
        return Err(too_long());
    }
    let (is_turned, note) = is_by_columns(array.rows, array.columns, array.names.is_empty());
    let (place, mut values) =
        (choose(&array.names, if is_turned { array.rows } else { array.columns }, column)?, Vec::new());
    let keep = |row: usize, _, value: f64| values.extend((!is_turned || row == place).then_some(value));
    array.read(|own| is_turned || own == place, keep)?;
    Ok(Column { values, notes: Vec::from_iter(note) })
}

/// Whether an array's rows are its series, as MATLAB, Fortran and Julia store a table, with a note if they may be.
/// Columns too short for a series settle it.
pub fn is_by_columns(rows: usize, columns: usize, may_turn: bool) -> (bool, Option<String>) {
    const SHORTEST_SERIES: usize = 16;
    let is_turned = may_turn && rows < SHORTEST_SERIES && columns >= SHORTEST_SERIES;
    let advice = if is_turned {
        "each row is taken for a series, as in its transpose"
    } else {
        "if each row is a series, save its transpose"
    };
    (is_turned, (columns > rows).then(|| format!("the array has {rows} rows of {columns}; {advice}")))
}

/// Whether a row sums up the others, by its label, or by having none and holding their sum.
fn is_summary(row: &Row, place: usize, values: &[f64]) -> bool {
    const WORDS: [&str; 19] = [
        "total",
        "totals",
        "subtotal",
        "sum",
        "mean",
        "average",
        "avg",
        "median",
        "count",
        "min",
        "max",
        "std",
        "stdev",
        "summe",
        "gesamt",
        "mittelwert",
        "somme",
        "moyenne",
        "totale",
    ];
    let is_marked = |cell: &str| {
        cell.to_lowercase()
            .split(|own: char| !own.is_alphanumeric())
            .find(|own| !["", "grand"].contains(own))
            .is_some_and(|own| WORDS.contains(&own))
    };
    let is_sum = |own: f64| values.len() > 2 && own != 0.0 && (values.iter().sum::<f64>() / own - 1.0).abs() < 1e-9;
    let label = row.cells().take(place.max(1) + 1).find(|cell| !cell.is_empty()).unwrap_or_default();
    match row.value(label) {
        None => is_marked(label),
        Some(_) => {
            place > 0
                && row.cell(0).is_empty()
                && values.len() < 100_000
                && row.value(row.cell(place)).is_some_and(is_sum)
        }
    }
}

fn from_rows(mut rows: Rows, column: Option<&str>) -> Result<Column> {
    if column.is_none() && rows.has_ambiguous_comma() {
        return Err(Error::input(
            "its commas may part columns or be decimal marks; choose a --column, or give --decimal comma",
        ));
    }
    let place = choose(&rows.header, rows.columns, column)?;
    let number = column.and_then(|column| column.trim().parse::<usize>().ok());
    (rows.by_name, rows.drops_cut_line) = (column.is_some() && number.is_none(), true);
    let titles = rows.skipped.iter().take(10).map(|line| {
        let shown: String = line.text.chars().take(60).collect();
        format!("line {} is taken for a title or header: {shown}", line.number)
    });
    let mut notes: Vec<String> = titles.collect();
    if let Some(number) = number.filter(|&number| number != place + 1) {
        notes.push(format!("`{number}` is taken for the name of column {}", place + 1));
    }
    let (mut values, columns, blanks) = (Vec::new(), rows.columns, rows.is_blank_separated());
    // The line of a first row that reads 0,1,2, for as long as it may be the header that pandas makes up.
    let (mut numbered, unnamed, mut pythonic) = (None, rows.header.is_empty(), false);
    let mut seeks_summaries = true;
    while let Some(row) = rows.next_row()? {
        if values.is_empty() && unnamed && counts_from(0, &row.cells().collect::<Vec<_>>()) {
            numbered = Some(row.line);
        } else if numbered.is_some() && !row.cell(0).contains(['.', ',', 'e']) {
            numbered = None;
        } else if numbered.is_some() {
            // A program that writes 2.0, or all 17 digits, would have written its own 0 as 0.0.
            pythonic |= row.cell(0).ends_with(".0") || row.cell(0).len() > 17;
        }
        // Where the first row has such a label too, they are the names of the data.
        if seeks_summaries
            && !row.cell(0).starts_with(|own: char| own.is_ascii_digit() || own == '-')
            && is_summary(&row, place, &values)
        {
            seeks_summaries = !values.is_empty();
            if seeks_summaries {
                notes.extend((notes.len() < 20).then(|| {
                    format!(
                        "line {} is taken for a total or a summary, and left out; change its label if it is a datum",
                        row.line
                    )
                }));
                continue;
            }
        }
        values.push(row.number(place)?);
        // With a cell too many, or between blanks one too few, there is no telling which column a number is in.
        let count = row.cells().len();
        if count > columns && row.width() > columns || count < columns && blanks {
            return Err(Error::input(format!(
                "line {} has {count} values where the first rows have {columns}; correct it, or start it with #",
                row.line
            )));
        }
        if values.len() > MOST_ROWS {
            return Err(too_long());
        }
    }
    match numbered {
        Some(line) if values.len() > 1 && (columns > 2 || pythonic) => {
            values.remove(0);
            notes.push(format!("line {line} is taken for a header that numbers the columns, as pandas writes it"));
        }
        Some(line) => notes.push(format!("line {line} is taken for data; if it is pandas' header, start it with #")),
        None => {}
    }
    notes.append(&mut rows.notes);
    Ok(Column { values, notes })
}

/// The place, from 0, of the `wanted` column.
fn choose(header: &[String], columns: usize, wanted: Option<&str>) -> Result<usize> {
    let names = || header.iter().map(String::as_str).filter(|name| !name.is_empty());
    let Some(wanted) = wanted.map(str::trim) else {
        let indices = header.iter().take_while(|name| is_index_name(name)).count();
        if columns == 1 || header.len() == columns && indices + 1 == columns {
            return Ok(columns - 1);
        }
        let choices = if header.is_empty() { String::new() } else { format!(", or a name; {}", suggest("", names())) };
        return Err(Error::input(format!("it has {columns} columns; give --column with a number from 1{choices}")));
    };
    let lower = wanted.to_lowercase();
    let without_unit = |name: &str| name.split(['(', '[']).next().unwrap_or_default().trim().to_lowercase();
    let tests: [&dyn Fn(&str) -> bool; 3] = [&|name| name == wanted, &|name| name.to_lowercase() == lower, &|name| {
        without_unit(name) == lower && wanted.parse::<usize>().is_err()
    }];
    let mut matches = tests.iter().map(|same| (0..header.len()).filter(|&at| same(&header[at])).collect::<Vec<_>>());
    let fault = match (&matches.find(|found| !found.is_empty()).unwrap_or_default()[..], wanted.parse::<usize>()) {
        (&[place], _) => return Ok(place),
        (&[first, second, ..], _) => {
            format!("columns {} and {} are both called `{wanted}`; give a number", first + 1, second + 1)
        }
        (_, Ok(number)) if (1..=columns).contains(&number) => return Ok(number - 1),
        (_, Ok(number)) => format!("it has no column {number}; they are numbered from 1 to {columns}"),
        _ if header.is_empty() => "it has no header that names its columns; give --column as a number from 1".into(),
        _ => format!("it has no column `{wanted}`; {}", suggest(wanted, names())),
    };
    Err(Error::input(fault))
}
