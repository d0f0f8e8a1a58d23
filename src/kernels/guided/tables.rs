//! Folds the clusters of a guide into the tables of a lattice's moves.
//!
//! A move's guided rate is the product of a few table entries, its *parts*, and of one factor for each site that it
//! turns, which holds the pair terms. Parts that are alike share a table.

use super::function::SiteFunction;
use super::moves::{MOST_PATTERNS, Move, Moves, digit};
use indexmap::{IndexMap, IndexSet};
use std::ops::Range;

/// Where a move needs several parts, each has at most this many patterns, so that all stay in the cache.
const SMALL_PART: usize = 512;
/// With more kinds of rate than this, as under disorder, clusters get parts of their own, which are then shared.
const MOST_MERGED: usize = 48;
const MOST_ENTRIES: usize = 1 << 22;

/// The factor in the guided rate, a share of log u, W, and g or f.
pub type Entry = [f32; 4];

pub struct Part {
    /// In [`GuidedTables::reads`].
    pub reads: Range<usize>,
    /// In [`GuidedTables::entries`].
    pub entries: Range<usize>,
}

#[derive(Default)]
pub struct GuidedTables {
    /// The parts of each jump. The first holds its W and g.
    pub jumps: Vec<Range<usize>>,
    pub state_terms: Range<usize>,
    pub parts: Vec<Part>,
    /// (site, its weight in the pattern).
    pub reads: Vec<(u32, u16)>,
    pub entries: Vec<Entry>,
}

/// What decides the table of a part. Sites are named by their place in it, and those that turn come first.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Recipe {
    sites: usize,
    turns: Vec<usize>,
    /// The move's own table, and the bits of the couplings among the channels of the sites that turn.
    rates: Option<(usize, Vec<u32>)>,
    clusters: Vec<Member>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Member {
    first: usize,
    sites: Vec<(usize, usize)>,
    /// Whether this part adds the cluster to log u. One part does so for each.
    is_counted: bool,
}

impl GuidedTables {
    /// `None` if they would be too large.
    pub fn new(moves: &Moves, function: &SiteFunction) -> Option<Self> {
        let kinds: IndexSet<_> = moves.jumps.iter().map(|own| rates_of(own, function)).take(4096).collect();
        let (mut tables, mut known) = (Self::default(), IndexMap::new());
        let mut counted = vec![false; function.basis.clusters.len()];
        // A cluster goes to a move that begins at its first site, if there is one, so that parts are alike everywhere.
        let mut starts_a_move = vec![false; function.basis.sites];
        moves.jumps.iter().for_each(|own| starts_a_move[own.turns[0].0] = true);
        for own in &moves.jumps {
            let mut counts = |cluster: usize| {
                let first = function.basis.clusters[cluster].sites[0].0;
                (first == own.turns[0].0 || !starts_a_move[first]) && !std::mem::replace(&mut counted[cluster], true)
            };
            let first = tables.parts.len();
            for (sites, recipe) in split(own, moves.values, function, kinds.len() <= MOST_MERGED, &mut counts) {
                tables.push(&sites, recipe, moves, function, &mut known)?;
            }
            tables.jumps.push(first..tables.parts.len());
        }
        let first = tables.parts.len();
        for own in &moves.state_terms {
            let recipe = Recipe { sites: own.reads.len(), rates: Some((own.table, Vec::new())), ..Recipe::default() };
            tables.push(&own.reads, recipe, moves, function, &mut known)?;
        }
        tables.state_terms = first..tables.parts.len();
        Some(tables)
    }

    fn push(
        &mut self,
        sites: &[usize],
        recipe: Recipe,
        moves: &Moves,
        function: &SiteFunction,
        known: &mut IndexMap<Recipe, Range<usize>>,
    ) -> Option<()> {
        let count = moves.values.checked_pow(sites.len() as u32).filter(|&count| count <= 1 << 16)?;
        let entries = known.entry(recipe).or_insert_with_key(|recipe| {
            let first = self.entries.len();
            self.entries.extend((0..count).map(|pattern| recipe.entry(pattern, moves, function)));
            first..self.entries.len()
        });
        let first = self.reads.len();
        self.reads.extend((0..).zip(sites).map(|(place, &site)| (site as u32, moves.values.pow(place) as u16)));
        self.parts.push(Part { reads: first..self.reads.len(), entries: entries.clone() });
        (self.entries.len() <= MOST_ENTRIES).then_some(())
    }
}

fn rates_of(own: &Move, function: &SiteFunction) -> (usize, Vec<u32>) {
    let each = function.basis.channels.len();
    let channels = || own.turns.iter().flat_map(move |turn| turn.0 * each..(turn.0 + 1) * each);
    let couplings = channels().flat_map(|a| channels().map(move |b| (function.coupling(a, b) as f32).to_bits()));
    (own.table, couplings.collect())
}

/// The sites and the recipe of each part of a move.
fn split(
    own: &Move,
    values: usize,
    function: &SiteFunction,
    merges: bool,
    counts: &mut dyn FnMut(usize) -> bool,
) -> Vec<(Vec<usize>, Recipe)> {
    let basis = &*function.basis;
    let sites_of = |cluster: usize| basis.clusters[cluster].sites.iter().map(|site| site.0);
    let mut touched = IndexSet::new();
    for &(site, _) in &own.turns {
        let mut members = basis.memberships[site].clone();
        // Their order must not depend on where a ring closes.
        members.sort_by_key(|&(cluster, weight)| (basis.clusters[cluster].first, weight));
        touched.extend(members.into_iter().map(|member| member.0));
    }
    let fits = |sites: usize, most: usize| values.checked_pow(sites as u32).is_some_and(|count| count <= most);
    let all: IndexSet<usize> = own.reads.iter().copied().chain(touched.iter().copied().flat_map(sites_of)).collect();
    let most = if fits(all.len(), MOST_PATTERNS) { MOST_PATTERNS } else { SMALL_PART };

    let bare = Recipe { turns: own.turns.iter().map(|turn| turn.1).collect(), ..Recipe::default() };
    let first = Recipe { rates: Some(rates_of(own, function)), ..bare.clone() };
    let mut parts = vec![(own.reads.iter().copied().collect::<IndexSet<usize>>(), first)];
    for cluster in touched {
        let added = |sites: &IndexSet<usize>| sites_of(cluster).filter(|site| !sites.contains(site)).count();
        let open = (usize::from(!merges)..parts.len())
            .filter(|&part| added(&parts[part].0) == 0 || fits(parts[part].0.len() + added(&parts[part].0), most));
        let place = open.min_by_key(|&part| added(&parts[part].0)).unwrap_or(parts.len());
        if place == parts.len() {
            parts.push((own.turns.iter().map(|turn| turn.0).collect(), bare.clone()));
        }
        let ((sites, recipe), whole) = (&mut parts[place], &basis.clusters[cluster]);
        let sites = whole.sites.iter().map(|&(site, weight)| (sites.insert_full(site).0, weight)).collect();
        recipe.clusters.push(Member { first: whole.first, sites, is_counted: counts(cluster) });
    }
    let finish = |(sites, recipe): (IndexSet<usize>, Recipe)| {
        (sites.iter().copied().collect(), Recipe { sites: sites.len(), ..recipe })
    };
    parts.into_iter().map(finish).collect()
}

impl Recipe {
    fn entry(&self, pattern: usize, moves: &Moves, function: &SiteFunction) -> Entry {
        let (values, mut old) = (moves.values, [0; 16]);
        (0..self.sites).for_each(|place| old[place] = digit(pattern, place, values));
        let mut new = old;
        self.turns.iter().enumerate().for_each(|(place, turn)| new[place] = (old[place] + turn) % values);

        let (mut exponent, mut share, mut rates) = (0.0, 0.0, [1.0, 0.0, 0.0]);
        for member in &self.clusters {
            let term = |digits: &[usize; 16]| {
                let own: usize = member.sites.iter().map(|&(place, weight)| digits[place] * weight).sum();
                function.patterns[member.first + own]
            };
            exponent += term(&new) - term(&old);
            share += if member.is_counted { term(&old) } else { 0.0 };
        }
        if let Some((table, couplings)) = &self.rates {
            let table = &moves.tables[*table];
            rates = table[pattern % table.len()].map(f32::from_bits);
            let (each, size) = (values - 1, (values - 1) * self.turns.len());
            let change = |channel: usize| {
                let holds = |digits: &[usize; 16]| f64::from(u8::from(digits[channel / each] == channel % each + 1));
                holds(&new) - holds(&old)
            };
            for (index, &coupling) in couplings.iter().enumerate() {
                exponent += 0.5 * f64::from(f32::from_bits(coupling)) * change(index / size) * change(index % size);
            }
        }
        [(f64::from(rates[0]) * libm::exp(exponent.min(40.0))) as f32, share as f32, rates[1], rates[2]]
    }
}
