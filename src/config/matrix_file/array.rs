//! A matrix in a `.npy` file: a square array, or a list of entries.

use super::labels::Keys;
use super::remarks::Remarks;
use super::sparse::{Entry, Format, MOST_STATES, Sparse};
use super::triplets::{Layout, Role};
use crate::error::{Error, Result};
use crate::text::npy::Array;

pub fn matrix(bytes: &[u8], role: Role, remarks: &mut Remarks) -> Result<Sparse> {
    let array = Array::open(bytes)?;
    let (rows, columns) = (array.rows, array.columns);
    if let Some(layout) = Layout::of(&array.names, columns, rows, role, remarks)? {
        return list(array, [layout.from, layout.to, layout.value]);
    }
    if rows != columns {
        return Err(Error::input(format!("the array is {rows} × {columns}; it must be square")));
    }
    let keys =
        if array.names.is_empty() { Keys::Order } else { Keys::Labels { names: array.names.clone(), sure: true } };
    let mut entries = Vec::new();
    let keep = |row: usize, column: usize, value: f64| {
        entries.extend((value != 0.0).then_some(Entry { row: row as u32, column: column as u32, line: 0, value }));
    };
    array.read(|_| true, keep)?;
    Sparse::new(rows, entries, keys, Format::Dense)
}

/// `places` are the columns of from, to and value.
fn list(array: Array<&[u8]>, places: [usize; 3]) -> Result<Sparse> {
    let mut columns = vec![Vec::new(); array.columns];
    array.read(|column| places.contains(&column), |_, column, value| columns[column].push(value))?;
    let [from, to, values] = places.map(|place| &columns[place]);
    let state = |value: f64, row: usize| match value.fract() == 0.0 && (0.0..MOST_STATES as f64).contains(&value) {
        true => Ok(value as u32),
        false => Err(Error::input(format!("row {row}: {value} is not a state from 0 to {}", MOST_STATES - 1))),
    };
    let entry =
        |at: usize| Ok(Entry { row: state(from[at], at)?, column: state(to[at], at)?, line: 0, value: values[at] });
    Sparse::numbered((0..values.len()).map(entry).collect::<Result<_>>()?, Format::Triplets)
}
