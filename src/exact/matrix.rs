//! The tilted generator, held as a Markov generator plus a potential so that no digits cancel on its diagonal.

use crate::error::Result;
use crate::model::Graph;
use crate::tilt::{Tilt, Tilted};
use std::ops::Range;

/// (A x)ᵢ = Σⱼ entryᵢⱼ (xⱼ − xᵢ) + row_sumᵢ xᵢ, with positive entries off the diagonal.
#[derive(Clone, Default)]
pub struct Matrix {
    pub row_starts: Vec<usize>,
    pub columns: Vec<u32>,
    pub entries: Vec<f64>,
    pub row_sums: Vec<f64>,
}

/// Leading eigenvalue, and the logs of its eigenvectors up to a constant.
pub struct Perron {
    pub root: f64,
    pub log_right: Vec<f64>,
    pub log_left: Vec<f64>,
}

impl Matrix {
    /// The block of the tilted generator on `members`; `place` gives a state's row there, if it is one of them.
    pub fn tilted(graph: &Graph, k: f64, members: &[u32], place: impl Fn(usize) -> Option<u32>) -> Result<Self> {
        let mut matrix = Self { row_starts: vec![0], ..Self::default() };
        // Most transitions repeat their neighbour's rate and increment.
        let (tilt, mut last) = (Tilt::new(k), ((f64::NAN, f64::NAN), Tilted::default()));
        for &state in members {
            let mut row_sum = tilt.state_term(graph.state_terms[state as usize])?;
            for edge in graph.row(state as usize) {
                let (rate, increment, target) = (graph.rates[edge], graph.increments[edge], graph.targets[edge]);
                if last.0 != (rate, increment) {
                    last = ((rate, increment), tilt.transition(rate, increment)?);
                }
                let Tilted { rate: tilted, excess } = last.1;
                let Some(column) = place(target as usize) else {
                    row_sum -= if graph.discrete { 0.0 } else { rate };
                    continue;
                };
                row_sum += if graph.discrete { tilted } else { excess };
                if target != state && tilted > 0.0 {
                    matrix.columns.push(column);
                    matrix.entries.push(tilted);
                }
            }
            matrix.row_starts.push(matrix.columns.len());
            matrix.row_sums.push(row_sum);
        }
        Ok(matrix)
    }

    pub fn size(&self) -> usize {
        self.row_sums.len()
    }

    fn span(&self, row: usize) -> Range<usize> {
        self.row_starts[row]..self.row_starts[row + 1]
    }

    /// (column, entry) off the diagonal.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.columns[self.span(row)].iter().zip(&self.entries[self.span(row)]).map(|(&to, &entry)| (to as usize, entry))
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.size()).map(|row| self.row_sums[row] - self.entries[self.span(row)].iter().sum::<f64>()).collect()
    }

    /// D⁻¹ A D for D = exp(`log_scale`): the model guided by that function.
    pub fn rescaled(&self, log_scale: &[f64]) -> Self {
        let mut scaled = self.clone();
        for row in 0..self.size() {
            for edge in self.span(row) {
                let step = log_scale[self.columns[edge] as usize] - log_scale[row];
                scaled.row_sums[row] += self.entries[edge] * libm::expm1(step);
                scaled.entries[edge] *= libm::exp(step);
            }
        }
        scaled
    }

    pub fn transposed(&self) -> Self {
        let mut row_starts = vec![0; self.size() + 1];
        self.columns.iter().for_each(|&column| row_starts[column as usize + 1] += 1);
        (0..self.size()).for_each(|row| row_starts[row + 1] += row_starts[row]);
        let mut free = row_starts.clone();
        let (mut columns, mut entries) = (self.columns.clone(), self.entries.clone());
        let mut row_sums = self.diagonal();
        for row in 0..self.size() {
            for (column, entry) in self.row(row) {
                (columns[free[column]], entries[free[column]]) = (row as u32, entry);
                free[column] += 1;
                row_sums[column] += entry;
            }
        }
        Self { row_starts, columns, entries, row_sums }
    }
}
