//! Matrix Market files.

use super::labels::Keys;
use super::sparse::{Entry, Format, MOST_STATES, Sparse, check_count, index};
use crate::error::{Error, Result};
use crate::text::{Rows, decode};
use std::collections::HashMap;

/// The first line in lower case, if it is that of a Matrix Market file.
pub fn banner(bytes: &[u8]) -> Option<String> {
    let line = decode(&bytes[..bytes.len().min(512)]).trim_start().lines().next()?.to_lowercase();
    line.trim_start_matches('%').trim_start().starts_with("matrixmarket").then_some(line)
}

pub struct Contents {
    pub height: usize,
    pub width: usize,
    pub entries: Vec<Entry>,
    /// The line with the size.
    pub line: usize,
    pub keys: Keys,
}

pub fn matrix(banner: &str, bytes: &[u8]) -> Result<Sparse> {
    let Contents { height, width, entries, line, keys } = read(banner, bytes)?;
    // SciPy makes a sparse matrix no larger than its entries need, unless it is given a shape.
    if height != width && matches!(keys, Keys::Order) {
        return Err(Error::input(format!("line {line}: the matrix is {height} × {width}; it must be square")));
    }
    Sparse::new(height.max(width), entries, keys, Format::Market { square: height == width })
}

pub fn read(banner: &str, bytes: &[u8]) -> Result<Contents> {
    let has = |word: &str| banner.split_whitespace().any(|own| own == word);
    if let Some(word) = ["complex", "hermitian"].into_iter().find(|word| has(word)) {
        return Err(Error::input(format!("a {word} Matrix Market file is not supported; save it as real")));
    }
    let (array, pattern) = (has("array"), has("pattern"));
    let mirror = if has("skew-symmetric") { Some(-1.0) } else { has("symmetric").then_some(1.0) };
    let mut rows = Rows::open_bare(bytes)?;
    let first = rows.next_row()?.ok_or_else(|| Error::input("the line with the matrix's size is missing"))?;
    let [height, width, count] =
        if array { first.numbers().map(|[height, width]| [height, width, 0.0])? } else { first.numbers()? };
    let length = |value: f64| index(value, 1, MOST_STATES, first.line).map(|last| last as usize + 1);
    let (height, width, line) = (length(height)?, length(width)?, first.line);
    if mirror.is_some() && height != width {
        return Err(Error::input(format!("line {line}: the matrix is {height} × {width}; it must be square")));
    }
    // An array lists its columns in turn, and of a symmetric matrix only the lower triangle.
    let top = move |column: usize| mirror.map_or(0, |sign| column + usize::from(sign < 0.0));
    let mut places = (0..width).flat_map(|column| (top(column)..height).map(move |row| (row as u32, column as u32)));
    let announced = if array { (0..width).map(|column| height - top(column)).sum() } else { count as usize };
    let mut entries = Vec::new();
    while let Some(own) = rows.next_row()? {
        let ((row, column), value) = if array {
            (places.next().unwrap_or_default(), own.numbers::<1>()?[0])
        } else {
            let [row, column, value] =
                if pattern { own.numbers().map(|[row, column]| [row, column, 1.0])? } else { own.numbers()? };
            ((index(row, 1, height, own.line)?, index(column, 1, width, own.line)?), value)
        };
        entries.push(Entry { row, column, line: own.line as u32, value });
    }
    check_count(announced, entries.len())?;
    if let Some(sign) = mirror {
        add_mirror_images(&mut entries, sign)?;
    }
    Ok(Contents { height, width, entries, line, keys: if array { Keys::Order } else { Keys::Leading } })
}

fn add_mirror_images(entries: &mut Vec<Entry>, sign: f64) -> Result<()> {
    let off_diagonal = || entries.iter().filter(|entry| entry.row != entry.column && entry.value != 0.0);
    let images: Vec<Entry> = off_diagonal()
        .map(|&entry| Entry { row: entry.column, column: entry.row, value: sign * entry.value, ..entry })
        .collect();
    let upper: HashMap<_, _> =
        off_diagonal().filter(|entry| entry.row < entry.column).map(|entry| (entry.place(), entry.line)).collect();
    if let Some((image, line)) = images.iter().find_map(|image| Some((image, upper.get(&image.place())?))) {
        return Err(Error::input(format!(
            "lines {line} and {} give both halves of a symmetric matrix; keep one half, or write `general` on line 1",
            image.line
        )));
    }
    entries.extend(images);
    Ok(())
}
