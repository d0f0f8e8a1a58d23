//! A list of numbers: one row or one column, with or without labels.

use super::labels::{Keys, are_made_up};
use super::market;
use super::remarks::Remarks;
use super::sparse::{MOST_STATES, check_count, index};
use crate::error::{Error, Result};
use crate::text::npy::{Array, is_npy};
use crate::text::{Rows, counts_from, is_index_name};

const EXPECTED: &str = "expected one row or one column of numbers, perhaps beside their labels";

pub struct Vector {
    pub values: Vec<f64>,
    pub keys: Keys,
    /// Whether a first `0` stands alone above a column, as the header does that pandas makes up.
    pub may_have_header: bool,
}

impl Vector {
    fn new(values: Vec<f64>, keys: Keys) -> Self {
        Self { values, keys, may_have_header: false }
    }
}

/// What a file's name says about it.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Any,
    /// PRISM's rewards of states, under a line with their number.
    Announced,
    /// Storm's and MRMC's: a state and its reward in each row, however few the rows are.
    Pairs,
}

pub fn read(bytes: &[u8], form: Form, remarks: &mut Remarks) -> Result<Vector> {
    if is_npy(bytes) {
        from_array(Array::open(bytes)?)
    } else if let Some(banner) = market::banner(bytes) {
        from_market(market::read(&banner, bytes)?)
    } else if form == Form::Announced {
        from_rewards(Rows::open_bare(bytes)?)
    } else {
        from_table(Rows::open(bytes, None)?, form, remarks)
    }
}

fn from_array(array: Array<&[u8]>) -> Result<Vector> {
    if array.columns > 1 {
        return Err(Error::input(format!(
            "the array is {} × {}; save one row or one column",
            array.rows, array.columns
        )));
    }
    let mut values = Vec::new();
    array.read(|_| true, |_, _, value| values.push(value))?;
    Ok(Vector::new(values, Keys::Order))
}

fn from_market(contents: market::Contents) -> Result<Vector> {
    let market::Contents { height, width, entries, line, keys } = contents;
    if height.min(width) > 1 {
        return Err(Error::input(format!("line {line}: the matrix is {height} × {width}; save one row or one column")));
    }
    let mut values = vec![0.0; height.max(width)];
    entries.iter().for_each(|entry| values[entry.row.max(entry.column) as usize] += entry.value);
    Ok(Vector::new(values, keys))
}

/// The numbers of states and of entries, then rows of a state and its value.
fn from_rewards(mut rows: Rows) -> Result<Vector> {
    let first = rows.next_row()?.ok_or_else(|| Error::input("it holds no numbers"))?;
    let [states, announced] = first.numbers()?;
    let (mut values, mut read) = (vec![0.0; index(states, 1, MOST_STATES, first.line)? as usize + 1], 0);
    while let Some(row) = rows.next_row()? {
        let [state, value] = row.numbers()?;
        let state = index(state, 0, values.len(), row.line)?;
        values[state as usize] += value;
        read += 1;
    }
    check_count(announced as usize, read)?;
    Ok(Vector::new(values, Keys::Order))
}

/// The cells of a row as text and as numbers, until the shape of the table tells which is meant.
struct Cells {
    line: usize,
    texts: Vec<String>,
    numbers: Vec<Result<f64>>,
}

fn from_table(mut rows: Rows, form: Form, remarks: &mut Remarks) -> Result<Vector> {
    rows.trusts_last_line = remarks.stored;
    let mut table = Vec::new();
    while let Some(row) = rows.next_row()? {
        let width = row.width().max(1);
        let (texts, numbers) = (0..width).map(|at| (row.cell(at).to_string(), row.number(at))).unzip();
        table.push(Cells { line: row.line, texts, numbers });
    }
    remarks.notes.append(&mut rows.notes);
    let width = table.iter().map(|cells| cells.texts.len()).max().ok_or_else(|| Error::input("it holds no numbers"))?;
    let sure = !(rows.header_is_comment || rows.is_blank_separated());
    let has_index = rows.header.first().is_some_and(|name| is_index_name(name));
    match &table[..] {
        _ if width == 1 && sure && rows.header.len() > 1 => {
            Err(Error::input(format!("its column `{}` holds no numbers", rows.header[1])))
        }
        _ if width == 1 => {
            let may_have_header = rows.header.is_empty() && table[0].texts[0] == "0";
            let values = table.into_iter().flat_map(|cells| cells.numbers).collect::<Result<_>>()?;
            Ok(Vector { values, keys: Keys::Order, may_have_header })
        }
        _ if form == Form::Pairs && width == 2 => beside_labels(table, (0, 1)),
        [only]
            if width > 2
                || only.numbers[0].is_ok()
                    && !has_index
                    && !rows.header.first().is_some_and(|name| heads_labels(name)) =>
        {
            let labels = usize::from(has_index || only.numbers[0].is_err());
            one_row(table.remove(0), &rows.header, labels, sure)
        }
        [top, _] if width > 2 && are_made_up(&top.texts) && top.texts.len() == width && rows.header.is_empty() => {
            remarks.note(format!("line {} is taken for a header that numbers the columns", top.line));
            one_row(table.remove(1), &[], 0, true)
        }
        _ if rows.has_ambiguous_comma() => Err(Error::input(
            "its commas may part columns or be decimal marks; add a header, such as `state,value` or `value`",
        )),
        _ => {
            let columns = label_and_value(&table, &rows.header, width).ok_or_else(|| Error::input(EXPECTED))?;
            beside_labels(table, columns)
        }
    }
}

fn heads_labels(name: &str) -> bool {
    ["state", "site", "node", "id", "label", "name"].contains(&name.to_lowercase().as_str())
}

/// The places of the labels and of the values, if just one column can be the values.
fn label_and_value(table: &[Cells], header: &[String], width: usize) -> Option<(usize, usize)> {
    let has_numbers = |at: usize| table.iter().any(|cells| cells.numbers.get(at).is_some_and(Result::is_ok));
    let first = usize::from(width > 2 && header.first().is_some_and(|name| is_index_name(name)));
    let headed = header.iter().position(|name| heads_labels(name));
    let numeric: Vec<usize> = (first..width).filter(|&at| Some(at) != headed && has_numbers(at)).collect();
    match numeric[..] {
        [value] => Some((headed.or((first..width).find(|&at| at != value))?, value)),
        [label, value] if headed.is_none() => Some((label, value)),
        _ => None,
    }
}

/// Without the first `labels` cells.
fn one_row(cells: Cells, header: &[String], labels: usize, sure: bool) -> Result<Vector> {
    let values: Vec<f64> = cells.numbers.into_iter().skip(labels).collect::<Result<_>>()?;
    let names = header.get(labels..).filter(|names| names.len() == values.len() && !counts_from(0, names));
    Ok(Vector::new(values, names.map_or(Keys::Order, |names| Keys::Labels { names: names.to_vec(), sure })))
}

fn beside_labels(table: Vec<Cells>, (label, value): (usize, usize)) -> Result<Vector> {
    let (mut names, mut values) = (Vec::new(), Vec::new());
    for mut cells in table {
        let is_label = |text: &str| !text.is_empty() && !text.parse::<f64>().is_ok_and(|value| value.fract() != 0.0);
        if cells.texts.len() <= label.max(value) || !is_label(&cells.texts[label]) {
            return Err(Error::input(format!("line {} is not a label and a number; {EXPECTED}", cells.line)));
        }
        names.push(cells.texts.swap_remove(label));
        values.push(cells.numbers.swap_remove(value)?);
    }
    Ok(Vector::new(values, Keys::Labels { names, sure: true }))
}
