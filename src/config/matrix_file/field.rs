//! A number for each site: as a list, or as the rows of a grid.

use super::labels::are_made_up;
use super::remarks::Remarks;
use super::states::States;
use super::vector;
use crate::error::Result;
use crate::text::npy::{Array, is_npy};
use crate::text::{Rows, counts_from, is_index_name};

/// `across` is the length of a grid's first axis. The caller holds the rows against it.
pub fn field(bytes: &[u8], sites: &States, across: Option<usize>, remarks: &mut Remarks) -> Result<Vec<Vec<f64>>> {
    let is_whole = |rows: &Vec<Vec<f64>>| rows.len() > 1 && rows[0].len() > 1 && rows.concat().len() == sites.size;
    let grid = across
        .and_then(|across| if is_npy(bytes) { of_array(bytes) } else { of_table(bytes, across, sites.size) }.ok());
    if let Some(rows) = grid.filter(is_whole) {
        return Ok(rows);
    }
    let vector = vector::read(bytes, vector::Form::Any, remarks)?;
    // The caller says so if there are too few: no site gets 0 unasked.
    let is_short =
        vector.values.len() < sites.size || vector.values.len() > sites.size + usize::from(vector.may_have_header);
    Ok(vec![if is_short { vector.values } else { sites.arrange_vector(vector, remarks)? }])
}

fn of_array(bytes: &[u8]) -> Result<Vec<Vec<f64>>> {
    let (array, mut rows) = (Array::open(bytes)?, Vec::new());
    let keep = |row: usize, _, value: f64| {
        rows.resize(rows.len().max(row + 1), Vec::new());
        rows[row].push(value);
    };
    array.read(|_| true, keep).map(|()| rows)
}

/// Without the header and the index that pandas or R put around the numbers. A table may also have x and y as columns.
fn of_table(bytes: &[u8], across: usize, sites: usize) -> Result<Vec<Vec<f64>>> {
    let (mut table, mut rows, mut labels) = (Rows::open(bytes, None)?, Vec::new(), Vec::new());
    let header = Vec::from_iter(table.header.iter().map(|name| name.to_lowercase()));
    let has_labels = header.first().is_some_and(|name| is_index_name(name));
    let [x, y] = ["x", "y"].map(|axis| header.iter().position(|name| name == axis));
    while let Some(row) = table.next_row()? {
        let first = usize::from(has_labels || row.width() == across + 1 && row.value(row.cell(0)).is_none());
        if rows.is_empty() && header.is_empty() && row.width() >= across {
            labels.extend(row.cells().take(row.width()).map(String::from));
        }
        rows.push((first..row.width()).map(|column| row.number(column)).collect::<Result<Vec<f64>>>()?);
    }
    if let Some([x, y]) = x.zip(y).map(|own| [own.0, own.1].map(|at| at - usize::from(has_labels)))
        && rows.iter().all(|row| row.len() == 3 && x.max(y) < 3)
    {
        rows.sort_by(|a, b| a[y].total_cmp(&b[y]).then(a[x].total_cmp(&b[x])));
        let lines = rows.chunk_by(|a, b| a[y] == b[y]);
        return Ok(lines.map(|line| line.iter().map(|row| row[3 - x - y]).collect()).collect());
    }
    if rows.len() == sites / across + 1 && are_made_up(&labels) {
        rows.remove(0);
    }
    let index = Vec::from_iter(rows.iter().filter_map(|row| Some(row.first()?.to_string())));
    if rows.iter().all(|row| row.len() == across + 1) && (counts_from(0, &index) || counts_from(1, &index)) {
        rows.iter_mut().for_each(|row| _ = row.remove(0));
    }
    Ok(rows)
}
