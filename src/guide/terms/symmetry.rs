//! The symmetries of a grid that its tilted rates share, found by trying each on a few states.

use crate::model::lattice::{Grid, Lattice, Offset};
use crate::model::{JumpModel, Model};
use crate::numeric::random::{Stream, key, stream, unit};
use rand::Rng;

const TRIALS: usize = 4;

/// Permutes the axes, and then reverses some.
#[derive(Clone, Copy)]
pub struct Turn {
    order: [usize; 3],
    signs: [i64; 3],
}

impl Turn {
    const NONE: Self = Self { order: [0, 1, 2], signs: [1; 3] };

    pub fn of_offset(self, offset: Offset) -> Offset {
        std::array::from_fn(|axis| self.signs[axis] * offset[self.order[axis]])
    }

    /// Where each site goes, if it is then shifted.
    fn of_sites(self, grid: &Grid, shift: Offset) -> Vec<usize> {
        let corner: Offset =
            std::array::from_fn(|axis| shift[axis] + i64::from(self.signs[axis] < 0) * (grid.shape[axis] as i64 - 1));
        let image = |site: usize| grid.shifted(corner, self.of_offset(grid.coordinates(site)), 1).unwrap_or(site);
        (0..grid.shape.iter().product()).map(image).collect()
    }
}

pub struct Symmetry {
    /// A group, whose first member does nothing.
    pub turns: Vec<Turn>,
    /// Where each site goes under each of the maps that generate all symmetries.
    pub maps: Vec<Vec<usize>>,
}

/// A number that tells the transitions and f of a state apart, with its sites renamed by `names`; and its scale.
fn fingerprint(lattice: &Lattice, values: &[f64], names: &[usize]) -> Option<[f64; 2]> {
    let (mut sum, mut scale) = (0.0, 0.0);
    let term = lattice.all_transitions(values, 0.0, &mut |step| {
        let mark = |&(site, value): &(usize, f64)| unit(key(&[names[site] as u64, value.to_bits()]));
        let own = step.rate * step.changes.iter().map(mark).sum::<f64>() * (2.0 + libm::atan(step.increment + 0.3));
        (sum, scale) = (sum + own, scale + own);
    });
    term.ok().map(|term| [sum + term, scale + term.abs()])
}

fn holds(lattice: &Lattice, map: &[usize], random: &mut Stream) -> bool {
    let (sites, top) = (lattice.width(), lattice.top.unwrap_or(3).min(if lattice.has_counts { 3 } else { 9 }));
    let same: Vec<usize> = (0..sites).collect();
    // Small lattices need more states to show every pattern at their edges.
    (0..TRIALS + 400 / sites).all(|_| {
        let (values, mut moved): (Vec<f64>, _) =
            ((0..sites).map(|_| random.random_range(0..=top) as f64).collect(), vec![0.0; sites]);
        map.iter().zip(&values).for_each(|(&image, &value)| moved[image] = value);
        match [fingerprint(lattice, &values, map), fingerprint(lattice, &moved, &same)] {
            [Some([before, scale]), Some([after, _])] => (before - after).abs() <= 1e-11 * scale,
            [before, after] => before.is_none() && after.is_none(),
        }
    })
}

impl Symmetry {
    /// Only shifts in one dimension, where terms are few anyway. None on a graph.
    pub fn of(lattice: &Lattice) -> Self {
        let (mut found, mut random) = (Self { turns: vec![Turn::NONE], maps: Vec::new() }, stream(&[]));
        let Some(grid) = lattice.geometry().grid() else { return found };
        for axis in (0..grid.axes).filter(|&axis| grid.periodic[axis]) {
            let map = Turn::NONE.of_sites(grid, std::array::from_fn(|own| i64::from(own == axis)));
            found.maps.extend(holds(lattice, &map, &mut random).then_some(map));
        }
        let orders = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]];
        let signs = |bits: usize| std::array::from_fn(|axis| 1 - 2 * (bits >> axis & 1) as i64);
        let turns = orders
            .into_iter()
            .flat_map(|order| (0..1 << grid.axes).map(move |bits| Turn { order, signs: signs(bits) }));
        let is_alike = |a: usize, b: usize| {
            a == b || a.max(b) < grid.axes && (grid.shape[a], grid.periodic[a]) == (grid.shape[b], grid.periodic[b])
        };
        for turn in turns.skip(1).filter(|turn| grid.axes > 1 && (0..3).all(|axis| is_alike(axis, turn.order[axis]))) {
            let map = turn.of_sites(grid, [0; 3]);
            if holds(lattice, &map, &mut random) {
                found.turns.push(turn);
                found.maps.push(map);
            }
        }
        found
    }

    /// For each of `count` things, the first that the symmetries make it equal to. `image` applies a map to one.
    pub fn orbits(&self, count: usize, image: impl Fn(&[usize], usize) -> Option<usize>) -> Vec<usize> {
        let mut firsts = vec![usize::MAX; count];
        for first in 0..count {
            let mut open = vec![first];
            while let Some(own) = open.pop() {
                if firsts[own] == usize::MAX {
                    firsts[own] = first;
                    open.extend(self.maps.iter().filter_map(|map| image(map, own)));
                }
            }
        }
        firsts
    }
}
