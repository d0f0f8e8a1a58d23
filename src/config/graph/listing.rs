//! What a file says of a graph, before any of it is interpreted.

use crate::config::matrix_file::{Format, Sparse, States};
use crate::error::{Error, Result};
use crate::model::lattice::{MOST_BONDS, MOST_SITES};
use indexmap::{IndexMap, IndexSet};

const MOST_ATTRIBUTES: usize = 64;
/// Stands among the values of an attribute for one that is left out.
pub const MISSING: f64 = f64::NEG_INFINITY;

#[derive(Default)]
pub struct Listing {
    /// As they first appear.
    pub nodes: IndexSet<String>,
    /// What to call them, where that is not their id.
    pub labels: Option<Vec<String>>,
    /// Whether the format lists its nodes, and has made up its mind on its bonds: a matrix, GraphML or GML.
    pub is_declared: bool,
    pub counts_from_zero: bool,
    pub bonds: Vec<[u32; 2]>,
    /// Of each bond; 0 for none.
    pub lines: Vec<u32>,
    /// NaN for what is no number. The last bonds may have no value yet.
    pub attributes: IndexMap<String, Vec<f64>>,
    /// The attribute that its place makes the weight.
    pub likely_weight: Option<String>,
    pub directed: Option<bool>,
    pub notes: Vec<String>,
}

impl Listing {
    pub fn node(&mut self, id: &str) -> Result<u32> {
        let place = self.nodes.get_index_of(id).unwrap_or_else(|| self.nodes.insert_full(id.into()).0);
        let too_many = || Error::input(format!("it has more than the limit of {MOST_SITES} nodes"));
        (place < MOST_SITES).then_some(place as u32).ok_or_else(too_many)
    }

    pub fn add(&mut self, ends: [&str; 2], line: usize) -> Result<()> {
        if self.bonds.len() == MOST_BONDS {
            return Err(Error::input(format!("it has more than the limit of {MOST_BONDS} bonds")));
        }
        let ends = [self.node(ends[0])?, self.node(ends[1])?];
        self.bonds.push(ends);
        self.lines.push(line as u32);
        Ok(())
    }

    /// An attribute of the last bond.
    pub fn set(&mut self, name: &str, value: f64) {
        if !self.attributes.contains_key(name) && self.attributes.len() < MOST_ATTRIBUTES {
            self.attributes.insert(name.into(), Vec::new());
        }
        if let Some(values) = self.attributes.get_mut(name) {
            values.resize(self.bonds.len() - 1, MISSING);
            values.push(value);
        }
    }

    /// The entry in row i and column j is a bond from i to j. Of a symmetric matrix, one half is kept.
    pub fn of_matrix((states, mut matrix, notes): (States, Sparse, Vec<String>)) -> Result<Self> {
        if matrix.format == (Format::Market { square: false }) {
            return Err(Error::input("an adjacency matrix must be square; give it its full shape before it is saved"));
        }
        matrix.add_repeats();
        let mirrored = matrix.entries.iter().map(|own| (matrix.get(own.column as usize, own.row as usize), own));
        let is_symmetric = mirrored.clone().all(|(other, own)| other == own.value);
        // A matrix with one half left empty is a common way to store an undirected graph.
        let is_half = [true, false].iter().any(|&up| matrix.entries.iter().all(|own| (own.row < own.column) == up));
        let mut listing =
            Self { is_declared: true, directed: Some(!is_symmetric && !is_half), notes, ..Self::default() };
        listing.notes.insert(0, "it is read as an adjacency matrix, with a bond from each row to each column".into());
        listing.nodes.extend((states.first..matrix.size).map(|node| node.to_string()));
        listing.labels = Some(states.labels().to_vec()).filter(|labels| !labels.is_empty());
        for entry in matrix.entries.iter().filter(|own| !is_symmetric || own.row <= own.column) {
            listing.add([&entry.row.to_string(), &entry.column.to_string()], entry.line as usize)?;
            listing.set("weight", entry.value);
        }
        Ok(listing)
    }
}
