//! Means under the weight μ·h, of what reads only a few neighbouring sites.

use super::block::product;
use super::start::matrix;
use crate::error::Result;
use crate::model::lattice::windows::{Step, Windows, digits};
use crate::numeric::math::{add_scaled, dot};
use crate::numeric::mps::Eigenvectors;
use faer::Mat;
use std::ops::Range;

pub struct Means<'a> {
    vectors: &'a Eigenvectors,
    /// Before each site: the product of the left parts of ψ′ and ψ, summed over their values.
    overlaps: Vec<Mat<f64>>,
}

/// For each pattern on some sites, all of ψ and of ψ′ up to their end.
pub struct Parts([Vec<Mat<f64>>; 2], Vec<f64>);

impl Parts {
    /// μ(x)·h(y), summed over the other sites, for x with the pattern `from` and y with the pattern `to`.
    pub fn weight(&self, from: usize, to: usize) -> f64 {
        let (right, left) = (&self.0[0][to], &self.0[1][from]);
        let sum: f64 = (0..right.ncols()).map(|at| dot(right.col_as_slice(at), left.col_as_slice(at))).sum();
        sum * libm::exp(self.1[to] - self.1[from])
    }
}

impl<'a> Means<'a> {
    pub fn of(vectors: &'a Eigenvectors) -> Self {
        let ([right, left], mut overlaps) = (vectors.both(), vec![Mat::identity(1, 1)]);
        for (site, (right, left)) in right.iter().zip(left).enumerate() {
            let mut next = Mat::zeros(left.columns, right.columns);
            for value in 0..vectors.gauge[site].len() {
                let half = product(overlaps[site].as_ref(), matrix(right, value));
                next += product(matrix(left, value).transpose(), half.as_ref());
            }
            overlaps.push(next);
        }
        Self { vectors, overlaps }
    }

    pub fn on(&self, sites: Range<usize>) -> Parts {
        let (gauge, overlap) = (&self.vectors.gauge[sites.clone()], &self.overlaps[sites.start]);
        let mut all = [vec![overlap.clone()], vec![Mat::identity(overlap.nrows(), overlap.nrows())]];
        for (parts, tensors) in all.iter_mut().zip(self.vectors.both()) {
            for tensor in &tensors[sites.clone()] {
                let each = (0..gauge[0].len()).flat_map(|value| parts.iter().map(move |part| (part, value)));
                *parts = each.map(|(part, value)| product(part.as_ref(), matrix(tensor, value))).collect();
            }
        }
        let sum = |pattern: usize| digits(pattern, gauge[0].len()).zip(gauge).map(|(value, own)| own[value]).sum();
        let logs = (0..all[0].len()).map(sum).collect();
        Parts(all, logs)
    }

    /// The chance of each value at each site.
    pub fn chances(&self) -> Vec<Vec<f64>> {
        let of_site = |(site, gauge): (usize, &Vec<f64>)| {
            let parts = self.on(site..site + 1);
            (0..gauge.len()).map(|value| parts.weight(value, value)).collect()
        };
        self.vectors.gauge.iter().enumerate().map(of_site).collect()
    }

    /// The mean value at each site.
    pub fn profile(&self) -> Vec<f64> {
        self.chances().iter().map(|own| (0..).zip(own).map(|(value, chance)| f64::from(value) * chance).sum()).collect()
    }

    /// The slope of Λ by each of the `tilts` that the vectors belong to. `visit` sees each transition with its mean
    /// untilted rate and its flux.
    pub fn slopes(&self, windows: &Windows, tilts: &[f64], mut visit: impl FnMut(&Step, [f64; 2])) -> Result<Vec<f64>> {
        let mut slopes = vec![0.0; tilts.len()];
        for window in &windows.list {
            crate::stop::check()?;
            let parts = self.on(window.sites.clone());
            for (from, entry) in window.entries.iter().enumerate() {
                let chance = parts.weight(from, from);
                add_scaled(&mut slopes, chance, &entry.state_terms);
                for step in &entry.steps {
                    let flux = step.tilted(tilts)? * parts.weight(from, step.to);
                    add_scaled(&mut slopes, flux, &step.increments);
                    visit(step, [chance * step.rate, flux]);
                }
            }
        }
        Ok(slopes)
    }
}
