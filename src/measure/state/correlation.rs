//! C(d) = (1/n) Σᵢ vᵢ·vᵢ₊d on a torus of n sites.

use crate::kernels::cpu;
use crate::numeric::fourier::Fourier;
use crate::numeric::math::sum;

/// Counting bits takes a step for each site and row, which past this many rows is slower than a Fourier transform.
const MOST_ROWS: usize = 64;

pub struct Correlator {
    shape: [usize; 3],
    /// `None` where the values are 0 or 1, and a row of sites fits a word.
    fourier: Option<Fourier>,
}

impl Correlator {
    pub fn new(lengths: &[usize], is_two_valued: bool) -> Self {
        let shape: [usize; 3] = std::array::from_fn(|axis| lengths.get(axis).copied().unwrap_or(1));
        let counts_bits = is_two_valued && shape[0] <= 64 && shape[1] * shape[2] <= MOST_ROWS;
        Self { shape, fourier: (!counts_bits).then(|| Fourier::new(lengths)) }
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        let for_a_site = self.fourier.as_ref().map_or(1 + self.shape[1] * self.shape[2] / 2, |own| 3 * own.work());
        (for_a_site * self.shape.iter().product::<usize>()) as f64
    }

    /// Adds one state to `sums`, which [`Self::finish`] turns into C(d) and the density.
    pub fn add(&self, values: &[f64], weight: f64, sums: &mut [f64]) {
        sums[values.len()] += weight * sum(values);
        match &self.fourier {
            Some(fourier) => {
                sums.iter_mut().zip(fourier.of(values)).for_each(|(sum, own)| *sum += weight * own.norm_sqr())
            }
            None => cpu::narrow(
                #[inline(always)]
                |_| self.count_pairs(values, weight, sums),
            ),
        }
    }

    #[inline(always)]
    fn count_pairs(&self, values: &[f64], weight: f64, sums: &mut [f64]) {
        let ([across, down, deep], mut rows, mut turned) = (self.shape, [0u64; MOST_ROWS], [0u64; MOST_ROWS]);
        for (row, values) in rows.iter_mut().zip(values.chunks_exact(across)) {
            *row = values.iter().enumerate().fold(0, |row, (x, &value)| row | u64::from(value != 0.0) << x);
        }
        let rows = &rows[..down * deep];
        let common = |a: &[u64], b: &[u64]| a.iter().zip(b).map(|(a, b)| (a & b).count_ones()).sum::<u32>();
        // The other half follows from C(−d) = C(d).
        for dx in 0..=across / 2 {
            let turn = |row: u64| row >> dx | row.unbounded_shl((across - dx) as u32);
            if let [row] = *rows {
                sums[dx] += weight * f64::from((row & turn(row)).count_ones());
                continue;
            }
            turned.iter_mut().zip(rows).for_each(|(turned, &row)| *turned = turn(row));
            for (dz, dy) in (0..deep).flat_map(|dz| (0..down).map(move |dy| (dz, dy))) {
                let mut pairs = 0;
                for (z, layer) in rows.chunks_exact(down).enumerate() {
                    let other = &turned[if z + dz < deep { z + dz } else { z + dz - deep } * down..][..down];
                    pairs += common(layer, &other[dy..]) + common(&layer[down - dy..], other);
                }
                sums[dx + across * (dy + down * dz)] += weight * f64::from(pairs);
            }
        }
    }

    pub fn finish(&self, sums: &mut [f64]) {
        let (sites, [across, down, deep]) = (sums.len() - 1, self.shape);
        if let Some(fourier) = &self.fourier {
            let products = fourier.cosine_sums(&sums[..sites]);
            sums.iter_mut().zip(products).for_each(|(sum, product)| *sum = product / sites as f64);
        } else {
            for site in (0..sites).filter(|site| site % across > across / 2) {
                let (x, y, z) = (site % across, site / across % down, site / across / down);
                sums[site] = sums[across - x + across * ((down - y) % down + down * ((deep - z) % deep))];
            }
        }
        sums.iter_mut().for_each(|sum| *sum /= sites as f64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::key;

    #[test]
    fn both_ways_give_the_plain_sum() {
        for shape in [[64, 1, 1], [7, 1, 1], [6, 5, 1], [4, 3, 5]] {
            let values: Vec<f64> =
                (0..shape.iter().product::<usize>() as u64).map(|i| (key(&[i]) % 2) as f64).collect();
            let place = |site: usize| [site % shape[0], site / shape[0] % shape[1], site / shape[0] / shape[1]];
            let shifted = |site: usize, offset: usize| {
                (0..3).rev().fold(0, |index, axis| {
                    index * shape[axis] + (place(site)[axis] + place(offset)[axis]) % shape[axis]
                })
            };
            for is_two_valued in [true, false] {
                let (correlator, mut sums) = (Correlator::new(&shape, is_two_valued), vec![0.0; values.len() + 1]);
                correlator.add(&values, 1.0, &mut sums);
                correlator.finish(&mut sums);
                for (offset, found) in sums[..values.len()].iter().enumerate() {
                    let pairs: f64 = (0..values.len()).map(|site| values[site] * values[shifted(site, offset)]).sum();
                    assert!((found - pairs / values.len() as f64).abs() < 1e-12, "{shape:?} {offset}");
                }
            }
        }
    }
}
