//! A table with a row for each entry: from, to, value.

use super::labels::Keys;
use super::remarks::Remarks;
use super::sparse::{Entry, Format, MOST_STATES, Sparse, index};
use crate::error::{Error, Result};
use crate::text::{Rows, is_index_name};
use indexmap::IndexSet;

/// What a matrix is for, which picks among several columns of values.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Rates,
    Probabilities,
    Observable,
}

/// Names of the two columns of states, best first, in the form that [`plain`] gives.
const FROM: [&str; 17] = [
    "from", "source", "src", "origin", "row", "i", "start", "initial", "current", "old", "before", "tail", "u", "s",
    "", "prev", "previous",
];
const TO: [&str; 17] = [
    "to",
    "target",
    "destination",
    "dest",
    "dst",
    "tgt",
    "column",
    "col",
    "j",
    "end",
    "final",
    "next",
    "new",
    "after",
    "head",
    "v",
    "t",
];
const VALUE: [&str; 8] = ["value", "values", "val", "weight", "data", "entry", "w", "x"];
/// A table with more columns is taken for a dense matrix, whatever they are called.
const WIDEST: usize = 12;

impl Role {
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Rates => &["rate", "rates", "transitionrate", "intensity", "q", "k", "r"],
            Self::Probabilities => &["probability", "probabilities", "transitionprobability", "prob", "p"],
            Self::Observable => &["jump", "increment", "observable", "reward", "current", "g"],
        }
    }
}

/// `From state`, `from_id` and `stateFrom` all give `from`. A number is the label of a state, and gives no name.
fn plain(name: &str) -> String {
    if !name.contains(|c: char| c.is_ascii_alphabetic()) {
        return "?".into();
    }
    let letters: String = name.to_lowercase().chars().filter(char::is_ascii_alphanumeric).collect();
    let stem = ["state", "node", "index", "idx", "site"].iter().fold(letters, |name, word| name.replace(word, ""));
    stem.strip_suffix("id").unwrap_or(&stem).to_string()
}

/// The columns of the two ends of a bond, if `header` names them.
pub fn ends_of_header(header: &[String]) -> Option<[usize; 2]> {
    let names = Vec::from_iter(header.iter().map(|name| if name.is_empty() { "?".into() } else { plain(name) }));
    let place = |name: &str| names.iter().position(|own| own == name);
    // A node may well be called s or v, but hardly in just these pairs.
    let pairs = [["i", "j"], ["u", "v"], ["1", "2"], ["v1", "v2"], ["a", "b"], ["row", "col"]];
    let is_marked = |at: &usize| !["a", "b"].contains(&header[*at].to_lowercase().as_str());
    let is_word = |name: &&&str| name.len() > 2 || **name == "to";
    let named = |known: &[&str]| known.iter().filter(is_word).find_map(|name| place(name));
    let paired = || pairs.iter().find_map(|own| place(own[0]).filter(is_marked).zip(place(own[1])));
    named(&FROM).zip(named(&TO)).or_else(paired).map(Into::into)
}

/// The columns of a list of entries.
#[derive(Clone, Copy)]
pub struct Layout {
    pub from: usize,
    pub to: usize,
    pub value: usize,
    width: usize,
}

impl Layout {
    /// `None` if a table of this shape and `header` is no list of entries.
    pub fn of(header: &[String], width: usize, rows: usize, role: Role, remarks: &mut Remarks) -> Result<Option<Self>> {
        let indices = usize::from(header.len() > 3 && is_index_name(&header[0]));
        let names: Vec<String> =
            header.iter().map(|name| plain(name.split(['(', '[']).next().unwrap_or(name))).collect();
        let named = |known: &[&str], taken: &[usize]| {
            let free = || (indices..names.len()).filter(|at| !taken.contains(at) && !header[*at].is_empty());
            known.iter().find_map(|name| free().find(|&at| names[at] == *name))
        };
        let (width, from) = (if header.is_empty() { width } else { header.len() }, named(&FROM, &[]));
        let Some((from, to)) = from.and_then(|from| Some((from, named(&TO, &[from])?))) else {
            // Up to four rows of three may be a dense matrix with its labels.
            let plausible = width == indices + 3 && rows > 4;
            if plausible {
                remarks.note("its three columns are taken for from, to and value");
            }
            return Ok(plausible.then_some(Self { from: indices, to: indices + 1, value: indices + 2, width }));
        };
        let value = named(role.names(), &[from, to]).or_else(|| named(&VALUE, &[from, to]));
        let others: Vec<usize> = (indices..width).filter(|at| ![from, to].contains(at)).collect();
        // The states of a dense matrix may well be called i, j, k or start, middle, end.
        let is_word = |at: usize| names[at].len() > 1;
        let certain = FROM[..5].contains(&names[from].as_str()) && TO[..8].contains(&names[to].as_str())
            || names[from].is_empty() && names[to] == "next";
        let has_corner = from > 0 || header[0].eq_ignore_ascii_case("state");
        let may_be_dense = rows == width || rows + 1 == width && has_corner || width > WIDEST;
        match (value, &others[..]) {
            _ if may_be_dense && !(width <= WIDEST && (certain || value.is_some_and(is_word))) => Ok(None),
            (Some(value), _) | (None, &[value]) => Ok(Some(Self { from, to, value, width })),
            _ if !is_word(from) => Ok(None),
            _ => Err(Error::input(format!(
                "beside `{}` and `{}` it needs one column of values; call that column `{}`",
                header[from],
                header[to],
                role.names()[0]
            ))),
        }
    }
}

/// States are whole numbers or, if the first row has a word for one, names.
pub fn read(rows: &mut Rows, layout: Layout) -> Result<Sparse> {
    let (mut entries, mut names, mut named) = (Vec::new(), IndexSet::<String>::new(), None);
    let blanks = rows.is_blank_separated();
    while let Some(row) = rows.next_row()? {
        if row.width() > layout.width || blanks && row.width() < layout.width && layout.width > 3 {
            return Err(Error::input(format!("line {} has {} values; give {}", row.line, row.width(), layout.width)));
        }
        let is_word = |column: usize| !row.cell(column).is_empty() && row.value(row.cell(column)).is_none();
        let named = *named.get_or_insert_with(|| is_word(layout.from) || is_word(layout.to));
        let mut state = |column: usize| match row.cell(column) {
            name if named && !name.is_empty() => {
                Ok(names.get_index_of(name).unwrap_or_else(|| names.insert_full(name.into()).0) as u32)
            }
            _ => index(row.number(column)?, 0, MOST_STATES, row.line),
        };
        let (from, to) = (state(layout.from)?, state(layout.to)?);
        entries.push(Entry { row: from, column: to, line: row.line as u32, value: row.number(layout.value)? });
    }
    match names.is_empty() {
        true => Sparse::numbered(entries, Format::Triplets),
        false => Sparse::new(names.len(), entries, Keys::Names(names.into_iter().collect()), Format::Triplets),
    }
}
