//! A number for each site: as a list, or as the rows of a grid.

use super::labels::are_made_up;
use super::remarks::Remarks;
use super::states::States;
use super::vector;
use crate::error::Result;
use crate::text::npy::{Array, is_npy};
use crate::text::{Rows, counts_from, is_index_name};

/// `across` is the length of a grid's first axis. The caller holds the rows against it.
pub fn field(
    bytes: &[u8],
    name: &str,
    sites: &States,
    across: Option<usize>,
    remarks: &mut Remarks,
) -> Result<Vec<Vec<f64>>> {
    let table = across.filter(|_| !is_npy(bytes)).and_then(|_| Rows::open(bytes, None).ok());
    let placed = table.map(|table| by_coordinates(table, name)).transpose()?.flatten();
    if let Some(rows) = placed.filter(|rows| rows.concat().len() == sites.size) {
        return Ok(rows);
    }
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

/// From the columns x, y and perhaps z, with the values under the field's `name` or in the one other column.
fn by_coordinates(mut table: Rows, name: &str) -> Result<Option<Vec<Vec<f64>>>> {
    let header = Vec::from_iter(table.header.iter().map(|own| own.to_lowercase()));
    let column = |name: &str| header.iter().position(|own| *own == name.to_lowercase());
    let (Some(x), Some(y)) = (column("x"), column("y")) else { return Ok(None) };
    let others =
        Vec::from_iter((usize::from(is_index_name(&header[0]))..header.len()).filter(|&at| at != x && at != y));
    let value = match (column(name), &others[..]) {
        (Some(at), _) | (None, &[at]) => at,
        (None, &[first, at]) if header[first] == "z" => at,
        _ => return Ok(None),
    };
    let (z, mut points) = (column("z").filter(|&at| at != value), Vec::new());
    while let Some(row) = table.next_row()? {
        points.push([z.map_or(Ok(0.0), |at| row.number(at))?, row.number(y)?, row.number(x)?, row.number(value)?]);
    }
    points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])).then(a[2].total_cmp(&b[2])));
    Ok(Some(points.chunk_by(|a, b| a[..2] == b[..2]).map(|line| line.iter().map(|own| own[3]).collect()).collect()))
}

fn of_array(bytes: &[u8]) -> Result<Vec<Vec<f64>>> {
    let (array, mut rows) = (Array::open(bytes)?, Vec::new());
    let keep = |row: usize, _, value: f64| {
        rows.resize(rows.len().max(row + 1), Vec::new());
        rows[row].push(value);
    };
    array.read(|_| true, keep).map(|()| rows)
}

/// Without the header and the index that pandas or R put around the numbers.
fn of_table(bytes: &[u8], across: usize, sites: usize) -> Result<Vec<Vec<f64>>> {
    let (mut table, mut rows, mut labels) = (Rows::open(bytes, None)?, Vec::new(), Vec::new());
    let header = Vec::from_iter(table.header.iter().map(|name| name.to_lowercase()));
    let has_labels = header.first().is_some_and(|name| is_index_name(name));
    while let Some(row) = table.next_row()? {
        let first = usize::from(has_labels || row.width() == across + 1 && row.value(row.cell(0)).is_none());
        if rows.is_empty() && header.is_empty() && row.width() >= across {
            labels.extend(row.cells().take(row.width()).map(String::from));
        }
        rows.push((first..row.width()).map(|column| row.number(column)).collect::<Result<Vec<f64>>>()?);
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
