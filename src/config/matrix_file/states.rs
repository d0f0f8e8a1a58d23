//! The states of a chain as its matrix gives them, and the place among them of each state of another file.

use super::labels::{self, Keys, Match, are_made_up, listed, permutation, whole_numbers};
use super::remarks::Remarks;
use super::sparse::{Entry, Sparse};
use super::vector::Vector;
use crate::error::{Error, Result};
use crate::text::{counts_from, suggest};
use std::collections::{HashMap, HashSet};

pub struct States {
    /// 1 if the file counts from 1. The chain then has a state 0 that nothing reaches, so that results give each state
    /// the number that it has in the file.
    pub first: usize,
    /// With that unused state.
    pub size: usize,
    /// Whether the file gives the states their numbers, and not just an order.
    numbered: bool,
    /// Empty if there are none.
    labels: Vec<String>,
    /// Whether the labels are surely that, and not the words of a title.
    sure: bool,
}

/// For each state of a file its place in the chain, if it has one.
type Places = Vec<Option<usize>>;

impl States {
    pub fn counted(size: usize) -> Self {
        Self { first: 0, size, numbered: false, labels: Vec::new(), sure: false }
    }

    /// `names` may be empty.
    pub fn named(size: usize, names: &[String]) -> Self {
        Self { labels: names.to_vec(), sure: !names.is_empty(), ..Self::counted(size) }
    }

    pub fn of(matrix: &Sparse, remarks: &mut Remarks) -> Self {
        let plain = Self::counted(matrix.size);
        match &matrix.keys {
            Keys::Numbers { lowest: 1 } => {
                remarks.note("it has no state 0, so states are counted from 1, in `initial` and the observable too");
                Self { first: 1, numbered: true, ..plain }
            }
            Keys::Numbers { .. } => Self { numbered: true, ..plain },
            Keys::Names(names) => {
                remarks.note(format!("its states are numbered from 0 as they first appear: {}", listed(names)));
                Self { labels: names.clone(), sure: true, ..plain }
            }
            Keys::Labels { names, sure } if !counts_from(0, names) => {
                Self { labels: names.clone(), sure: *sure, ..plain }
            }
            _ => plain,
        }
    }

    /// Without the unused one.
    pub fn count(&self) -> usize {
        self.size - self.first
    }

    pub fn labelled(&self, label: &str) -> Option<usize> {
        match labels::find(&[label.to_string()], &self.labels) {
            Match::All(places) => places.first().copied(),
            _ => None,
        }
    }

    pub fn labels(&self) -> &[String] {
        if self.sure { &self.labels } else { &[] }
    }

    /// Whether an index could be mistaken for a label.
    pub fn has_numbers_for_labels(&self) -> bool {
        !self.labels.is_empty() && whole_numbers(&self.labels).is_some()
    }

    /// Gives the entries of an observable's `matrix` the chain's numbers.
    pub fn arrange_matrix(&self, matrix: &mut Sparse, remarks: &mut Remarks) -> Result<()> {
        let states = |entry: &Entry| [entry.row as usize, entry.column as usize];
        let places = match &matrix.keys {
            Keys::Numbers { .. } => {
                let used: Vec<usize> = matrix.entries.iter().flat_map(states).collect();
                let place = self.by_number(&used, remarks)?;
                (0..matrix.size).map(place).collect()
            }
            keys => self.places(keys, matrix.size, "rows", remarks)?,
        };
        for entry in &mut matrix.entries {
            let [row, column] = states(entry).map(|state| places[state].ok_or_else(|| self.lacks(state)));
            let located =
                |error: Error| if entry.line > 0 { error.within(format!("line {}", entry.line)) } else { error };
            (entry.row, entry.column) = (row.map_err(located)? as u32, column.map_err(located)? as u32);
        }
        matrix.entries.sort_by_key(Entry::place);
        matrix.size = self.size;
        Ok(())
    }

    /// One value for each state; 0 for those that `vector` leaves out.
    pub fn arrange_vector(&self, mut vector: Vector, remarks: &mut Remarks) -> Result<Vec<f64>> {
        if vector.may_have_header && vector.values.len() == self.size + 1 {
            remarks.note("it has one number too many, so its first 0 is taken for the header that pandas writes");
            vector.values.remove(0);
        }
        let places = self.places(&vector.keys, vector.values.len(), "numbers", remarks)?;
        let mut values = vec![0.0; self.size];
        places
            .into_iter()
            .zip(vector.values)
            .for_each(|(place, value)| place.into_iter().for_each(|at| values[at] = value));
        Ok(values)
    }

    fn lacks(&self, state: usize) -> Error {
        let known = match self.has_numbers_for_labels() {
            true => format!("labelled {}", listed(&self.labels)),
            false => format!("numbered from {} to {}", self.first, self.size - 1),
        };
        Error::input(format!("the chain has no state {state}; its states are {known}"))
    }

    /// For a file of `length` states, which are called `items` in a message. Each gets a place.
    fn places(&self, keys: &Keys, length: usize, items: &str, remarks: &mut Remarks) -> Result<Places> {
        let found = match keys {
            Keys::Names(names) => Some(self.by_name(names)?),
            Keys::Labels { names, sure } => self.by_label(names, *sure, remarks)?,
            Keys::Leading if length < self.count() => Some((self.first..self.first + length).collect()),
            _ => None,
        };
        let places = match found {
            Some(places) => places,
            None if length == self.count() || length == self.size => (self.size - length..self.size).collect(),
            None => {
                return Err(Error::input(format!("has {length} {items}, but the chain has {} states", self.count())));
            }
        };
        if length < self.count() && !matches!(keys, Keys::Names(_)) {
            remarks.note(format!("it gives {length} of the {} states; the others get 0", self.count()));
        }
        Ok(places.into_iter().map(Some).collect())
    }

    fn by_name(&self, names: &[String]) -> Result<Vec<usize>> {
        if let Match::All(places) = labels::find(names, &self.labels) {
            return Ok(places);
        }
        let known: HashSet<&String> = self.labels.iter().collect();
        Err(Error::input(match names.iter().find(|name| !known.contains(name)) {
            _ if known.is_empty() => "its states have names, but the model's have none; give them by number".into(),
            Some(name) => {
                format!("no state has the label `{name}`; {}", suggest(name, self.labels.iter().map(String::as_str)))
            }
            None => "a label is given twice; give each state once".to_string(),
        }))
    }

    /// `None` if the labels say no more than their order does.
    fn by_label(&self, names: &[String], sure: bool, remarks: &mut Remarks) -> Result<Option<Vec<usize>>> {
        let whole = names.len() == self.count() || names.len() == self.size;
        let both = || format!("its states are labelled {}, and the model's {}", listed(names), listed(&self.labels));
        match (labels::find(names, &self.labels), whole_numbers(names)) {
            (Match::All(places), _) if whole || sure => return Ok(Some(places)),
            _ if !sure || whole && are_made_up(names) && (self.labels.is_empty() || permutation(names).is_some()) => {}
            (_, Some(_)) if whole && permutation(names).is_some() => {
                let shift = self.size - names.len();
                return Ok(permutation(names).map(|places| places.iter().map(|place| place + shift).collect()));
            }
            (_, Some(numbers)) if numbers.iter().collect::<HashSet<_>>().len() < numbers.len() => {
                remarks.doubt(format!("its states are labelled {}; give each state once", listed(names)))?;
            }
            (_, Some(numbers)) if !whole => {
                let place = self.by_number(&numbers, remarks)?;
                let places = numbers.iter().map(|&number| place(number).ok_or_else(|| self.lacks(number)));
                return places.collect::<Result<_>>().map(Some);
            }
            _ if !whole && self.sure => return self.by_name(names).map(Some),
            (Match::Partly(odd), _) if self.sure && !are_made_up(names) => {
                remarks.doubt(format!("{}; correct the label `{odd}`", both()))?;
            }
            _ if self.sure => remarks.note(format!("{}; they are taken to be in one order", both())),
            _ => remarks.note(format!("the model's states have no labels, so {} are taken in order", listed(names))),
        }
        Ok(None)
    }

    /// The place of each number in a file that uses the numbers `used`.
    fn by_number(&self, used: &[usize], remarks: &mut Remarks) -> Result<impl Fn(usize) -> Option<usize> + use<>> {
        let labels: HashMap<usize, usize> = whole_numbers(&self.labels).into_iter().flatten().zip(0..).collect();
        let (size, has_zero) = (self.size, used.contains(&0));
        let known = used.iter().filter(|number| labels.contains_key(number)).count();
        let may_be_labels = known > 0 && (known == used.len() || !has_zero);
        if has_zero && self.first == 1 {
            remarks.doubt("it has a state 0, but the model counts its states from 1; count both alike")?;
        }
        let labels = may_be_labels.then_some(labels);
        let unsettled = !has_zero && !self.numbered;
        let shift = usize::from(unsettled && used.contains(&size));
        if labels.is_some() {
            remarks.note("its states are taken for the labels of the model's matrix");
        } else if unsettled {
            remarks.note(format!("its states are taken to be counted from {shift}"));
        }
        Ok(move |number: usize| match &labels {
            Some(labels) => labels.get(&number).copied(),
            None => number.checked_sub(shift).filter(|&place| place < size),
        })
    }
}
