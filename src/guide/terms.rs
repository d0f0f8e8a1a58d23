//! The features of jump models: one-body terms, pair terms, and products of sites within a window.
//!
//! A coupling is free at short range, then piecewise linear between ever wider knots, and constant beyond the last.

use crate::kernels::Strip;
use crate::numeric::math::{add_scaled, sum};

/// Counts below this each have a term of their own on a ring of occupancies.
pub const SMALL_COUNTS: usize = 4;
/// With more species than this, a network's quadratic terms are the squares alone.
const MOST_COUPLED_SPECIES: usize = 12;
/// Knots along each side of the grid for far pairs on an open lattice.
const GRID: usize = 6;
/// Couplings vary with distance as on a lattice of at most this many sites. Longer waves do not relax within a pilot,
/// so a fit can give them the wrong sign, and the guide would then drive the clones into a jam.
pub const LONGEST_WAVE: usize = 64;

/// Linear interpolation between knots: for each point, its knot and the share of the next one.
struct Hats {
    knots: Vec<usize>,
    shares: Vec<(usize, f64)>,
}

impl Hats {
    fn new(mut knots: Vec<usize>) -> Self {
        knots.sort_unstable();
        knots.dedup();
        let share = |point: usize| {
            let knot = knots.partition_point(|&knot| knot <= point).saturating_sub(1);
            (
                knot,
                knots
                    .get(knot + 1)
                    .map_or(0.0, |next| point.saturating_sub(knots[knot]) as f64 / (next - knots[knot]) as f64),
            )
        };
        Self { shares: (0..=knots.last().copied().unwrap_or(0)).map(share).collect(), knots }
    }

    /// Gives the points up to `farthest` to the last knot.
    fn reaching(mut self, farthest: usize) -> Self {
        self.shares.resize(farthest + 1, (self.knots.len().saturating_sub(1), 0.0));
        self
    }

    /// From `first` to `last`, each knot further by a `1/dense` part of its value, and at least by 1.
    fn widening(first: usize, last: usize, dense: usize) -> Vec<usize> {
        let knots = std::iter::successors(Some(first), |&knot| Some(knot + (knot / dense).max(1)));
        knots.take_while(|&knot| knot < last).chain((first <= last).then_some(last)).collect()
    }

    #[inline(always)]
    fn visit(&self, point: usize, mut visit: impl FnMut(usize, f64)) {
        let (knot, share) = self.shares[point];
        visit(knot, 1.0 - share);
        if share > 0.0 {
            visit(knot + 1, share);
        }
    }

    /// Adds `factor` times the values of a ring, each to the knots of its distance from `place`.
    fn add_around(&self, values: &[f64], place: usize, factor: f64, out: &mut [f64]) {
        let width = values.len();
        let at = |site: usize| values[site.min(site.wrapping_sub(width))];
        let both = |distance: usize| at(place + distance) + at(place + width - distance);
        // All that is not nearer belongs to the last knot.
        let mut far = sum(values) - values[place];
        for (knot, ends) in self.knots.windows(2).enumerate() {
            let (mut all, mut onward) = (0.0, 0.0);
            for distance in ends[0]..ends[1] {
                let value = both(distance);
                (all, onward) = (all + value, onward + value * self.shares[distance].1);
            }
            out[knot] += factor * (all - onward);
            out[knot + 1] += factor * onward;
            far -= all;
        }
        if let Some(last) = self.knots.len().checked_sub(1) {
            out[last] += factor * far;
        }
    }
}

enum Layout {
    /// Distances, then the field.
    Ring { distances: Hats },
    /// Distances, the field by position, neighbours by position, then the grid.
    Open { distances: Hats, positions: Hats, grid: Hats },
    /// Distances, the square, the small counts, then the two terms of [`beside_empty`].
    Occupancies { distances: Hats },
    /// Each guided species, then their products. `ranks` is a species' place among the guided ones.
    Species { ranks: Vec<Option<usize>>, guided: usize },
}

pub struct Terms {
    pub labels: Vec<String>,
    width: usize,
    layout: Layout,
}

/// The place of (low, high) in a triangle stored row by row.
fn triangle(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}

/// The count on the right of a bond if its left is empty, and the reverse. Unlike pairs, these tell left from right.
#[inline(always)]
fn beside_empty(left: f64, right: f64) -> [f64; 2] {
    [if left == 0.0 { right } else { 0.0 }, if right == 0.0 { left } else { 0.0 }]
}

/// The change of [`beside_empty`], summed over a ring of `width` counts, when `place` takes the value `new`.
#[inline(always)]
pub fn change_beside_empty(width: usize, count: impl Fn(usize) -> f64, (place, new): (usize, f64)) -> [f64; 2] {
    let left = count(if place == 0 { width - 1 } else { place - 1 });
    let right = count(if place + 1 == width { 0 } else { place + 1 });
    let old = count(place);
    let (after, before) =
        ([beside_empty(left, new), beside_empty(new, right)], [beside_empty(left, old), beside_empty(old, right)]);
    let change = |term: usize| (after[0][term] + after[1][term]) - (before[0][term] + before[1][term]);
    [change(0), change(1)]
}

/// [`beside_empty`], summed over a ring.
pub fn all_beside_empty(counts: &[f64]) -> [f64; 2] {
    let bonds = || counts.iter().zip(counts.iter().cycle().skip(1));
    [0, 1].map(|term| bonds().map(|(&left, &right)| beside_empty(left, right)[term]).sum())
}

impl Terms {
    fn distances(width: usize, ring: bool) -> (Hats, Vec<String>) {
        let farthest = |width: usize| if ring { width / 2 } else { width - 1 };
        let distances = Hats::new(Hats::widening(1, farthest(width.min(LONGEST_WAVE)), 5)).reaching(farthest(width));
        let labels = distances.knots.iter().map(|distance| format!("pair {distance}")).collect();
        (distances, labels)
    }

    pub fn sites(width: usize, ring: bool) -> Self {
        let (distances, mut labels) = Self::distances(width, ring);
        if ring {
            labels.push("field".into());
            return Self { labels, width, layout: Layout::Ring { distances } };
        }
        let half = Hats::widening(0, (width - 1) / 2, 2);
        let positions = Hats::new(half.iter().flat_map(|&site| [site, width - 1 - site]).collect());
        let grid = Hats::new((0..GRID).map(|knot| knot * (width - 1) / (GRID - 1)).collect());
        labels.extend(positions.knots.iter().map(|site| format!("field at {site}")));
        labels.extend(positions.knots.iter().map(|site| format!("neighbours at {site}")));
        for (row, high) in grid.knots.iter().enumerate() {
            labels.extend(grid.knots[..=row].iter().map(|low| format!("sites {low} and {high}")));
        }
        Self { labels, width, layout: Layout::Open { distances, positions, grid } }
    }

    pub fn occupancies(width: usize) -> Self {
        let (distances, mut labels) = Self::distances(width, true);
        labels.push("n^2".into());
        labels.extend((0..SMALL_COUNTS).map(|count| format!("n = {count}")));
        labels.extend(["n right of an empty site", "n left of an empty site"].map(String::from));
        Self { labels, width, layout: Layout::Occupancies { distances } }
    }

    pub fn species(names: &[String], confined: &[bool]) -> Self {
        let guided: Vec<usize> = (0..confined.len()).filter(|&species| confined[species]).collect();
        let mut labels: Vec<String> = guided.iter().map(|&species| names[species].clone()).collect();
        for (rank, &high) in guided.iter().enumerate() {
            let lows = if guided.len() <= MOST_COUPLED_SPECIES { &guided[..=rank] } else { &guided[rank..=rank] };
            labels.extend(lows.iter().map(|&low| format!("{}*{}", names[low], names[high])));
        }
        let ranks = (0..confined.len()).map(|species| guided.binary_search(&species).ok()).collect();
        Self { labels, width: confined.len(), layout: Layout::Species { ranks, guided: guided.len() } }
    }

    /// The nominal nanoseconds of [`Self::add_change`].
    pub fn cost(&self) -> f64 {
        let width = self.width as f64;
        let pairs = match self.layout {
            Layout::Open { .. } => 12.0 * width,
            Layout::Species { .. } => 5.0 * width,
            _ => 0.15 * width + width.min(LONGEST_WAVE as f64),
        };
        pairs + 3.0 * self.labels.len() as f64
    }

    pub fn guided_species(&self) -> Vec<usize> {
        let Layout::Species { ranks, .. } = &self.layout else { return Vec::new() };
        (0..self.width).filter(|&species| ranks[species].is_some()).collect()
    }

    /// Visits (feature, value) of the one-body terms of `place` when it holds `count`.
    #[inline(always)]
    pub fn single(&self, place: usize, count: f64, mut visit: impl FnMut(usize, f64)) {
        match &self.layout {
            Layout::Ring { distances } => visit(distances.knots.len(), count),
            Layout::Open { distances, positions, .. } => {
                positions.visit(place, |knot, share| visit(distances.knots.len() + knot, share * count))
            }
            Layout::Occupancies { distances } if count < SMALL_COUNTS as f64 => {
                visit(distances.knots.len() + 1 + count as usize, 1.0)
            }
            Layout::Occupancies { .. } => {}
            Layout::Species { ranks, .. } => ranks[place].into_iter().for_each(|rank| visit(rank, count)),
        }
    }

    /// Visits (feature, weight) of the terms that hold the product of the values at `a` and `b`, which may be equal.
    #[inline(always)]
    pub fn pair(&self, a: usize, b: usize, mut visit: impl FnMut(usize, f64)) {
        let apart = a.abs_diff(b);
        match &self.layout {
            Layout::Occupancies { distances } if apart == 0 => visit(distances.knots.len(), 1.0),
            Layout::Species { ranks, guided } => match (ranks[a], ranks[b]) {
                (Some(a), Some(b)) if *guided <= MOST_COUPLED_SPECIES => visit(guided + triangle(a, b), 1.0),
                (Some(a), Some(b)) if a == b => visit(guided + a, 1.0),
                _ => {}
            },
            _ if apart == 0 => {}
            Layout::Ring { distances } | Layout::Occupancies { distances } => {
                distances.visit(apart.min(self.width - apart), visit)
            }
            Layout::Open { distances, positions, grid } => {
                distances.visit(apart, &mut visit);
                let neighbours = distances.knots.len() + positions.knots.len();
                if apart == 1 {
                    positions.visit(a.min(b), |knot, share| visit(neighbours + knot, share));
                }
                let far = neighbours + positions.knots.len();
                grid.visit(a.min(b), |low, first| {
                    grid.visit(a.max(b), |high, second| visit(far + triangle(low, high), first * second))
                });
            }
        }
    }

    /// θ·(one-body terms) of `place` when it holds `count`.
    pub fn single_sum(&self, place: usize, count: f64, coefficients: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.single(place, count, |feature, value| sum += coefficients[feature] * value);
        sum
    }

    /// The coefficients of [`beside_empty`], if there are such terms.
    pub fn beside_empty(&self, coefficients: &[f64]) -> Option<[f64; 2]> {
        coefficients.last_chunk().copied().filter(|_| matches!(self.layout, Layout::Occupancies { .. }))
    }

    /// The coefficient of the product of the values at `a` and `b`.
    pub fn coupling(&self, a: usize, b: usize, coefficients: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.pair(a, b, |feature, weight| sum += coefficients[feature] * weight);
        sum
    }

    /// Adds the change of each feature when `place` takes the value `new`.
    pub fn add_change(&self, values: &[f64], place: usize, new: f64, caps: &[f64], out: &mut [f64]) {
        let capped = |place: usize, count: f64| caps.get(place).map_or(count, |cap| count.min(*cap));
        self.single(place, new, |feature, value| out[feature] += value);
        self.single(place, values[place], |feature, value| out[feature] -= value);
        let (before, after) = (capped(place, values[place]), capped(place, new));
        if let Layout::Occupancies { .. } = self.layout {
            let change = change_beside_empty(self.width, |site| values[site], (place, new));
            add_scaled(&mut out[self.labels.len() - 2..], 1.0, &change);
        }
        if let Layout::Ring { distances } | Layout::Occupancies { distances } = &self.layout {
            self.pair(place, place, |feature, weight| out[feature] += weight * (after - before) * (after + before));
            return distances.add_around(values, place, after - before, out);
        }
        for (other, &count) in values.iter().enumerate() {
            let change = (after - before) * if other == place { after + before } else { capped(other, count) };
            if change != 0.0 {
                self.pair(place, other, |feature, weight| out[feature] += weight * change);
            }
        }
    }
}

/// Products of three or more sites that fit in a window, summed over the lattice. With the pair terms they span the
/// counts of all patterns in that window, and unlike those counts they are independent of each other.
pub struct Windows {
    /// Sites in a window; 1 if there are no such terms.
    pub length: usize,
    /// The sites of each product as bits, the lowest always set.
    pub products: Vec<usize>,
    /// For each pattern in a window, 1 or 0 for each product.
    present: Vec<Vec<f64>>,
    ring: bool,
}

impl Windows {
    pub fn none() -> Self {
        Self { length: 1, products: Vec::new(), present: Vec::new(), ring: true }
    }

    /// Up to six sites; fewer where a jump's surroundings would wrap round or outgrow a table that fits the cache.
    pub fn new(lattice: &Strip) -> Self {
        let length = (lattice.sites.min(14).saturating_sub(lattice.span()) / 2 + 1).min(6);
        let products: Vec<usize> =
            (0..1usize << length).filter(|bits| bits & 1 == 1 && bits.count_ones() >= 3).collect();
        let row = |pattern: usize| {
            products.iter().map(|&product| f64::from(u8::from(pattern & product == product))).collect()
        };
        Self { length, present: (0..1 << length).map(row).collect(), products, ring: lattice.ring }
    }

    pub fn count(&self) -> usize {
        self.products.len()
    }

    /// "window 1*11" is the sum over i of nᵢ·nᵢ₊₂·nᵢ₊₃.
    pub fn labels(&self) -> Vec<String> {
        let drawn = |product: &usize| {
            format!("{product:b}").chars().rev().map(|bit| if bit == '1' { '1' } else { '*' }).collect::<String>()
        };
        self.products.iter().map(|product| format!("window {}", drawn(product))).collect()
    }

    /// Adds the change of each product when `site` flips.
    pub fn add_flip(&self, values: &[f64], site: usize, out: &mut [f64]) {
        if self.products.is_empty() {
            return;
        }
        let (sites, reach) = (values.len(), self.length - 1);
        let holds = |offset: usize| match (site + offset).checked_sub(reach) {
            Some(place) if place < sites => values[place] != 0.0,
            _ => self.ring && values[(sites + site + offset - reach) % sites] != 0.0,
        };
        let around: usize = (0..=2 * reach).map(|offset| usize::from(holds(offset)) << offset).sum();
        for start in 0..self.length {
            let window = |bits: usize| &self.present[bits >> start & ((1 << self.length) - 1)];
            for ((out, new), old) in out.iter_mut().zip(window(around ^ 1 << reach)).zip(window(around)) {
                *out += new - old;
            }
        }
    }
}
