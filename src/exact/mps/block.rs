//! The sites on one side of a bond, in a truncated basis, and the same with one more site.
//!
//! Each basis state has a [`Label`]. A left and a right one make states that can be reached just if their labels share
//! a node, so that no vector ever leaves those states.

use super::operator::{ENDED, NOT_BEGUN, Operator};
use super::reachable::{Label, Reachable};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use indexmap::IndexMap;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Self::Left { Self::Right } else { Self::Left }
    }

    /// The channel in which this side has only the unit operator.
    pub fn idle_channel(self) -> usize {
        if self == Self::Left { NOT_BEGUN } else { ENDED }
    }
}

pub fn product(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut product = Mat::zeros(a.nrows(), b.ncols());
    matmul(&mut product, Accum::Replace, a, b, 1.0, Par::Seq);
    product
}

#[derive(Clone)]
pub struct Block {
    pub labels: Vec<Label>,
    /// For h, and for μ unless that is the same. A column is a basis state, and the row a + size·v stands for the state
    /// a of the block before it, with the value v. The two bases are biorthonormal.
    pub bases: Vec<Mat<f64>>,
    /// This side's factor in each channel; that of the idle one is left empty.
    operators: Vec<Mat<f64>>,
}

impl Block {
    /// That of no sites.
    pub fn end() -> Self {
        Self { labels: vec![vec![0]], bases: Vec::new(), operators: vec![Mat::zeros(1, 1); 2] }
    }

    pub fn size(&self) -> usize {
        self.labels.len()
    }
}

/// A block and the next site, with the states in the order of their labels.
pub struct Enlarged {
    pub side: Side,
    /// The states of each label.
    pub sectors: Vec<(Label, Range<usize>)>,
    /// The row that each state has in the basis of a [`Block`].
    pub rows: Vec<usize>,
    pub operators: Vec<Mat<f64>>,
    /// The rows of such a basis.
    pub height: usize,
}

impl Enlarged {
    /// `balance` is what the site adds to its gauge.
    pub fn new(
        block: &Block,
        (side, site): (Side, usize),
        (operator, balance): (&Operator, &[f64]),
        reachable: &Reachable,
    ) -> Self {
        let (size, mut by_label, mut first) = (block.size(), IndexMap::<Label, Vec<usize>>::new(), 0);
        for run in block.labels.chunk_by(|a, b| a == b) {
            for value in 0..operator.values {
                let label = match side {
                    Side::Left => reachable.after(site, &run[0], value),
                    Side::Right => reachable.before(site, &run[0], value),
                };
                if !label.is_empty() {
                    by_label.entry(label).or_default().extend((first + size * value..).take(run.len()));
                }
            }
            first += run.len();
        }
        let (mut sectors, mut rows, mut places) = (Vec::new(), Vec::new(), vec![None; size * operator.values]);
        for (label, members) in by_label {
            sectors.push((label, rows.len()..rows.len() + members.len()));
            rows.extend(members);
        }
        rows.iter().enumerate().for_each(|(place, &row)| places[row] = Some(place));

        let (outer, idle) = (usize::from(side == Side::Right), side.idle_channel());
        let empty = |channel: usize| if channel == idle { Mat::new() } else { Mat::zeros(rows.len(), rows.len()) };
        let mut operators: Vec<Mat<f64>> = (0..operator.channels[site + 1 - outer]).map(empty).collect();
        for own in operator.elements[site].iter().filter(|own| own.channels[1 - outer] != idle) {
            let (factor, sum) = (own.channels[outer], &mut operators[own.channels[1 - outer]]);
            let value = own.value * libm::exp(balance[own.column] - balance[own.row]);
            let [targets, sources] = [own.row, own.column].map(|value| &places[size * value..][..size]);
            for (state, column) in sources.iter().enumerate().filter_map(|(state, place)| Some((state, (*place)?))) {
                let sum = sum.col_as_slice_mut(column);
                if factor == idle {
                    targets[state].inspect(|&row| sum[row] += value);
                } else {
                    for (row, entry) in targets.iter().zip(block.operators[factor].col_as_slice(state)) {
                        row.inspect(|&row| sum[row] += value * entry);
                    }
                }
            }
        }
        Self { side, sectors, rows, operators, height: places.len() }
    }

    pub fn size(&self) -> usize {
        self.rows.len()
    }

    /// The rows of a basis in the order of these states.
    pub fn sorted(&self, basis: MatRef<f64>) -> Mat<f64> {
        Mat::from_fn(self.size(), basis.ncols(), |place, column| basis[(self.rows[place], column)])
    }

    pub fn unsorted(&self, basis: MatRef<f64>) -> Mat<f64> {
        let mut whole = Mat::zeros(self.height, basis.ncols());
        for column in 0..basis.ncols() {
            self.rows.iter().enumerate().for_each(|(place, &row)| whole[(row, column)] = basis[(place, column)]);
        }
        whole
    }

    /// The block that keeps the states in `bases`, whose rows are sorted.
    pub fn reduced(&self, bases: &[Mat<f64>], labels: Vec<Label>) -> Block {
        let (right, left) = (bases[0].as_ref(), bases[bases.len() - 1].transpose());
        let reduce = |own: &Mat<f64>| match own.nrows() {
            0 => Mat::new(),
            _ => product(left, product(own.as_ref(), right).as_ref()),
        };
        Block {
            labels,
            bases: bases.iter().map(|basis| self.unsorted(basis.as_ref())).collect(),
            operators: self.operators.iter().map(reduce).collect(),
        }
    }
}
