//! The terms that only counts have: those of a network, and the small counts of a lattice.

use super::grid::written;
use super::list::Terms;
use crate::guide::confinement;
use crate::kernels::guided::function::{Channel, Cluster};
use crate::model::Model;
use crate::model::lattice::Grid;
use std::collections::HashMap;

/// Counts below this each have a term of their own on a lattice.
const SMALL_COUNTS: usize = 4;
/// With more species than this, a network's quadratic terms are the squares alone.
const MOST_COUPLED_SPECIES: usize = 12;

/// Linear and quadratic terms in the species that are confined, and in those that switch among a few counts.
pub fn of_network(model: &dyn Model) -> Terms {
    let (names, confined, switching) = (model.names(), confinement::of_network(model), confinement::switches(model));
    let mut terms = Terms::new(model.width(), vec![Channel::Count, Channel::Capped]);
    let guided: Vec<usize> = (0..model.width()).filter(|&species| confined[species] || switching[species]).collect();
    guided
        .iter()
        .for_each(|&species| terms.add_single([species, usize::from(!confined[species])], &names[species], 1.0));
    let mut products = HashMap::new();
    for (rank, &high) in guided.iter().enumerate() {
        for &low in if guided.len() <= MOST_COUPLED_SPECIES { &guided[..=rank] } else { &guided[rank..=rank] } {
            products.insert([[high, 1], [low, 1]], terms.feature(format!("{}*{}", names[low], names[high])));
        }
    }
    terms.products.push(Box::new(move |later, earlier, visit| {
        products.get(&[later, earlier]).into_iter().for_each(|&feature| visit(feature, 1.0))
    }));
    Terms { is_capped: true, unbounded: guided.into_iter().filter(|&species| confined[species]).collect(), ..terms }
}

/// The square of a count, and a count beside an empty site, which unlike a pair of counts tells left from right. The
/// channels are the count and whether it is 0.
pub fn add_products(terms: &mut Terms, grid: Option<&Grid>) {
    let (square, mut beside) = (terms.feature("n^2"), vec![Vec::new(); terms.basis.sites]);
    for (grid, &bond) in grid.iter().flat_map(|grid| grid.bonds.iter().map(move |bond| (grid, bond))) {
        let along = if grid.axes == 1 && grid.bonds.len() == 1 {
            String::new()
        } else {
            format!(" along {}", written(grid, bond))
        };
        for (side, steps) in [("right", 1), ("left", -1)] {
            let feature = terms.feature(format!("n {side} of an empty site{along}"));
            for (site, own) in beside.iter_mut().enumerate() {
                own.extend(grid.shifted(grid.coordinates(site), bond, steps).map(|other| (other, feature)));
            }
        }
    }
    terms.products.push(Box::new(move |later, earlier, visit| match (later, earlier) {
        ([a, 0], [b, 0]) if a == b => visit(square, 1.0),
        ([empty, 1], [counted, 0]) | ([counted, 0], [empty, 1]) => {
            beside[empty].iter().filter(|own| own.0 == counted).for_each(|own| visit(own.1, 1.0))
        }
        _ => {}
    }));
}

pub fn add_small_counts(terms: &mut Terms) {
    let small = (0..SMALL_COUNTS).map(|count| vec![terms.feature(format!("n = {count}"))]);
    terms.patterns = small.chain([Vec::new()]).collect();
    let clusters = (0..terms.basis.sites).map(|site| Cluster { first: 0, sites: [(site, 1)][..].into() });
    terms.set_clusters(SMALL_COUNTS + 1, clusters.collect());
}
