//! One-body and pair terms in one dimension.
//!
//! A coupling is free at short range, and then piecewise linear between ever wider knots. Beyond the last it follows
//! the logarithm of the distance on a ring, as the effective interaction of a conserved density does, or is constant.

use super::list::Terms;
use crate::guide::stored::{Fitted, SHIFTED};
use crate::stats::line;
use std::f64::consts::PI;

/// Knots along each side of the grid for far pairs on an open lattice.
const GRID: usize = 6;
/// Couplings have knots as on a lattice of at most this many sites. Longer waves do not relax within a pilot run.
pub const LONGEST_WAVE: usize = 64;
const TAIL: &str = "pair log";

/// Linear interpolation between knots: for each point, its knot and the share of the next one.
#[derive(Clone)]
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

    /// Dense near both ends of so many `sites`.
    fn from_both_ends(sites: usize) -> Self {
        let half = Self::widening(0, (sites - 1) / 2, 2);
        Self::new(half.iter().flat_map(|&site| [site, sites - 1 - site]).collect())
    }

    #[inline(always)]
    fn visit(&self, point: usize, mut visit: impl FnMut(usize, f64)) {
        let (knot, share) = self.shares[point];
        visit(knot, 1.0 - share);
        if share > 0.0 {
            visit(knot + 1, share);
        }
    }
}

/// The log of the chord between two sites of a ring.
fn log_chord(distance: usize, sites: usize) -> f64 {
    libm::log(libm::sin(PI * distance as f64 / sites as f64) * sites as f64 / PI)
}

/// Pair terms by distance, among the first so many `channels`.
pub fn add_distances(terms: &mut Terms, channels: usize, is_ring: bool) {
    let sites = terms.basis.sites;
    let farthest = |sites: usize| if is_ring { sites / 2 } else { sites - 1 };
    let knots = Hats::widening(1, farthest(sites.min(LONGEST_WAVE)), if channels == 1 { 5 } else { 2 });
    let (hats, first) = (Hats::new(knots).reaching(farthest(sites)), terms.labels.len());
    let Some(&last) = hats.knots.last() else { return };
    let has_tail = is_ring && sites > LONGEST_WAVE + LONGEST_WAVE / 4;
    for kind in 0..channels * channels {
        let naming = terms.naming(&[kind / channels, kind % channels]);
        hats.knots.iter().for_each(|distance| _ = terms.feature(format!("pair {distance}{naming}")));
        has_tail.then(|| terms.feature(format!("{TAIL}{naming}")));
    }
    let each = hats.knots.len() + usize::from(has_tail);
    let tail = |distance: usize| log_chord(distance.max(last), sites) - log_chord(last, sites);
    let tails: Vec<f64> = (0..=farthest(sites)).filter(|_| has_tail).map(tail).collect();
    terms.products.push(Box::new(move |[later, b], [earlier, a], visit| {
        let apart = later - earlier;
        if apart == 0 || a.max(b) >= channels {
            return;
        }
        let is_round_the_back = is_ring && 2 * apart > sites;
        let (distance, [left, right]) = if is_round_the_back { (sites - apart, [b, a]) } else { (apart, [a, b]) };
        // Half way round a ring, neither site is the left one.
        let kind = if is_ring && 2 * apart == sites { a.min(b) * channels + a.max(b) } else { left * channels + right };
        hats.visit(distance, |knot, share| visit(first + kind * each + knot, share));
        tails
            .get(distance)
            .filter(|_| distance > last)
            .into_iter()
            .for_each(|&tail| visit(first + kind * each + each - 1, tail));
    }));
}

/// Terms that vary smoothly along an open lattice: the field, the coupling of neighbours, and that of far pairs.
pub fn add_positions(terms: &mut Terms, has_pairs: bool) {
    let sites = terms.basis.sites;
    let positions = Hats::from_both_ends(sites);
    let grid = Hats::new((0..GRID).map(|knot| knot * (sites - 1) / (GRID - 1)).collect());
    for site in 0..sites {
        positions.visit(site, |knot, share| {
            terms.add_single([site, 0], format!("field at {}", positions.knots[knot]), share)
        });
    }
    if !has_pairs {
        return;
    }
    let neighbours = terms.labels.len();
    positions.knots.iter().for_each(|site| _ = terms.feature(format!("neighbours at {site}")));
    let far = terms.labels.len();
    for (row, high) in grid.knots.iter().enumerate() {
        grid.knots[..=row].iter().for_each(|low| _ = terms.feature(format!("sites {low} and {high}")));
    }
    terms.products.push(Box::new(move |[later, _], [earlier, _], visit| {
        if later == earlier + 1 {
            positions.visit(earlier, |knot, share| visit(neighbours + knot, share));
        }
        let triangle = |a: usize, b: usize| a.max(b) * (a.max(b) + 1) / 2 + a.min(b);
        if later > earlier {
            grid.visit(earlier, |low, one| {
                grid.visit(later, |high, other| visit(far + triangle(low, high), one * other))
            });
        }
    }));
}

/// The profile that is summed over shifts. It may have a step between its last site and its first.
/// With counts, of which `top` is the largest, the field is that on each particle.
pub fn add_shifted(terms: &mut Terms, top: usize, has_counts: bool) {
    let offsets = Hats::from_both_ends(terms.basis.sites);
    terms.shifted_values = top;
    for index in 0..terms.basis.sites * top {
        offsets.visit(index / top, |knot, share| {
            let feature = terms.feature(format!("{SHIFTED} {}{}", offsets.knots[knot], terms.naming(&[index % top])));
            terms.shifted.push((index, feature, if has_counts { share * (1 + index % top) as f64 } else { share }));
        });
    }
}

/// Carries a guide from a ring of [`LONGEST_WAVE`] sites over to one of more `sites`: where its couplings follow the
/// log of the chord, they are made to follow that of the longer ring. The sum of the couplings at a site is free if
/// the density is conserved, and otherwise they have no such tail.
pub fn continue_tail(fitted: &mut Fitted, sites: usize) {
    let Some(tail) = fitted.labels.iter().position(|label| label == TAIL) else { return };
    let distance = |label: &String| label.strip_prefix("pair ")?.parse::<usize>().ok();
    let pairs: Vec<(usize, usize)> =
        fitted.labels.iter().enumerate().filter_map(|(place, label)| Some((place, distance(label)?))).collect();
    let far = pairs.iter().filter(|pair| pair.1 >= LONGEST_WAVE / 8);
    let (chords, couplings): (Vec<f64>, Vec<f64>) =
        far.map(|&(place, distance)| (log_chord(distance, LONGEST_WAVE), fitted.coefficients[place])).unzip();
    // Only repulsion goes on for ever. Attraction ends in a jam of its own size.
    let strength = line(&chords, &couplings, &vec![1.0; chords.len()]).1.max(0.0);
    for (place, distance) in pairs {
        fitted.coefficients[place] += strength * (log_chord(distance, sites) - log_chord(distance, LONGEST_WAVE));
    }
    fitted.coefficients[tail] = strength;
}
