//! A square matrix as its entries, with what its file says about the states.

use super::labels::Keys;
use crate::error::{Error, Result};

pub const MOST_STATES: usize = 10_000_000;

#[derive(Clone, Copy)]
pub struct Entry {
    pub row: u32,
    pub column: u32,
    /// Its line in a file; 0 in a config or an array.
    pub line: u32,
    pub value: f64,
}

/// What a file's format says about the meaning of its entries.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Dense,
    Triplets,
    /// Repeated entries add, by the custom of its writers. One that is not `square` was made so with zeros.
    Market {
        square: bool,
    },
    /// PRISM's and Storm's. It may list jumps from a state to itself, and may say whether time is discrete.
    Transitions {
        discrete: Option<bool>,
    },
}

/// The entries other than 0, in order of row and column. One place may have several.
pub struct Sparse {
    pub size: usize,
    pub entries: Vec<Entry>,
    pub keys: Keys,
    pub format: Format,
}

impl Entry {
    pub fn place(&self) -> (u32, u32) {
        (self.row, self.column)
    }
}

impl Sparse {
    pub fn new(size: usize, mut entries: Vec<Entry>, keys: Keys, format: Format) -> Result<Self> {
        if !(1..=MOST_STATES).contains(&size) {
            return Err(Error::input(format!("the matrix has {size} states; give from 1 to {MOST_STATES}")));
        }
        entries.retain(|entry| entry.value != 0.0);
        entries.sort_by_key(Entry::place);
        Ok(Self { size, entries, keys, format })
    }

    /// Entries whose states are numbered as in their file, and no more states than they mention.
    pub fn numbered(entries: Vec<Entry>, format: Format) -> Result<Self> {
        let states = || entries.iter().flat_map(|entry| [entry.row as usize, entry.column as usize]);
        let (lowest, size) = (states().min().unwrap_or(0), states().max().map_or(0, |highest| highest + 1));
        Self::new(size, entries, Keys::Numbers { lowest }, format)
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
        Self::new(rows.len(), entries, Keys::Order, Format::Dense)
    }

    /// Sums the entries of each place. Returns how many were added to another.
    pub fn add_repeats(&mut self) -> usize {
        let before = self.entries.len();
        self.entries.dedup_by(|later, kept| {
            let same = later.place() == kept.place();
            kept.value += if same { later.value } else { 0.0 };
            same
        });
        let repeats = before - self.entries.len();
        self.entries.retain(|entry| entry.value != 0.0);
        repeats
    }

    pub fn get(&self, row: usize, column: usize) -> f64 {
        let found = self.entries.binary_search_by_key(&(row as u32, column as u32), Entry::place);
        found.map_or(0.0, |place| self.entries[place].value)
    }
}

/// An index on `line` that is counted from `first`, and below `size` once counted from 0.
pub fn index(value: f64, first: usize, size: usize, line: usize) -> Result<u32> {
    match value.fract() == 0.0 && value >= first as f64 && value < (first + size) as f64 {
        true => Ok((value as usize - first) as u32),
        false => {
            Err(Error::input(format!("line {line}: {value} is not an index from {first} to {}", first + size - 1)))
        }
    }
}

pub fn check_count(announced: usize, read: usize) -> Result<()> {
    let advice = if read < announced { "the file may be cut short" } else { "correct the line with its size" };
    match read == announced {
        true => Ok(()),
        false => Err(Error::input(format!("it announces {announced} entries and holds {read}; {advice}"))),
    }
}
