//! The bonds of a graph, from a config or from a table as NetworkX, igraph and spreadsheets save it.

use crate::error::{Error, Result};
use crate::model::LARGEST_RATE;
use crate::model::lattice::{MOST_BONDS, MOST_SITES, Web};
use crate::text::{Rows, decode, is_index_name};
use std::collections::HashSet;

/// The usual names of the columns.
const COLUMNS: [&[&str]; 3] = [
    &["source", "from", "i", "u", "node1", "node_1", "v1", "src", "tail"],
    &["target", "to", "j", "v", "node2", "node_2", "v2", "dst", "head"],
    &["weight", "weights", "w", "rate", "value", "strength"],
];

pub struct EdgeList {
    /// The number of sites, if the config gives it.
    sites: Option<usize>,
    bonds: Vec<([u32; 2], f64)>,
}

/// NetworkX ends each line with a dictionary of attributes. This leaves the weight in its place, and the lines in theirs.
fn without_dictionaries(text: &str) -> String {
    let plain = |line: &str| {
        let Some((ends, attributes)) = line.split_once('{').filter(|_| line.trim_end().ends_with(['}', '"'])) else {
            return line.into();
        };
        let stated = ["'weight':", "\"weight\":"].into_iter().find_map(|name| Some(attributes.split_once(name)?.1));
        // NumPy's numbers are written as np.float64(2.5).
        let weight = stated.and_then(|rest| rest.split([',', '}', ')']).next()?.rsplit('(').next());
        format!("{}{}", ends.trim_end_matches('"'), weight.map_or("1", str::trim))
    };
    text.split('\n').map(plain).collect::<Vec<String>>().join("\n")
}

/// Gives the weight 1 to the bonds that have none, where other lines have one.
fn with_all_weights(text: String) -> String {
    let has = |count: usize, line: &str, separator: char| {
        let mut cells = line.split(separator).map(str::trim).filter(|cell| !cell.is_empty());
        cells.clone().count() == count && cells.all(|cell| cell.parse::<f64>().is_ok())
    };
    let weighted = |&separator: &char| text.lines().any(|line| has(3, line, separator));
    let Some(separator) = [',', ';', '\t', ' '].into_iter().find(weighted) else { return text };
    let filled = |line: &str| match has(2, line, separator) {
        true => format!("{}{separator}1", line.trim_end().trim_end_matches(separator)),
        false => line.trim_end_matches('\r').into(),
    };
    text.split('\n').map(filled).collect::<Vec<String>>().join("\n")
}

impl EdgeList {
    pub fn new(sites: Option<usize>) -> Self {
        Self { sites, bonds: Vec::new() }
    }

    /// Two sites, and perhaps a weight.
    pub fn add(&mut self, numbers: &[f64]) -> Result<()> {
        let (ends, weight) = match *numbers {
            [a, b] => ([a, b], 1.0),
            [a, b, weight] => ([a, b], weight),
            _ => {
                return Err(Error::input(format!(
                    "has {} numbers; a bond is two sites, and perhaps a weight",
                    numbers.len()
                )));
            }
        };
        let limit = self.sites.unwrap_or(MOST_SITES);
        let fault = match ends.into_iter().find(|&end| end.fract() != 0.0 || !(0.0..limit as f64).contains(&end)) {
            Some(end) => format!("{end} is not a site; they are whole numbers from 0 to {}", limit - 1),
            None if ends[0] == ends[1] => format!("joins site {} to itself; remove that bond", ends[0]),
            None if !(0.0..=LARGEST_RATE).contains(&weight) => {
                format!("has the weight {weight}; it multiplies rates, so give 0 or more")
            }
            None if self.bonds.len() == MOST_BONDS => format!("is past the limit of {MOST_BONDS} bonds"),
            None => {
                self.bonds.push((ends.map(|end| end as u32), weight));
                return Ok(());
            }
        };
        Err(Error::input(fault))
    }

    /// Adds the bonds of a file, and returns notes for the user.
    pub fn read(&mut self, bytes: &[u8]) -> Result<Vec<String>> {
        let text = with_all_weights(without_dictionaries(&decode(bytes)));
        if text.trim_start().to_lowercase().starts_with("%%matrixmarket") {
            return Err(Error::input("this is a matrix; save the graph as an edge list, with a line for each bond"));
        }
        let advice = "save the graph as an edge list whose sites are numbers, as NetworkX's convert_node_labels_to_integers makes them";
        let mut rows = Rows::open(text.as_bytes(), None).map_err(|error| Error::input(format!("{error}; {advice}")))?;
        let named =
            COLUMNS.map(|names| rows.header.iter().position(|name| names.contains(&name.to_lowercase().as_str())));
        let columns: Vec<usize> = match named {
            [Some(_), Some(_), _] => named.into_iter().flatten().collect(),
            _ => {
                let first =
                    usize::from(rows.columns > 2 && rows.header.first().is_some_and(|name| is_index_name(name)));
                (first..rows.columns).collect()
            }
        };
        // A file that counts from 1 names the site `sites`.
        let sites = self.sites;
        self.sites = sites.map(|sites| sites + 1);
        let (mut highest, mut notes) = ((0, 0), Vec::new());
        let is_left_out = |(column, name): &(usize, &String)| !columns.contains(column) && !is_index_name(name);
        let left_out: Vec<&str> =
            rows.header.iter().enumerate().filter(is_left_out).map(|own| own.1.as_str()).collect();
        if columns.len() == 2 && !left_out.is_empty() {
            notes.push(format!("`{}` is not read; name a column `weight` to use it", left_out.join("`, `")));
        }
        // A first bond with no weight, or the bond 0 1 2, looks like a header.
        let first: Option<Vec<f64>> =
            rows.header.iter().filter(|name| !name.is_empty()).map(|name| name.parse().ok()).collect();
        let begins = text.lines().map(str::trim_start).find(|line| !line.is_empty() && !line.starts_with(['#', '%']));
        let is_bare = begins.is_some_and(|line| line.starts_with(|c: char| c.is_ascii_digit()));
        let first = first.filter(|first| first.len() > 1 && is_bare && !rows.header_is_comment);
        let columns = if first.is_some() { (0..rows.columns).collect() } else { columns };
        if let Some(first) = first {
            self.add(&first).map_err(|error| error.within("the first bond"))?;
            highest = (first[0].max(first[1]) as usize, 1);
        }
        while let Some(row) = rows.next_row()? {
            let given =
                columns.iter().enumerate().filter(|&(place, &column)| place < 2 || !row.cell(column).is_empty());
            let numbers = given.map(|(_, &column)| row.number(column)).collect::<Result<Vec<f64>>>()?;
            let line = format!("line {}", row.line);
            if let Some(sites) = sites.filter(|&sites| numbers.iter().take(2).any(|&end| end > sites as f64)) {
                return Err(Error::input(format!("{line}: names a site past the last, {}", sites - 1)));
            }
            self.add(&numbers).map_err(|error| error.within(line))?;
            highest = highest.max((numbers[0].max(numbers[1]) as usize, row.line));
        }
        self.sites = sites;
        notes.append(&mut rows.notes);
        if self.bonds.iter().all(|bond| !bond.0.contains(&0)) && sites.is_none_or(|sites| sites == highest.0) {
            self.bonds.iter_mut().for_each(|bond| bond.0 = bond.0.map(|end| end - 1));
            notes.push(
                "site 0 never appears, so the sites are taken to count from 1; give model.sites to keep a lone site 0"
                    .into(),
            );
        } else if sites == Some(highest.0) {
            return Err(Error::input(format!("line {}: names a site past the last, {}", highest.1, highest.0 - 1)));
        }
        let all: HashSet<[u32; 2]> = self.bonds.iter().map(|bond| bond.0).collect();
        if all.iter().all(|&[a, b]| all.contains(&[b, a])) {
            notes.push(
                "every bond is listed in both directions, and counts as two; list each once if the graph is undirected"
                    .into(),
            );
        }
        Ok(notes)
    }

    pub fn finish(self) -> Result<Web> {
        let highest = self
            .bonds
            .iter()
            .flat_map(|bond| bond.0)
            .max()
            .ok_or_else(|| Error::input("has no bond; give at least one"))?;
        Ok(Web::new(self.sites.unwrap_or(highest as usize + 1), self.bonds))
    }
}
