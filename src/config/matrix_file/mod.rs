//! Square matrices, sparse, from a config's rows or from CSV and Matrix Market files.

use crate::error::{Error, Result};
use crate::text::{Row, Rows, decode};

pub const MOST_STATES: usize = 10_000_000;

#[derive(Clone, Copy)]
pub struct Entry {
    pub row: u32,
    pub column: u32,
    /// Its line in a file; 0 in a config.
    pub line: u32,
    pub value: f64,
}

/// The entries other than 0, in order of row and column.
pub struct Sparse {
    pub size: usize,
    pub entries: Vec<Entry>,
}

impl Sparse {
    fn new(size: usize, mut entries: Vec<Entry>) -> Result<Self> {
        if !(1..=MOST_STATES).contains(&size) {
            return Err(Error::input(format!("the matrix has {size} states; give from 1 to {MOST_STATES}")));
        }
        entries.retain(|entry| entry.value != 0.0);
        entries.sort_by_key(|entry| (entry.row, entry.column));
        match entries.windows(2).find(|pair| (pair[0].row, pair[0].column) == (pair[1].row, pair[1].column)) {
            Some(pair) => Err(Error::input(format!(
                "lines {} and {} give the same entry; remove one",
                pair[0].line, pair[1].line
            ))),
            None => Ok(Self { size, entries }),
        }
    }

    pub fn from_rows(key: &str, rows: &[Vec<f64>]) -> Result<Self> {
        let mut entries = Vec::new();
        for (row, values) in (0..).zip(rows) {
            if values.len() != rows.len() {
                let message =
                    format!("has {} entries, but the matrix has {} rows; make it square", values.len(), rows.len());
                return Err(Error::at(format!("{key}[{row}]"), message));
            }
            entries.extend((0..).zip(values).map(|(column, &value)| Entry { row, column, line: 0, value }));
        }
        Self::new(rows.len(), entries)
    }

    pub fn from_file(bytes: &[u8]) -> Result<Self> {
        let banner =
            decode(&bytes[..bytes.len().min(512)]).trim_start().lines().next().unwrap_or_default().to_lowercase();
        if banner.trim_start_matches('%').trim_start().starts_with("matrixmarket") {
            return matrix_market(&banner, Rows::open_bare(bytes)?);
        }
        let rows = Rows::open(bytes, None)?;
        let names: Vec<String> = rows.header.iter().map(|name| name.to_lowercase()).collect();
        if names.len() == 3 && names[..2] == ["from", "to"] { triplets(rows) } else { dense(rows) }
    }

    pub fn get(&self, row: usize, column: usize) -> f64 {
        let found = self.entries.binary_search_by_key(&(row as u32, column as u32), |entry| (entry.row, entry.column));
        found.map_or(0.0, |place| self.entries[place].value)
    }
}

/// Exactly `N` numbers.
fn numbers<const N: usize>(row: &Row) -> Result<[f64; N]> {
    let mut cells = row.cells();
    let mut values = [0.0; N];
    for (column, value) in values.iter_mut().enumerate() {
        *value = row.number(cells.next().unwrap_or_default(), column)?;
    }
    match cells.any(|cell| !cell.is_empty()) {
        true => Err(Error::input(format!("line {} has more than {N} values", row.line))),
        false => Ok(values),
    }
}

/// An index counted from `first`, below `size` once counted from 0.
fn index(value: f64, first: usize, size: usize, row: &Row) -> Result<u32> {
    match value.fract() == 0.0 && value >= first as f64 && value < (first + size) as f64 {
        true => Ok((value as usize - first) as u32),
        false => Err(Error::input(format!(
            "line {}: {value} is not an index from {first} to {}",
            row.line,
            first + size - 1
        ))),
    }
}

/// Rows of `from, to, value`, with states counted from 0.
fn triplets(mut rows: Rows) -> Result<Sparse> {
    let mut entries = Vec::new();
    while let Some(row) = rows.next_row()? {
        let [from, to, value] = numbers(&row)?;
        entries.push(Entry {
            row: index(from, 0, MOST_STATES, &row)?,
            column: index(to, 0, MOST_STATES, &row)?,
            line: row.line as u32,
            value,
        });
    }
    Sparse::new(entries.iter().map(|entry| entry.row.max(entry.column) as usize + 1).max().unwrap_or(0), entries)
}

/// All entries, perhaps under a header and beside a column of labels.
fn dense(mut rows: Rows) -> Result<Sparse> {
    let (mut entries, mut lengths, mut corners) = (Vec::new(), Vec::new(), Vec::new());
    let mut headed = !rows.header.is_empty();
    while let Some(row) = rows.next_row()? {
        let mut cells: Vec<&str> = row.cells().collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(1, |last| last + 1));
        // pandas numbers its columns, and leaves the corner empty.
        if lengths.is_empty()
            && !headed
            && cells[0].is_empty()
            && (0..).zip(&cells[1..]).all(|(column, cell)| *cell == column.to_string())
        {
            headed = true;
            continue;
        }
        let entry = |column: usize, value: f64| Entry {
            row: lengths.len() as u32,
            column: column as u32,
            line: row.line as u32,
            value,
        };
        corners.push(row.number(cells[0], 0).map(|value| entry(0, value)));
        for (column, cell) in cells.iter().enumerate().skip(1) {
            entries.extend(Some(entry(column, row.number(cell, column)?)).filter(|entry| entry.value != 0.0));
        }
        lengths.push((row.line, cells.len()));
    }
    let size = lengths.len();
    let labelled =
        lengths.iter().all(|&(_, length)| length == size + 1) && (headed || corners.iter().all(Result::is_err));
    if labelled {
        entries.iter_mut().for_each(|entry| entry.column -= 1);
    } else if let Some((line, length)) = lengths.iter().find(|&&(_, length)| length != size) {
        return Err(Error::input(format!(
            "line {line} has {length} entries, but the matrix has {size} rows; make it square"
        )));
    } else {
        entries.extend(corners.into_iter().collect::<Result<Vec<_>>>()?);
    }
    Sparse::new(size, entries)
}

fn matrix_market(banner: &str, mut rows: Rows) -> Result<Sparse> {
    let has = |word: &str| banner.split_whitespace().any(|own| own == word);
    if let Some(word) = ["complex", "hermitian"].into_iter().find(|word| has(word)) {
        return Err(Error::input(format!("a {word} Matrix Market file is not supported; save it as real")));
    }
    let mirror = if has("skew-symmetric") { Some(-1.0) } else { has("symmetric").then_some(1.0) };
    let first = rows.next_row()?.ok_or_else(|| Error::input("the line with the matrix's size is missing"))?;
    let [height, width, count] =
        if has("array") { numbers(&first).map(|[height, width]| [height, width, 0.0])? } else { numbers(&first)? };
    if height != width {
        return Err(Error::input(format!("line {}: the matrix is {height} × {width}; it must be square", first.line)));
    }
    let size = index(height, 1, MOST_STATES, &first)? as usize + 1;
    // An array lists its columns in turn, and of a symmetric matrix only the lower triangle.
    let top = move |column: usize| mirror.map_or(0, |sign| column + usize::from(sign < 0.0));
    let mut places = (0..size).flat_map(|column| (top(column)..size).map(move |row| (row as u32, column as u32)));
    let announced = if has("array") { (0..size).map(|column| size - top(column)).sum() } else { count as usize };
    let (mut entries, mut read) = (Vec::new(), 0);
    while let Some(line) = rows.next_row()? {
        let ((row, column), value) = if has("array") {
            (places.next().unwrap_or_default(), numbers::<1>(&line)?[0])
        } else {
            let [row, column, value] =
                if has("pattern") { numbers(&line).map(|[row, column]| [row, column, 1.0])? } else { numbers(&line)? };
            ((index(row, 1, size, &line)?, index(column, 1, size, &line)?), value)
        };
        let entry = Entry { row, column, line: line.line as u32, value };
        entries.push(entry);
        entries.extend(mirror.filter(|_| row != column).map(|sign| Entry {
            row: column,
            column: row,
            value: sign * value,
            ..entry
        }));
        read += 1;
    }
    if read != announced {
        return Err(Error::input(format!(
            "it announces {announced} entries and holds {read}; the file may be cut short"
        )));
    }
    Sparse::new(size, entries)
}

/// The numbers of a file that holds one row or one column.
pub fn vector(bytes: &[u8]) -> Result<Vec<f64>> {
    let (mut rows, mut lines) = (Rows::open(bytes, None)?, Vec::new());
    while let Some(row) = rows.next_row()? {
        lines.push(
            row.cells().enumerate().map(|(column, cell)| row.number(cell, column)).collect::<Result<Vec<f64>>>()?,
        );
    }
    match lines.len() == 1 || lines.iter().all(|line| line.len() == 1) {
        true => Ok(lines.concat()),
        false => Err(Error::input("expected one row or one column of numbers")),
    }
}
