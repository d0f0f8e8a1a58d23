//! One row of a table, as cells and as numbers.

use super::number;
use super::restart::Restart;
use crate::error::{Error, Result};
use std::ops::Range;

/// A line with content.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub line: usize,
    pub(super) text: &'a str,
    pub(super) spans: &'a [Range<usize>],
    pub(super) decimal_comma: bool,
    /// The later header whose columns were put in the order of the first.
    pub(super) restart: Option<&'a Restart>,
}

impl<'a> Row<'a> {
    /// The cells, without their quotes and the blanks around them.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = &'a str> + DoubleEndedIterator + use<'a> {
        let text = self.text;
        self.spans.iter().map(move |span| &text[span.clone()])
    }

    /// The cell in `column`, counted from 0; empty past the end of the row.
    #[inline]
    pub fn cell(&self, column: usize) -> &'a str {
        self.spans.get(column).map_or("", |span| &self.text[span.clone()])
    }

    /// The number of cells, without empty ones at the end.
    #[inline]
    pub fn width(&self) -> usize {
        self.spans.iter().rposition(|span| !span.is_empty()).map_or(0, |last| last + 1)
    }

    /// The finite number in `cell`, if it holds one.
    pub fn value(&self, cell: &str) -> Option<f64> {
        number::parse(cell, self.decimal_comma)
    }

    /// The number in `column`, counted from 0, or an error that says where it is wrong.
    #[inline]
    pub fn number(&self, column: usize) -> Result<f64> {
        self.value(self.cell(column)).ok_or_else(|| self.not_a_number(column))
    }

    /// The numbers of a row that has exactly `N`.
    pub fn numbers<const N: usize>(&self) -> Result<[f64; N]> {
        let mut values = [0.0; N];
        for (column, value) in values.iter_mut().enumerate() {
            *value = self.number(column)?;
        }
        match self.width() > N {
            true => Err(Error::input(format!("line {} has more than {N} values", self.line))),
            false => Ok(values),
        }
    }

    pub(super) fn count_numbers(&self) -> usize {
        self.cells().filter(|cell| self.value(cell).is_some()).count()
    }

    #[cold]
    fn not_a_number(&self, column: usize) -> Error {
        let place = match self.restart.map_or(Ok(column), |restart| restart.place_of(column)) {
            Ok(place) => place,
            Err(error) => return error,
        };
        let cell = self.cell(column);
        let shown: String = cell.chars().take(40).collect();
        let fault = match number::parse(cell, !self.decimal_comma) {
            _ if cell.is_empty() => "the value is missing; fill the gap or remove the row".into(),
            Some(_) => format!("`{shown}` has another decimal mark than the first rows; use one mark throughout"),
            None => format!("`{shown}` is not a finite number; correct it, or start the line with # to skip it"),
        };
        Error::input(format!("line {}, column {}: {fault}", self.line, place + 1))
    }
}
