//! A later header, as a program writes when it restarts. Its columns are put in the order of the first header.

use crate::error::{Error, Result};
use std::collections::HashMap;
use std::ops::Range;

pub struct Restart {
    pub line: usize,
    pub width: usize,
    first: Vec<String>,
    /// For each column of the first header, where it now is.
    places: Vec<Option<usize>>,
}

impl Restart {
    pub fn new(line: usize, first: &[String], later: &[String]) -> Self {
        // Columns of one name keep their order.
        let mut unused: HashMap<String, Vec<usize>> = HashMap::new();
        for (place, name) in later.iter().enumerate().rev() {
            unused.entry(name.to_lowercase()).or_default().push(place);
        }
        let places = first.iter().map(|name| unused.get_mut(&name.to_lowercase())?.pop()).collect();
        Self { line, width: later.len(), first: first.to_vec(), places }
    }

    fn kept(&self) -> impl Iterator<Item = (usize, usize)> {
        self.places.iter().enumerate().filter_map(|(column, place)| Some((column, (*place)?)))
    }

    /// Whether a comment shares enough with the first header to be a header too, and not a remark that names a column.
    pub fn resembles_first(&self) -> bool {
        let shared = self.kept().count();
        2 * shared >= self.width.min(self.first.len()) && (shared > 1 || shared == 1 && !self.moves_a_column())
    }

    pub fn shares_a_name(&self) -> bool {
        self.kept().any(|(column, _)| !self.first[column].is_empty())
    }

    fn moves_a_column(&self) -> bool {
        self.kept().any(|(column, place)| column != place)
    }

    /// Whether no column moved, though some may have new names.
    pub fn keeps_places(&self) -> bool {
        self.width == self.first.len() && !self.moves_a_column()
    }

    pub fn changes_nothing(&self) -> bool {
        self.keeps_places() && self.kept().count() == self.width
    }

    pub fn place_of(&self, column: usize) -> Result<usize> {
        self.places.get(column).copied().flatten().ok_or_else(|| {
            Error::input(format!(
                "line {} is a new header with no column `{}`; split the file there, or give the column one name",
                self.line,
                self.first.get(column).map_or("", String::as_str)
            ))
        })
    }

    /// A column that is gone gets an empty cell.
    pub fn reorder(&self, spans: &[Range<usize>], reordered: &mut Vec<Range<usize>>) {
        reordered.clear();
        reordered.extend(self.places.iter().map(|place| place.and_then(|at| spans.get(at).cloned()).unwrap_or(0..0)));
    }
}
