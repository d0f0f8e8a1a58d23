//! log u in fixed point, so that every update is exact. The guide that runs is this rounded one.

use super::rates::{OCTAVE, SLOTS};
use crate::kernels::bits::strip::Strip;
use crate::kernels::guided::function::SiteFunction;
use std::ops::Range;

pub const STEP: f64 = std::f64::consts::LN_2 / OCTAVE as f64;

pub fn in_steps(value: f64) -> i64 {
    narrowed((value / STEP).round() as i64).into()
}

/// Cuts what would not fit. A move that feels so large a term is out of range, and is refused elsewhere.
pub fn narrowed(value: i64) -> i32 {
    value.clamp(-(1 << 30), 1 << 30) as i32
}

/// A matrix from some sites to some others, with rows of whole blocks.
pub struct FixedRows {
    values: Vec<i32>,
    starts: Vec<usize>,
    length: usize,
}

impl FixedRows {
    /// The numbers that [`Self::new`] would hold.
    pub fn size(lattice: &Strip, from: usize, to: usize) -> usize {
        let length = to.next_multiple_of(SLOTS);
        2 * from + if lattice.ring { lattice.sites + length } else { from * length }
    }

    /// On a ring `value` depends on the difference of its sites alone, and each row is a shift of the same one.
    pub fn new(lattice: &Strip, from: Range<usize>, to: Range<usize>, value: impl Fn(usize, usize) -> i64) -> Self {
        let (sites, length) = (lattice.sites, to.len().next_multiple_of(SLOTS));
        if lattice.ring {
            let values = (0..sites + length).map(|site| narrowed(value(0, site % sites))).collect();
            return Self { values, starts: from.map(|site| (to.start + sites - site) % sites).collect(), length };
        }
        let mut values = vec![0; from.len() * length];
        for (site, row) in from.clone().zip(values.chunks_exact_mut(length)) {
            row.iter_mut().zip(to.clone()).for_each(|(entry, other)| *entry = narrowed(value(site, other)));
        }
        Self { values, starts: (0..from.len()).map(|row| row * length).collect(), length }
    }

    #[inline(always)]
    pub fn row(&self, index: usize) -> &[i32] {
        &self.values[self.starts[index]..][..self.length]
    }
}

pub struct FixedPoint {
    fields: Vec<i64>,
    couplings: FixedRows,
    /// The terms of the window that starts at a site, by its pattern.
    windows: Vec<i64>,
}

impl FixedPoint {
    /// `function` must have one channel, and as its clusters the window that starts at each site.
    pub fn new(lattice: &Strip, function: &SiteFunction) -> Self {
        let coupling = |a: usize, b: usize| in_steps(function.coupling(a, b));
        let windows = if function.patterns.is_empty() { &[0.0; 2] } else { &function.patterns[..] };
        Self {
            fields: function.fields.iter().copied().map(in_steps).collect(),
            couplings: FixedRows::new(lattice, 0..lattice.sites, 0..lattice.sites, coupling),
            windows: windows.iter().copied().map(in_steps).collect(),
        }
    }

    /// The sites in a window after its first.
    pub fn reach(&self) -> usize {
        self.windows.len().ilog2() as usize - 1
    }

    /// The terms of the window that starts at bit 0.
    pub fn window(&self, bits: u64) -> i64 {
        self.windows[bits as usize & (self.windows.len() - 1)]
    }

    pub fn coupling(&self, a: usize, b: usize) -> i64 {
        self.couplings.row(a)[b].into()
    }

    /// For each site, the sum of its couplings to these.
    pub fn couplings_to(&self, filled: &[usize]) -> Vec<i64> {
        let mut sums = vec![0; self.fields.len()];
        for &site in filled {
            sums.iter_mut().zip(self.couplings.row(site)).for_each(|(sum, &coupling)| *sum += i64::from(coupling));
        }
        sums
    }

    /// The fields and couplings of these sites, when they alone are filled.
    pub fn pair_terms(&self, filled: &[usize]) -> i64 {
        let own = |(count, &site): (usize, &usize)| {
            let row = self.couplings.row(site);
            self.fields[site] + filled[..count].iter().map(|&other| i64::from(row[other])).sum::<i64>()
        };
        filled.iter().enumerate().map(own).sum()
    }
}
