//! Pair terms in two or three dimensions, and on graphs.

use super::list::Terms;
use super::symmetry::Symmetry;
use crate::model::lattice::{Geometry, Grid, Offset};
use indexmap::IndexSet;

/// The nearest so many kinds of pair each have a coefficient of their own.
const MOST_OWN: usize = 56;
/// On a graph, pairs up to so many bonds apart have terms.
const FARTHEST: u8 = 3;

/// The shortest offset that leads to the same site, and the positive one of two.
fn shortest(grid: &Grid, offset: Offset) -> Offset {
    std::array::from_fn(|axis| {
        let length = grid.shape[axis] as i64;
        if grid.periodic[axis] { length / 2 - (length / 2 - offset[axis]).rem_euclid(length) } else { offset[axis] }
    })
}

pub fn written(grid: &Grid, offset: Offset) -> String {
    format!("({})", offset[..grid.axes].iter().map(i64::to_string).collect::<Vec<_>>().join(", "))
}

/// Pair terms by offset, among the first so many `channels`. Far pairs share by distance and by sublattice.
pub fn add_offsets(terms: &mut Terms, channels: usize, grid: &Grid, symmetry: &Symmetry) {
    let spans = grid.shape.map(|length| 2 * length - 1);
    let kinds = channels * channels;
    let orbit = |index: usize| {
        let (place, [a, b]) = (index / kinds, [index / channels % channels, index % channels]);
        let digits = [place % spans[0], place / spans[0] % spans[1], place / spans[0] / spans[1]];
        let offset: Offset = std::array::from_fn(|axis| digits[axis] as i64 + 1 - grid.shape[axis] as i64);
        let images = symmetry.turns.iter().map(|turn| turn.of_offset(offset));
        let both_ways =
            images.flat_map(|own| [(shortest(grid, own), [a, b]), (shortest(grid, own.map(|step| -step)), [b, a])]);
        let (offset, values) = both_ways.max().unwrap_or_default();
        (offset.iter().map(|step| step * step).sum::<i64>(), offset, values)
    };
    let orbits: Vec<_> = (0..spans.iter().product::<usize>() * kinds).map(orbit).collect();
    let mut distinct: IndexSet<_> = orbits.iter().copied().filter(|own| own.0 > 0).collect();
    distinct.sort_unstable();
    let mut features = Vec::new();
    for (rank, &(square, offset, values)) in distinct.iter().enumerate() {
        let place = if rank < MOST_OWN {
            written(grid, offset)
        } else {
            let sublattice = if offset.iter().sum::<i64>() % 2 == 0 { "even" } else { "odd" };
            format!("near {:.0}, {sublattice}", libm::exp2(0.5 * f64::from(square.ilog2()) + 0.25))
        };
        features.push(terms.feature(format!("pair {place}{}", terms.naming(&values))));
    }
    let features: Vec<Option<usize>> = orbits.iter().map(|own| Some(features[distinct.get_index_of(own)?])).collect();
    // An offset's place is the difference of those of its two sites.
    let place = |at: Offset| at[0] as usize + spans[0] * (at[1] as usize + spans[1] * at[2] as usize);
    let places: Vec<usize> = (0..terms.basis.sites).map(|site| place(grid.coordinates(site))).collect();
    let centre = place(grid.shape.map(|length| length as i64 - 1));
    terms.products.push(Box::new(move |[later, b], [earlier, a], visit| {
        if a.max(b) < channels
            && let Some(feature) = features[(centre + places[later] - places[earlier]) * kinds + a * channels + b]
        {
            visit(feature, 1.0);
        }
    }));
}

/// Pair terms by the number of bonds between two sites.
pub fn add_path_lengths(terms: &mut Terms, channels: usize, geometry: &Geometry) {
    let sites = terms.basis.sites;
    let mut distances = vec![u8::MAX; sites * sites];
    for (site, row) in distances.chunks_exact_mut(sites).enumerate() {
        let mut shell = vec![site];
        row[site] = 0;
        for distance in 1..=FARTHEST {
            for own in std::mem::take(&mut shell) {
                geometry.neighbours(own, |other| {
                    if let Some(other) = other.filter(|&other| row[other] == u8::MAX) {
                        row[other] = distance;
                        shell.push(other);
                    }
                });
            }
        }
    }
    let kinds = channels * channels;
    let mut feature = |index: usize| {
        let [a, b] = [index / channels % channels, index % channels];
        terms.feature(format!("pair {}{}", index / kinds + 1, terms.naming(&[a.min(b), a.max(b)])))
    };
    let features: Vec<usize> = (0..usize::from(FARTHEST) * kinds).map(&mut feature).collect();
    terms.products.push(Box::new(move |[later, b], [earlier, a], visit| {
        let distance = distances[later * sites + earlier];
        if a.max(b) < channels && (1..=FARTHEST).contains(&distance) {
            visit(features[usize::from(distance - 1) * kinds + a * channels + b], 1.0);
        }
    }));
}
