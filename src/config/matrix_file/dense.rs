//! A table of all entries, perhaps under a row of labels and beside a column of them.

use super::labels::{self, Keys, Match, are_made_up, listed, permutation};
use super::remarks::Remarks;
use super::sparse::{Entry, Format, Sparse};
use crate::error::{Error, Result};
use crate::text::{Rows, counts_from, is_index_name};

/// The cells of a table. Only its shape tells whether the first row and the first column are labels, so those are
/// kept as text too, and their errors wait.
#[derive(Default)]
struct Table {
    top: Vec<(String, Result<Entry>)>,
    /// Below the first row.
    side: Vec<(String, Result<Entry>)>,
    inner: Vec<Entry>,
    /// The line and the number of cells of each row.
    lengths: Vec<(usize, usize)>,
}

fn texts(cells: &[(String, Result<Entry>)]) -> Vec<String> {
    cells.iter().map(|(text, _)| text.clone()).collect()
}

impl Table {
    fn read(rows: &mut Rows) -> Result<Self> {
        let mut table = Self::default();
        while let Some(row) = rows.next_row()? {
            let (place, line, width) = (table.lengths.len() as u32, row.line as u32, row.width().max(1));
            let entry = |at: usize| row.number(at).map(|value| Entry { row: place, column: at as u32, line, value });
            let cell = |column: usize| (row.cell(column).to_string(), entry(column));
            if place == 0 {
                table.top = (0..width).map(cell).collect();
            } else {
                table.side.push(cell(0));
                for column in 1..width {
                    table.inner.extend(Some(entry(column)?).filter(|entry| entry.value != 0.0));
                }
            }
            table.lengths.push((row.line, width));
        }
        if table.top.is_empty() { Err(Error::input("it holds no numbers")) } else { Ok(table) }
    }

    /// Labels that are numbers pass for a row of data. Returns them if the first row is such.
    fn numbers_as_header(&self) -> Option<Vec<String>> {
        let (top, height) = (texts(&self.top), self.side.len());
        let below = |width: usize| height > 0 && self.lengths[1..].iter().all(|&(_, length)| length == width);
        let labels_the_side = |names: &[String]| matches!(labels::find(names, &texts(&self.side)), Match::All(_));
        let is_header = if top.len() == height + 1 && below(height + 1) {
            self.top[0].1.is_err() && (is_index_name(&top[0]) || labels_the_side(&top[1..]))
        } else {
            top.len() == height && (below(height) && are_made_up(&top) || below(height + 1) && labels_the_side(&top))
        };
        is_header.then_some(top)
    }

    /// The entries, without the first `rows` and `columns`.
    fn into_entries(self, rows: u32, columns: u32) -> Result<Vec<Entry>> {
        let top = self.top.into_iter().skip(columns as usize).filter(|_| rows == 0);
        let edges = top.chain(self.side.into_iter().filter(|_| columns == 0));
        let mut entries = self.inner;
        for (_, entry) in edges {
            entries.push(entry?);
        }
        entries.iter_mut().for_each(|entry| (entry.row, entry.column) = (entry.row - rows, entry.column - columns));
        Ok(entries)
    }
}

pub fn read(rows: &mut Rows, remarks: &mut Remarks) -> Result<Sparse> {
    let table = Table::read(rows)?;
    let numbered = table.numbers_as_header();
    let above = usize::from(numbered.is_some());
    let sure = above == 1 || !(rows.header_is_comment || rows.is_blank_separated());
    let header = numbered.unwrap_or_else(|| rows.header.clone());
    let (lengths, size) = (&table.lengths[above..], table.lengths.len() - above);
    let side: Vec<&(String, Result<Entry>)> = table.top[..1 - above].iter().chain(&table.side).collect();
    let row_labels: Vec<String> = side.iter().map(|(text, _)| text.clone()).collect();
    // Two rows of three numbers are more likely what is left of a larger matrix.
    let is_index = size > 2 && (counts_from(0, &row_labels) || counts_from(1, &row_labels));
    let is_named = !header.is_empty() || side.iter().all(|(_, entry)| entry.is_err());
    let labelled = lengths.iter().all(|&(_, length)| length == size + 1) && (is_named || is_index);
    if !labelled && let Some((line, length)) = lengths.iter().find(|&&(_, length)| length != size) {
        let list = if rows.columns == 3 { ", or head a list of entries with from,to,value" } else { "" };
        return Err(Error::input(format!(
            "line {line} has {length} entries, but the matrix has {size} rows; make it square{list}"
        )));
    }
    if above == 1 && !labelled {
        remarks.note(format!("line {} is taken for a header that numbers the columns", table.lengths[0].0));
    } else if labelled && !is_named {
        remarks.note("the first column is taken for the numbers of the rows");
    }
    let mut entries = table.into_entries(above as u32, u32::from(labelled))?;
    let column_labels = header.len().checked_sub(size).map(|corner| header[corner..].to_vec());
    let keys = match column_labels {
        Some(columns) if labelled => align(&mut entries, row_labels, columns, !rows.header_is_comment, remarks)?,
        Some(names) => Keys::Labels { names, sure },
        None if labelled => Keys::Labels { names: row_labels, sure: true },
        None => Keys::Order,
    };
    Sparse::new(size, entries, keys, Format::Dense)
}

/// Puts rows and columns in one order, and returns the labels in it. `sure` is false if the labels of the columns may
/// be the words of a comment.
fn align(
    entries: &mut [Entry],
    rows: Vec<String>,
    columns: Vec<String>,
    sure: bool,
    remarks: &mut Remarks,
) -> Result<Keys> {
    let both = format!("the rows are labelled {} and the columns {}", listed(&rows), listed(&columns));
    let shuffled = |labels: &[String]| permutation(labels).is_some() && !are_made_up(labels);
    // Beside columns with names, as in R's `V1`, numbered rows are an index and give the states no numbers.
    let is_index = permutation(&rows).is_some_and(|places| places.is_sorted());
    let names = match labels::find(&columns, &rows) {
        Match::All(places) if places.is_sorted() => {
            if is_index {
                columns
            } else {
                rows
            }
        }
        Match::All(places) if are_made_up(&columns) => {
            let mut moved = vec![0; places.len()];
            (0..).zip(places).for_each(|(column, row)| moved[row] = column);
            entries.iter_mut().for_each(|entry| entry.row = moved[entry.row as usize]);
            remarks.note(format!("{both}; the states are put in the order of the columns"));
            columns
        }
        Match::All(places) => {
            entries.iter_mut().for_each(|entry| entry.column = places[entry.column as usize] as u32);
            remarks.note(format!("{both}; the states are put in the order of the rows"));
            rows
        }
        _ if !sure && is_index => return Ok(Keys::Order),
        _ if !sure || are_made_up(&columns) && !shuffled(&rows) => rows,
        Match::Nothing if are_made_up(&rows) => columns,
        _ if are_made_up(&rows) && !shuffled(&columns) && columns.is_sorted() => columns,
        Match::Nothing if !shuffled(&rows) && !shuffled(&columns) => {
            remarks.note(format!("{both}; as no label is shared, they are taken to be in one order"));
            rows
        }
        _ => {
            remarks.doubt(format!("{both}; give each state one label, once as a row and once as a column"))?;
            rows
        }
    };
    Ok(Keys::Labels { names, sure: true })
}
