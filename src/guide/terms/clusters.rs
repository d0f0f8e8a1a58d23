//! Products of the indicators of several sites that lie close together on a grid.
//!
//! With the one-body and pair terms they span the counts of all patterns on a cluster, and unlike those counts they
//! are independent of each other.

use super::grid::written;
use super::list::Terms;
use super::symmetry::Symmetry;
use crate::kernels::guided::function::Cluster;
use crate::model::lattice::{Grid, Offset};
use std::collections::HashSet;

/// The most patterns on one cluster.
const MOST_PATTERNS: usize = 128;

/// (offset, value) of each factor, in order and with the first at 0.
type Product = Vec<(Offset, usize)>;

fn normalised(mut product: Product) -> Product {
    product.sort_unstable();
    let first = product[0].0;
    product.into_iter().map(|(offset, value)| (std::array::from_fn(|axis| offset[axis] - first[axis]), value)).collect()
}

/// A row of up to `length` sites in one dimension. Otherwise a site with its neighbours, and the cells that two bonds
/// span, or with more values their corners and rows of three.
pub fn shapes(grid: &Grid, values: usize, length: usize) -> Vec<Vec<Offset>> {
    let fits = |sites: usize| values.pow(sites as u32) <= MOST_PATTERNS;
    if grid.axes == 1 {
        return vec![(0..length).filter(|&last| fits(last + 1)).map(|step| [step as i64, 0, 0]).collect()];
    }
    let bonds = &grid.bonds[..grid.bonds.len().min(3)];
    let (back, sum) =
        (|a: Offset| a.map(|step| -step), |a: Offset, b: Offset| std::array::from_fn(|axis| a[axis] + b[axis]));
    let pairs = bonds.iter().enumerate().flat_map(|(place, &a)| bonds[place + 1..].iter().map(move |&b| (a, b)));
    let mut shapes: Vec<Vec<Offset>> = pairs.map(|(a, b)| vec![[0; 3], a, b, sum(a, b)]).collect();
    if values == 2 && bonds.len() <= 2 {
        shapes.push([[0; 3]].into_iter().chain(bonds.iter().flat_map(|&bond| [bond, back(bond)])).collect());
    } else {
        shapes.extend(bonds.iter().map(|&bond| vec![[0; 3], bond, back(bond)]));
    }
    shapes.into_iter().filter(|shape| fits(shape.len())).collect()
}

/// "window 1*11" is the sum over i of nᵢ·nᵢ₊₂·nᵢ₊₃.
fn label(terms: &Terms, grid: &Grid, product: &Product) -> String {
    if grid.axes == 1 {
        let at = |step: i64| product.iter().find(|own| own.0[0] == step).map_or("*".into(), |own| own.1.to_string());
        return format!("window {}", (0..=product[product.len() - 1].0[0]).map(at).collect::<String>());
    }
    let sites: Vec<String> = product.iter().map(|own| written(grid, own.0)).collect();
    format!("cluster {}{}", sites.join(" "), terms.naming(&product.iter().map(|own| own.1 - 1).collect::<Vec<_>>()))
}

/// The products of at least `fewest` sites within `shapes`. Each belongs to the first place where it fits.
pub fn add(terms: &mut Terms, grid: &Grid, symmetry: &Symmetry, shapes: &[Vec<Offset>], fewest: usize) {
    let (values, mut seen, mut clusters) = (terms.channels() + 1, HashSet::new(), Vec::new());
    for shape in shapes {
        let weights: Vec<usize> = (0..shape.len()).map(|place| values.pow(place as u32)).collect();
        let placed = |anchor: Offset| -> Vec<(usize, usize)> {
            let sites = shape.iter().zip(&weights);
            sites.filter_map(|(&offset, &weight)| Some((grid.shifted(anchor, offset, 1)?, weight))).collect()
        };
        // On a short ring a shape may meet itself.
        let around = placed([0; 3]);
        if shape.len() < fewest || around.iter().map(|own| own.0).collect::<HashSet<_>>().len() < around.len() {
            continue;
        }
        let (first, count) = (terms.patterns.len(), values.pow(shape.len() as u32));
        let digits = |pattern: usize| weights.iter().map(move |weight| pattern / weight % values);
        terms.patterns.resize(first + count, Vec::new());
        for own in (0..count).filter(|&own| digits(own).filter(|&digit| digit > 0).count() >= fewest) {
            let product: Product = shape.iter().copied().zip(digits(own)).filter(|factor| factor.1 > 0).collect();
            if !seen.insert(normalised(product.clone())) {
                continue;
            }
            let images = symmetry.turns.iter().map(|turn| {
                normalised(product.iter().map(|&(offset, value)| (turn.of_offset(offset), value)).collect())
            });
            let feature = terms.feature(label(terms, grid, &images.max().unwrap_or_default()));
            let holds =
                |&pattern: &usize| digits(own).zip(digits(pattern)).all(|(wanted, held)| wanted == 0 || wanted == held);
            (0..count).filter(holds).for_each(|pattern| terms.patterns[first + pattern].push(feature));
        }
        // Past an open edge a site reads 0. A shape's first site may lie there too, except in one dimension.
        let range = |axis: usize| {
            let margin = i64::from(grid.axes > 1 && axis < grid.axes && !grid.periodic[axis]);
            -margin..grid.shape[axis] as i64 + margin
        };
        let anchors = range(2).flat_map(|z| range(1).flat_map(move |y| range(0).map(move |x| [x, y, z])));
        let all = anchors.map(placed).filter(|sites| sites.len() >= fewest);
        clusters.extend(all.map(|sites| Cluster { first, sites: sites.into() }));
    }
    terms.set_clusters(values, clusters);
}
