//! From what a file lists to sites and bonds. Wherever there are two readings, a note says which was taken, and how to
//! ask for the other.

use super::listing::{Listing, MISSING};
use crate::error::{Error, Result};
use crate::model::LARGEST_RATE;
use crate::model::lattice::{MOST_SITES, Web};
use crate::text::format::grouped;
use crate::text::suggest;
use indexmap::IndexMap;
use std::collections::{HashMap, HashSet};

const WEIGHTS: [&str; 6] = ["weight", "weights", "w", "rate", "value", "strength"];
/// A column with one of these in its name is no weight, wherever it stands.
const NO_WEIGHTS: [&str; 9] = ["time", "timestamp", "t", "date", "year", "id", "key", "type", "label"];

type Bond = ([u32; 2], f64);

pub struct Wishes<'a> {
    pub sites: Option<usize>,
    pub directed: Option<bool>,
    pub weight: Option<&'a str>,
    pub is_oriented: bool,
    /// Whether every number is a site and every line a bond, as in a config.
    pub is_literal: bool,
}

pub fn weight_fault(weight: f64) -> Option<String> {
    let fault = || format!("has the weight {weight}; it multiplies rates, so give a number of 0 or more");
    (!(0.0..=LARGEST_RATE).contains(&weight)).then(fault)
}

fn counted(count: usize, thing: &str) -> String {
    format!("{} {thing}{}", grouped(count as f64), if count == 1 { "" } else { "s" })
}

/// A slip in a name makes a node of its own.
fn odd_name(names: &[&String]) -> Option<String> {
    let words = Vec::from_iter(names.iter().filter(|name| name.parse::<u128>().is_err()));
    if 2 * words.len() < names.len() {
        return words
            .first()
            .map(|word| format!("`{word}` is taken for the name of a node, among ids that are numbers"));
    }
    let mut seen = HashMap::new();
    let (first, second) =
        names.iter().find_map(|name| Some((seen.insert(name.trim_end_matches('.').to_lowercase(), name)?, name)))?;
    Some(format!("`{first}` and `{second}` are taken for two nodes; if they are one, spell them alike"))
}

impl Listing {
    fn place(&self, bond: usize) -> String {
        match (self.lines[bond], self.bonds[bond].map(|end| &self.nodes[end as usize])) {
            (0, [first, second]) => format!("the bond from {first} to {second}"),
            (line, _) => format!("line {line}"),
        }
    }
}

impl Wishes<'_> {
    /// The graph, and the notes on it. The first says what was read.
    pub fn read(&self, mut listing: Listing) -> Result<(Web, Vec<String>)> {
        let mut notes = std::mem::take(&mut listing.notes);
        let weight = self.weight_of(&listing, &mut notes)?;
        let (places, sites, names) = self.sites_of(&listing, &mut notes)?;
        let (mut bonds, mut unweighted) = (Vec::new(), None);
        for (index, ends) in listing.bonds.iter().enumerate().filter(|(_, ends)| ends[0] != ends[1]) {
            let value = weight.map_or(1.0, |name| listing.attributes[name].get(index).copied().unwrap_or(MISSING));
            unweighted = unweighted.or((value == MISSING).then_some(index));
            let value = if value == MISSING { 1.0 } else { value };
            weight_fault(value).map_or(Ok(()), |fault| Err(Error::input(fault).within(listing.place(index))))?;
            bonds.push((ends.map(|end| places[end as usize]), value));
        }
        notes.extend(unweighted.map(|bond| format!("{} has no weight; every such bond gets 1", listing.place(bond))));
        let loops = listing.bonds.len() - bonds.len();
        notes.extend((loops > 0).then(|| format!("it has {} from a node to itself, left out", counted(loops, "bond"))));
        if bonds.is_empty() {
            return Err(Error::input("has no bond; give at least one"));
        }
        let directed = self.directed.or(listing.directed);
        if self.directed.is_none() && listing.directed == Some(true) {
            notes.push("it is directed, so each bond acts one way; give directed = false for both ways".into());
        }
        let is_plain = names.is_empty() && loops == 0 && !listing.is_declared;
        let bonds = self.without_repeats(bonds, (directed, listing.is_declared), is_plain, &mut notes);
        if self.is_oriented && directed != Some(true) && !self.is_literal {
            notes.push(
                "this model tells a bond's two ends apart, and each bond points from the first to the second".into(),
            );
        }
        let is_weighted = bonds.iter().any(|own| own.1 != 1.0);
        let weighted = weight.filter(|_| is_weighted).map_or(String::new(), |name| format!(", weighted by `{name}`"));
        let kind = if directed == Some(true) { "directed bond" } else { "bond" };
        notes.insert(0, format!("read {} and {}{weighted}", counted(sites, "node"), counted(bonds.len(), kind)));
        Ok((Web::new(sites, bonds).described(names, directed == Some(true)), notes))
    }

    fn weight_of<'l>(&self, listing: &'l Listing, notes: &mut Vec<String>) -> Result<Option<&'l str>> {
        let all = || listing.attributes.keys().map(String::as_str);
        let named =
            |wanted: &str| all().find(|own| *own == wanted).or(all().find(|own| own.eq_ignore_ascii_case(wanted)));
        if let Some(wanted) = self.weight {
            let unknown = || {
                Error::at(
                    "model.weight",
                    format!("the bonds have no `{wanted}`; {}", suggest(wanted, all().chain(["none"]))),
                )
            };
            let found = named(wanted).or_else(|| named(&format!("column {wanted}")));
            return if found.is_some() || wanted.eq_ignore_ascii_case("none") { Ok(found) } else { Err(unknown()) };
        }
        let numeric = || all().filter(|name| listing.attributes[*name].iter().any(|own| own.is_finite()));
        let has = |name: &str, words: &[&str]| {
            name.to_lowercase().split(|own: char| !own.is_alphabetic()).any(|own| words.contains(&own))
        };
        let by_word =
            numeric().filter(|name| !self.is_literal && has(name, &WEIGHTS[..4]) && name.len() > 4).collect::<Vec<_>>();
        let by_place = listing.likely_weight.as_deref().filter(|name| numeric().any(|own| own == *name));
        let guessed = if let [only] = by_word[..] {
            Some(only)
        } else {
            by_place.filter(|name| self.is_literal || !has(name, &NO_WEIGHTS))
        };
        if let Some(name) = WEIGHTS.into_iter().find_map(named) {
            return Ok(Some(name));
        }
        match (guessed, numeric().next()) {
            (Some(name), _) if listing.attributes[name].iter().all(|&own| own == 1.0) => {}
            (Some(name), _) => {
                notes.push(format!("`{name}` is taken for the weight; if it is none, give weight = \"none\""))
            }
            (None, Some(first)) => {
                let unread = Vec::from_iter(numeric()).join("`, `");
                notes.push(format!("`{unread}` is not read; give weight = \"{first}\" to use it"));
            }
            (None, None) => {}
        }
        Ok(guessed)
    }

    /// The site of each node, the number of sites, and their names unless those are just their numbers.
    fn sites_of(&self, listing: &Listing, notes: &mut Vec<String>) -> Result<(Vec<u32>, usize, Vec<String>)> {
        let count = listing.nodes.len();
        let is_unique = |labels: &&Vec<String>| labels.iter().collect::<HashSet<_>>().len() == count;
        let names = listing.labels.as_ref().filter(is_unique).map_or(Vec::from_iter(&listing.nodes), Vec::from_iter);
        let numbers: Option<Vec<u128>> = names.iter().map(|name| name.parse().ok()).collect();
        let numbers = numbers.filter(|all| all.iter().collect::<HashSet<_>>().len() == count);
        let mut order = Vec::from_iter(0..count);
        if let Some(numbers) = &numbers {
            order.sort_unstable_by_key(|&node| numbers[node]);
            let [lowest, highest] = [order.first(), order.last()].map(|node| node.map_or(0, |&node| numbers[node]));
            let is_shifted =
                lowest > 0 && !listing.counts_from_zero && self.sites.is_none_or(|sites| sites as u128 == highest);
            let needed = highest.saturating_add(1) - u128::from(is_shifted);
            let keeps_gaps = self.is_literal || self.sites.is_some_and(|sites| sites != count);
            if needed == count as u128 || keeps_gaps {
                let sites = self.sites.unwrap_or(needed.min(MOST_SITES as u128) as usize);
                if needed > sites as u128 {
                    let last =
                        listing.bonds.iter().position(|ends| ends.iter().any(|&end| numbers[end as usize] == highest));
                    let fault = Error::input(format!("names a site past the last, {}", sites - 1));
                    return Err(if let Some(bond) = last { fault.within(listing.place(bond)) } else { fault });
                }
                notes.extend((is_shifted && !listing.is_declared).then(|| {
                    "site 0 never appears, so the sites are taken to count from 1; give model.sites to keep a lone site 0".into()
                }));
                return Ok((
                    numbers.iter().map(|own| (own - u128::from(is_shifted)) as u32).collect(),
                    sites,
                    Vec::new(),
                ));
            }
            notes.extend((!listing.is_declared).then(|| {
                format!(
                    "its ids have gaps, so the nodes are renumbered in their order and keep their ids as names; give \
                     sites = {needed} to keep the gaps as sites without bonds"
                )
            }));
        }
        notes.extend(odd_name(&names));
        if let Some(sites) = self.sites.filter(|&sites| sites != count) {
            return Err(Error::at("model.sites", format!("is {sites}, and the graph has {count} nodes; remove it")));
        }
        let mut places = vec![0; count];
        (0..).zip(&order).for_each(|(site, &node)| places[node] = site);
        Ok((places, count, order.iter().map(|&node| names[node].clone()).collect()))
    }

    /// A bond that is listed again with the same weight counts once. With another weight it is another bond.
    fn without_repeats(
        &self,
        bonds: Vec<Bond>,
        (directed, is_declared): (Option<bool>, bool),
        is_plain: bool,
        notes: &mut Vec<String>,
    ) -> Vec<Bond> {
        let listed: HashSet<[u32; 2]> = bonds.iter().map(|own| own.0).collect();
        let opposed = listed.iter().filter(|&&[first, second]| listed.contains(&[second, first])).count();
        // A plain list of sites with every bond both ways is a way to write each direction's own rate.
        let is_two_way = is_plain && opposed == listed.len();
        let joins_opposites = directed.map_or(!(self.is_oriented || self.is_literal || is_two_way), |own| !own);
        if opposed > 0 && directed.is_none() && !joins_opposites {
            let which = if opposed == listed.len() { "every bond is" } else { "some bonds are" };
            notes.push(format!(
                "{which} listed in both directions, and each such counts as two; give directed = false to count it once, \
                 or directed = true to let each act one way"
            ));
        }
        // A format that declares parallel bonds means them.
        if self.is_literal && self.directed.is_none() || is_declared && self.directed.is_none() {
            return bonds;
        }
        let ends = |[first, second]: [u32; 2]| {
            if joins_opposites { [first.min(second), first.max(second)] } else { [first, second] }
        };
        let mut kept = IndexMap::with_capacity(bonds.len());
        bonds.iter().for_each(|own| _ = kept.entry((ends(own.0), own.1.to_bits())).or_insert(*own));
        if kept.len() < bonds.len() {
            notes.push(format!(
                "it has {} repeated, in the same or in both directions, and counted once; give a bond the weight 2 to count it twice",
                counted(bonds.len() - kept.len(), "bond")
            ));
        }
        if kept.keys().map(|own| own.0).collect::<HashSet<_>>().len() < kept.len() {
            let other = if opposed > 0 && joins_opposites { "; give directed = true if each acts one way" } else { "" };
            notes.push(format!("some bonds are repeated with another weight, and their weights add{other}"));
        }
        kept.into_values().collect()
    }
}
