//! Random numbers by the array.

use super::generators::{Generators, Single};
use crate::numeric::math::{BLOCK, LANES, minus_log};
use crate::numeric::random::{Stream, stream, unit};
use crate::numeric::waves::on_the_circle;
use rand::Rng;
use std::f64::consts::LN_2;

/// The values of 32 bits, and those of their lower half.
const GRID: f64 = 4_294_967_296.0;
const TAIL: u32 = 1 << 16;

/// Random numbers by the array, seeded from a job's stream. An array's length must be a multiple of 8.
pub struct Noise {
    generators: Generators,
    /// For draws made one at a time.
    pub stream: Stream,
}

impl Noise {
    pub fn new(parts: &[u64]) -> Self {
        let mut stream = stream(parts);
        Self { generators: Generators::new(|| stream.random()), stream }
    }

    /// Uniform on (0, 1).
    #[inline(always)]
    pub fn uniforms(&mut self, out: &mut [f64]) {
        self.generators.uniforms(out);
    }

    /// Uniform on (0, 1], and as likely to be very small as they should be.
    #[inline(never)]
    pub fn shares(&mut self, out: &mut [f32]) {
        self.singles(Single::Share, out, |bits, within| (bits < TAIL).then(|| (f64::from(bits) + within) / GRID));
    }

    /// Exponential with mean 1, never 0. The longest and shortest are as likely as they should be.
    #[inline(never)]
    pub fn exponentials(&mut self, out: &mut [f32]) {
        self.singles(Single::Exponential, out, |bits, within| match bits.trailing_zeros() {
            0 => Some(-libm::log1p(-0.5 * (f64::from(bits - 1) + 2.0 * within) / GRID)),
            1..16 => None,
            _ => Some(16.0 * LN_2 + minus_log(within)),
        });
    }

    /// Fills at least the first `count` with standard normal numbers, by Box and Muller's method.
    #[inline(always)]
    pub fn normals(&mut self, out: &mut [f32; BLOCK], count: usize) {
        let pairs = count.div_ceil(2).next_multiple_of(LANES);
        let (halved_squares, shares) = out[..2 * pairs].split_at_mut(pairs);
        self.exponentials(halved_squares);
        self.shares(shares);
        for (first, second) in halved_squares.iter_mut().zip(shares) {
            let radius = (2.0 * *first).sqrt();
            [*first, *second] = on_the_circle(*second).map(|along| radius * along);
        }
    }

    /// Each number takes 32 bits. Where either half of those is 0, `fine` may replace it, with 52 bits more.
    #[inline(always)]
    fn singles(&mut self, kind: Single, out: &mut [f32], fine: impl Fn(u32, f64) -> Option<f64>) {
        let mut again = self.generators;
        if self.generators.singles(kind, out) {
            let draws = out.iter_mut().zip(std::iter::repeat_with(|| again.halves()).flatten());
            for (number, bits) in draws.filter(|&(_, bits)| bits < TAIL || bits % TAIL == 0) {
                *number = fine(bits, unit(self.stream.random())).map_or(*number, |finer| finer as f32);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::math::LANES;

    #[test]
    fn exponentials_have_their_moments_and_no_serial_correlation() {
        let mut singles = vec![0.0; 4_000_000];
        Noise::new(&[1]).exponentials(&mut singles);
        let draws: Vec<f64> = singles.into_iter().map(f64::from).collect();
        let count = draws.len() as f64;
        let mean = |term: &dyn Fn(usize) -> f64| (2 * LANES..draws.len()).map(term).sum::<f64>() / count;
        assert!((mean(&|i| draws[i]) - 1.0).abs() < 4.0 / count.sqrt());
        assert!((mean(&|i| draws[i] * draws[i]) - 2.0).abs() < 4.0 * (20.0 / count).sqrt());
        for (tail, chance) in
            [(&(|wait: f64| wait < 1e-5) as &dyn Fn(f64) -> bool, 1e-5), (&|wait| wait > 11.5, (-11.5f64).exp())]
        {
            let (seen, expected) = (draws.iter().filter(|&&wait| tail(wait)).count() as f64, chance * count);
            assert!((seen - expected).abs() < 4.0 * expected.sqrt());
        }
        for lag in [1, 2, LANES, 2 * LANES] {
            assert!(mean(&|i| (draws[i] - 1.0) * (draws[i - lag] - 1.0)).abs() < 4.0 / count.sqrt());
        }
    }
}
