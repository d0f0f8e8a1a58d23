//! A matrix product state, as plain data: ψ(x) = A₁[x₁]·A₂[x₂]⋯A_L[x_L].

use super::math::{add_scaled, dot};
use super::random::{Stream, unit};
use rand::Rng;
use serde::{Deserialize, Serialize};

/// The matrices of one site, one for each value, each by rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tensor {
    pub rows: usize,
    pub columns: usize,
    #[serde(with = "super::raw")]
    pub entries: Vec<f64>,
}

impl Tensor {
    #[inline(always)]
    pub fn matrix(&self, value: usize) -> &[f64] {
        &self.entries[value * self.rows * self.columns..][..self.rows * self.columns]
    }

    /// The row vector times the matrix of a value.
    fn applied_to(&self, row: &[f64], value: usize) -> Vec<f64> {
        let mut product = vec![0.0; self.columns];
        let rows = row.iter().zip(self.matrix(value).chunks_exact(self.columns));
        rows.for_each(|(&factor, own)| add_scaled(&mut product, factor, own));
        product
    }
}

/// The two leading eigenvectors: h(x) = ψ(x)·e^{+Σ gauge}, and μ(x) = ψ′(x)·e^{−Σ gauge}.
///
/// Summed over the values of all sites past any bond, the product of the two is the unit matrix.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Eigenvectors {
    /// For each site and value.
    pub gauge: Vec<Vec<f64>>,
    pub right: Vec<Tensor>,
    /// Empty where ψ′ = ψ.
    pub left: Vec<Tensor>,
}

impl Eigenvectors {
    /// ψ and ψ′.
    pub fn both(&self) -> [&[Tensor]; 2] {
        [&self.right, if self.left.is_empty() { &self.right } else { &self.left }]
    }

    pub fn bond_dimension(&self) -> usize {
        self.right.iter().map(|tensor| tensor.columns).max().unwrap_or(1)
    }

    /// Whether the sizes agree with each other and with a chain's, as those from a file must.
    pub fn fits(&self, sites: usize, values: usize) -> bool {
        let is_sound = |tensor: &Tensor| {
            tensor.columns > 0 && Some(tensor.entries.len()) == (values * tensor.rows).checked_mul(tensor.columns)
        };
        let bonds = |tensors: &[Tensor]| Vec::from_iter([1].into_iter().chain(tensors.iter().map(|own| own.columns)));
        let is_chained = |tensors: &[Tensor]| {
            tensors.iter().all(is_sound) && tensors.iter().map(|own| own.rows).chain([1]).eq(bonds(&self.right))
        };
        self.gauge.iter().map(Vec::len).eq(vec![values; sites])
            && self.right.len() == sites
            && self.both().into_iter().all(|tensors| is_chained(tensors) && bonds(tensors) == bonds(&self.right))
    }

    /// Draws a state from μ·h, site by site, and returns its log |ψ|. A weight that truncation has made negative counts
    /// as 0.
    pub fn draw(&self, stream: &mut Stream, state: &mut [f64]) -> f64 {
        let (tensors, mut rows, mut log) = (self.both(), [vec![1.0], vec![1.0]], 0.0);
        for (site, drawn) in state.iter_mut().enumerate() {
            let next = |value: usize| [0, 1].map(|side| tensors[side][site].applied_to(&rows[side], value));
            let mut options: Vec<_> = (0..self.gauge[site].len()).map(next).collect();
            let weights: Vec<f64> = options.iter().map(|[right, left]| dot(right, left).max(0.0)).collect();
            let mut point = unit(stream.random()) * weights.iter().sum::<f64>();
            let falls_on = |weight: &f64| {
                point -= weight;
                point < 0.0
            };
            let last = weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
            let value = weights.iter().position(falls_on).unwrap_or(last);
            (*drawn, rows) = (value as f64, options.swap_remove(value));
            let lengths = rows.each_ref().map(|row| dot(row, row).sqrt());
            for (row, length) in rows.iter_mut().zip(lengths) {
                row.iter_mut().for_each(|own| *own /= length);
            }
            log += libm::log(lengths[0]);
        }
        log
    }
}
