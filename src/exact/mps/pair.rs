//! The generator on two enlarged blocks, which together are the whole chain: θ ↦ Σ over channels of A·θ·Bᵀ.
//!
//! A vector keeps only its *tiles*: the pairs of sectors whose states can be reached.

use super::block::Enlarged;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use std::ops::Range;

/// Nominal nanoseconds for one product of matrices, and for each multiplication in it.
const PRODUCT_COST: (f64, f64) = (150.0, 0.1);

struct Tile {
    /// Its states in each of the two blocks.
    states: [Range<usize>; 2],
    offset: usize,
}

impl Tile {
    fn of<'a>(&self, vector: &'a [f64]) -> MatRef<'a, f64> {
        let [rows, columns] = self.states.each_ref().map(Range::len);
        MatRef::from_column_major_slice(&vector[self.offset..][..rows * columns], rows, columns)
    }

    fn of_mut<'a>(&self, vector: &'a mut [f64]) -> MatMut<'a, f64> {
        let [rows, columns] = self.states.each_ref().map(Range::len);
        MatMut::from_column_major_slice_mut(&mut vector[self.offset..][..rows * columns], rows, columns)
    }
}

/// What one channel carries from one tile to another. `None` is the unit operator.
struct Link<'a> {
    tiles: [usize; 2],
    factors: [Option<MatRef<'a, f64>>; 2],
}

pub struct Pair<'a> {
    shape: [usize; 2],
    tiles: Vec<Tile>,
    links: Vec<Link<'a>>,
    pub size: usize,
    /// The nominal nanoseconds of [`Self::apply`].
    pub cost: f64,
}

type Parts<'a> = Vec<(usize, Option<MatRef<'a, f64>>)>;

/// For each sector, those that a channel leads to, with the part of its operator that does so.
fn parts(block: &Enlarged, channel: usize) -> Vec<Parts<'_>> {
    let (operator, sectors) = (&block.operators[channel], || block.sectors.iter().map(|own| &own.1).enumerate());
    let from = |(source, columns): (usize, &Range<usize>)| {
        if channel == block.side.idle_channel() {
            return vec![(source, None)];
        }
        let is_used = |rows: &Range<usize>| {
            columns.clone().any(|column| operator.col_as_slice(column)[rows.clone()].iter().any(|&own| own != 0.0))
        };
        let used = sectors().filter(|own| is_used(own.1));
        used.map(|(target, rows)| (target, Some(operator.get(rows.clone(), columns.clone())))).collect()
    };
    sectors().map(from).collect()
}

impl<'a> Pair<'a> {
    pub fn new(blocks: [&'a Enlarged; 2]) -> Self {
        let ([first, second], mut tiles, mut size) = (blocks.map(|block| &block.sectors), Vec::new(), 0);
        let mut places = vec![vec![None; second.len()]; first.len()];
        for ((label, rows), places) in first.iter().zip(&mut places) {
            for ((other, columns), place) in second.iter().zip(places) {
                if label.iter().any(|node| other.binary_search(node).is_ok()) {
                    *place = Some(tiles.len());
                    tiles.push(Tile { states: [rows.clone(), columns.clone()], offset: size });
                    size += rows.len() * columns.len();
                }
            }
        }
        let (mut links, mut cost) = (Vec::new(), size as f64);
        for channel in 0..blocks[0].operators.len() {
            let [of_first, of_second] = blocks.map(|block| parts(block, channel));
            for (sources, firsts) in places.iter().zip(&of_first) {
                for (from, seconds) in sources.iter().zip(&of_second).filter_map(|(own, all)| Some(((*own)?, all))) {
                    for (a, b) in firsts.iter().flat_map(|a| seconds.iter().map(move |b| (a, b))) {
                        let Some(to) = places[a.0][b.0] else { continue };
                        let area = tiles[to].states.iter().map(Range::len).product::<usize>();
                        let each = |own: &MatRef<f64>| PRODUCT_COST.0 + PRODUCT_COST.1 * (area * own.ncols()) as f64;
                        cost += [a.1, b.1].iter().flatten().map(each).sum::<f64>();
                        links.push(Link { tiles: [from, to], factors: [a.1, b.1] });
                    }
                }
            }
        }
        Self { shape: blocks.map(Enlarged::size), tiles, links, size, cost }
    }

    pub fn vector(&self, whole: MatRef<f64>) -> Vec<f64> {
        let mut vector = vec![0.0; self.size];
        for tile in &self.tiles {
            tile.of_mut(&mut vector).copy_from(whole.get(tile.states[0].clone(), tile.states[1].clone()));
        }
        vector
    }

    pub fn matrix(&self, vector: &[f64]) -> Mat<f64> {
        let mut whole = Mat::zeros(self.shape[0], self.shape[1]);
        for tile in &self.tiles {
            whole.get_mut(tile.states[0].clone(), tile.states[1].clone()).copy_from(tile.of(vector));
        }
        whole
    }

    /// The generator, or its transpose, times a vector. `scratch` may hold anything.
    pub fn apply(&self, vector: &[f64], is_transposed: bool, scratch: &mut Vec<f64>) -> Vec<f64> {
        let mut image = vec![0.0; self.size];
        scratch.resize(self.shape[0] * self.shape[1], 0.0);
        for Link { tiles, factors } in &self.links {
            let [from, to] = [is_transposed, !is_transposed].map(|end| &self.tiles[tiles[usize::from(end)]]);
            let (source, target) = (from.of(vector), to.of_mut(&mut image));
            match factors.map(|own| own.map(|own| if is_transposed { own.transpose() } else { own })) {
                [Some(a), Some(b)] => {
                    let (rows, columns) = (a.nrows(), source.ncols());
                    let mut half = MatMut::from_column_major_slice_mut(&mut scratch[..rows * columns], rows, columns);
                    matmul(&mut half, Accum::Replace, a, source, 1.0, Par::Seq);
                    matmul(target, Accum::Add, half, b.transpose(), 1.0, Par::Seq);
                }
                [Some(a), None] => matmul(target, Accum::Add, a, source, 1.0, Par::Seq),
                [None, Some(b)] => matmul(target, Accum::Add, source, b.transpose(), 1.0, Par::Seq),
                [None, None] => {}
            }
        }
        image
    }
}
