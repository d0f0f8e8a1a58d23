//! The discrete Fourier transform on a torus of any shape.

use faer::c64;
use std::f64::consts::TAU;

pub struct Fourier {
    /// For each axis of length L, e^{−2πij/L}. They come from `libm`, so the bits are the same on every processor.
    roots: Vec<Vec<c64>>,
}

fn least_factor(number: usize) -> usize {
    (2..).take_while(|factor| factor * factor <= number).find(|&factor| number.is_multiple_of(factor)).unwrap_or(number)
}

/// Cooley and Tukey's recursion, on every `stride`-th entry of `input`.
fn transform(input: &[c64], stride: usize, out: &mut [c64], roots: &[c64], scratch: &mut Vec<c64>) {
    let length = out.len();
    if length == 1 {
        return out[0] = input[0];
    }
    let radix = least_factor(length);
    let (part, turn) = (length / radix, roots.len() / length);
    for (index, out) in out.chunks_exact_mut(part).enumerate() {
        transform(&input[index * stride..], stride * radix, out, roots, scratch);
    }
    for low in 0..part {
        if radix == 2 {
            let (even, odd) = (out[low], out[low + part] * roots[low * turn]);
            (out[low], out[low + part]) = (even + odd, even - odd);
            continue;
        }
        scratch.clear();
        scratch.extend(out[low..].iter().step_by(part));
        for wave in (low..length).step_by(part) {
            out[wave] = scratch.iter().enumerate().map(|(index, own)| own * roots[index * wave % length * turn]).sum();
        }
    }
}

impl Fourier {
    /// The first axis runs fastest.
    pub fn new(shape: &[usize]) -> Self {
        let root = |share: f64| c64::new(libm::cos(TAU * share), -libm::sin(TAU * share));
        let roots = |&length: &usize| (0..length).map(|place| root(place as f64 / length as f64)).collect();
        Self { roots: shape.iter().map(roots).collect() }
    }

    /// Multiplications for each site in one transform.
    pub fn work(&self) -> usize {
        let factors = |length: usize| std::iter::successors(Some(length), |&left| Some(left / least_factor(left)));
        self.roots.iter().flat_map(|roots| factors(roots.len()).take_while(|&left| left > 1).map(least_factor)).sum()
    }

    /// Σ_x values(x)·e^{−iq·x} for each wave vector q, in the order of the sites.
    pub fn of(&self, values: &[f64]) -> Vec<c64> {
        let mut all: Vec<c64> = values.iter().map(|&value| c64::new(value, 0.0)).collect();
        let (mut stride, mut scratch) = (1, Vec::new());
        for roots in &self.roots {
            let mut line = roots.clone();
            for slab in all.chunks_exact_mut(stride * roots.len()) {
                for first in 0..stride {
                    transform(&slab[first..], stride, &mut line, roots, &mut scratch);
                    slab[first..].iter_mut().step_by(stride).zip(&line).for_each(|(own, new)| *own = *new);
                }
            }
            stride *= roots.len();
        }
        all
    }

    /// Σ_x values(x)·cos(q·x).
    pub fn cosine_sums(&self, values: &[f64]) -> Vec<f64> {
        self.of(values).iter().map(|sum| sum.re).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_plain_sum_for_lengths_with_any_factors() {
        let values: Vec<f64> = (0..12 * 7 * 2).map(|site| f64::from(site * site % 11)).collect();
        let place = |site: usize| [site % 12, site / 12 % 7, site / 84].map(|own| own as f64);
        for (wave, found) in Fourier::new(&[12, 7, 2]).of(&values).into_iter().enumerate() {
            let term = |(site, value): (usize, &f64)| {
                let (q, x) = (place(wave), place(site));
                c64::from_polar(*value, -TAU * (q[0] * x[0] / 12.0 + q[1] * x[1] / 7.0 + q[2] * x[2] / 2.0))
            };
            assert!((found - values.iter().enumerate().map(term).sum::<c64>()).norm() < 1e-9, "{wave}");
        }
    }
}
