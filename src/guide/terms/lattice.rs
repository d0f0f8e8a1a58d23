//! Chooses the terms of a lattice from its geometry, its values and its symmetries.

use super::list::Terms;
use super::symmetry::Symmetry;
use super::{clusters, counts, grid, line};
use crate::guide::stored::Form;
use crate::kernels::Strip;
use crate::kernels::guided::function::Channel;
use crate::model::Model;
use crate::model::lattice::{Geometry, Lattice};
use indexmap::IndexSet;

/// Pair terms at all distances take the square of the number of channels, which is at most this.
const MOST_PAIRED: usize = 1100;
/// The same on a strip, whose guided kernel is cheaper.
const MOST_PAIRED_IN_LINE: usize = 4096;
const MOST_SITES: usize = 1 << 16;
const MOST_VALUES: u64 = 8;
/// The most one-body terms, and the most terms of single bonds.
const MOST_FIELDS: usize = 256;
const MOST_BONDS: usize = 100;
/// On a shorter ring the other terms reach all the way round. A sum over shifts takes the square of the sites.
const SEPARATED_SITES: std::ops::RangeInclusive<usize> = 20..=512;
const MOST_SHIFTED_CHANGES: usize = 1 << 20;

/// Whether it is not too large, and has not too many values.
pub fn suits(lattice: &Lattice) -> bool {
    lattice.width() <= MOST_SITES && (lattice.has_counts || lattice.top < Some(MOST_VALUES))
}

/// `None` if the form does not suit the lattice.
pub fn of_lattice(lattice: &Lattice, form: &Form) -> Option<Terms> {
    match form {
        // Clusters take most of a guided jump only on a grid of two or three dimensions.
        Form::Pairs => {
            lattice.geometry().grid().filter(|grid| grid.axes > 1 && !lattice.has_counts)?;
            terms_of(lattice, form).filter(|terms| !terms.products.is_empty())
        }
        Form::Shifted => of_separated_ring(lattice),
        Form::Full | Form::Local(_) => terms_of(lattice, form),
    }
}

fn terms_of(lattice: &Lattice, form: &Form) -> Option<Terms> {
    let (sites, geometry) = (suits(lattice).then(|| lattice.width())?, lattice.geometry());
    let channels = match lattice.top.filter(|_| !lattice.has_counts) {
        None => vec![Channel::Capped, Channel::Is(0)],
        Some(top) => (1..=top as u8).map(Channel::Is).collect(),
    };
    let paired = if lattice.has_counts { 1 } else { channels.len() };
    let (mut terms, symmetry) = (Terms::new(sites, channels), Symmetry::of(lattice));
    let strip = Strip::of(lattice).filter(|_| sites <= MOST_PAIRED_IN_LINE);
    let in_line = geometry.grid().filter(|grid| grid.axes == 1);
    let is_local = matches!(form, Form::Local(_));
    let has_pairs = !is_local && (sites * paired <= MOST_PAIRED || strip.is_some());
    match geometry.grid() {
        _ if !has_pairs => {}
        Some(own) if own.axes == 1 => line::add_distances(&mut terms, paired, own.periodic[0]),
        Some(own) => grid::add_offsets(&mut terms, paired, own, &symmetry),
        None => grid::add_path_lengths(&mut terms, paired, geometry),
    }
    let is_open_strip = strip.as_ref().is_some_and(|strip| !strip.ring);
    if is_open_strip {
        line::add_positions(&mut terms, has_pairs);
    }
    if !is_open_strip || lattice.reads.depend_on_position() {
        add_fields(&mut terms, paired, geometry, &symmetry);
    }
    if let Form::Local(pinned) = form {
        for (&site, channel) in pinned.iter().flat_map(|site| (0..paired).map(move |channel| (site, channel))) {
            let label = format!("field of site {site}{}", terms.naming(&[channel]));
            terms.add_single([(site < sites).then_some(site)?, channel], label, 1.0);
        }
    }
    if has_pairs && strip.is_none() && paired == 1 && in_line.is_none_or(|own| !own.periodic[0]) {
        add_bonds(&mut terms, geometry, &symmetry);
    }
    if lattice.has_counts {
        has_pairs.then(|| counts::add_products(&mut terms, geometry.grid()));
        counts::add_small_counts(&mut terms);
    } else if let Some(own) = geometry.grid().filter(|_| *form != Form::Pairs) {
        // Fewer sites where a jump's surroundings would wrap round, or outgrow a table that fits the cache.
        let length = (sites.min(14).saturating_sub(strip.as_ref().map_or(2, Strip::span)) / 2 + 1).min(6);
        let bonds = own.bonds.iter().map(|&bond| vec![[0; 3], bond]);
        let shapes = if is_local { bonds.collect() } else { clusters::shapes(own, paired + 1, length) };
        clusters::add(&mut terms, own, &symmetry, &shapes, if has_pairs { 3 } else { 2 });
    }
    Some(Terms { is_of_strip: strip.is_some() && has_pairs, is_capped: lattice.top.is_none(), ..terms })
}

/// For a uniform ring that keeps its particles, or the number of sites with each value.
fn of_separated_ring(lattice: &Lattice) -> Option<Terms> {
    let is_ring = lattice.geometry().grid().is_some_and(|grid| grid.axes == 1 && grid.periodic[0]);
    // The sum has a table for each change of a value.
    let top = lattice.top.filter(|&top| (top * top) as usize * lattice.width() <= MOST_SHIFTED_CHANGES)? as usize;
    let may_separate = is_ring && (lattice.has_counts || lattice.rules.conserve_values());
    if !(may_separate && SEPARATED_SITES.contains(&lattice.width())) || Symmetry::of(lattice).maps.is_empty() {
        return None;
    }
    let mut terms = terms_of(lattice, &Form::Full)?;
    line::add_shifted(&mut terms, top, lattice.has_counts);
    Some(terms)
}

/// A field on all sites, and one more on each kind of site: by symmetry, or where that leaves too many, by the number
/// of neighbours on a graph and by stretches of the first axis on a grid.
fn add_fields(terms: &mut Terms, channels: usize, geometry: &Geometry, symmetry: &Symmetry) {
    let orbits = symmetry.orbits(geometry.sites(), |map, site| Some(map[site]));
    let kinds = orbits.iter().enumerate().filter(|(site, first)| site == *first).count();
    for (site, channel) in (0..geometry.sites()).flat_map(|site| (0..channels).map(move |channel| (site, channel))) {
        let naming = terms.naming(&[channel]);
        terms.add_single([site, channel], format!("field{naming}"), 1.0);
        let place = match geometry {
            _ if kinds == 1 => continue,
            _ if kinds * channels <= MOST_FIELDS => format!("on {}", orbits[site]),
            Geometry::Graph(web) => format!("with {} bonds", web.bonds_at(site).len().min(MOST_FIELDS / 8)),
            Geometry::Grid(own) => {
                let stretch = own.shape[0].div_ceil(MOST_FIELDS / 8) as i64;
                format!("from x = {}", own.coordinates(site)[0] / stretch * stretch)
            }
        };
        terms.add_single([site, channel], format!("field {place}{naming}"), 1.0);
    }
}

/// One more coupling on each kind of bond, where edges or disorder tell a few kinds apart.
fn add_bonds(terms: &mut Terms, geometry: &Geometry, symmetry: &Symmetry) {
    let mut bonds = IndexSet::new();
    for site in 0..geometry.sites() {
        geometry.neighbours(site, |other| bonds.extend(other.filter(|&other| other > site).map(|other| [site, other])));
    }
    let orbits = symmetry.orbits(bonds.len(), |map, bond| {
        let [a, b] = bonds[bond].map(|site| map[site]);
        bonds.get_index_of(&[a.min(b), a.max(b)])
    });
    let kinds = orbits.iter().enumerate().filter(|(bond, first)| bond == *first).count();
    if !(geometry.offsets().len() + 1..=MOST_BONDS).contains(&kinds) {
        return;
    }
    let mut from = vec![Vec::new(); geometry.sites()];
    for (&[low, high], [a, b]) in bonds.iter().zip(orbits.iter().map(|&first| bonds[first])) {
        from[low].push((high, terms.feature(format!("bond from {a} to {b}"))));
    }
    terms.products.push(Box::new(move |[later, b], [earlier, a], visit| {
        from[earlier].iter().filter(|own| own.0 == later && a + b == 0).for_each(|own| visit(own.1, 1.0))
    }));
}
