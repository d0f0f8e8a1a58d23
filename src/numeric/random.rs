//! Streams for jobs, and batches of noise for kernels.

use super::cpu;
use super::math::{LANES, minus_log};
use rand::Rng;

/// The generator that a job owns.
pub type Stream = rand_pcg::Pcg64;

/// The SplitMix64 finaliser.
#[inline(always)]
fn scramble(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// A key that depends on all of `parts` and on their order.
#[inline(always)]
pub fn key(parts: &[u64]) -> u64 {
    parts.iter().fold(0, |key, part| scramble(key.wrapping_add(0x9e37_79b9_7f4a_7c15) ^ part))
}

/// The PCG stream that `parts` name.
pub fn stream(parts: &[u64]) -> Stream {
    let base = key(parts);
    let wide = |index: u64| u128::from(key(&[base, index])) << 64 | u128::from(key(&[base, index + 1]));
    Stream::new(wide(0), wide(2))
}

const BELOW_ONE: f64 = 1.0 - f64::EPSILON / 2.0;

/// The top 52 bits as a number strictly between 0 and 1.
#[inline(always)]
pub fn unit(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | bits >> 12) - BELOW_ONE
}

/// Random numbers by the array, seeded from a job's stream.
///
/// PCG's 128-bit product has no vector instruction, so arrays come from eight xoshiro256+ generators side by side.
/// Every method takes arrays whose length is a multiple of [`LANES`].
pub struct Noise {
    lanes: Generators,
    /// For draws made one at a time.
    pub stream: Stream,
}

impl Noise {
    pub fn new(parts: &[u64]) -> Self {
        let mut stream = stream(parts);
        Self { lanes: std::array::from_fn(|_| std::array::from_fn(|_| stream.random())), stream }
    }

    /// Uniform on (0, 1).
    pub fn uniforms(&mut self, out: &mut [f64]) {
        #[cfg(target_arch = "x86_64")]
        if cpu::has_avx2() {
            // SAFETY: AVX2 has been detected.
            return unsafe { uniforms_avx2(&mut self.lanes, out) };
        }
        uniforms_plain(&mut self.lanes, out);
    }

    /// Exponential with mean 1, never 0.
    #[inline(never)]
    pub fn exponentials(&mut self, out: &mut [f64]) {
        self.uniforms(out);
        cpu::wide(
            #[inline(always)]
            |_| {
                for chunk in out.as_chunks_mut::<LANES>().0 {
                    for x in chunk {
                        *x = minus_log(*x);
                    }
                }
            },
        );
    }
}

type Generators = [[u64; LANES]; 4];

fn uniforms_plain([a, b, c, d]: &mut Generators, out: &mut [f64]) {
    for chunk in out.as_chunks_mut::<LANES>().0 {
        for lane in 0..LANES {
            chunk[lane] = unit(a[lane].wrapping_add(d[lane]));
            let shifted = b[lane] << 17;
            c[lane] ^= a[lane];
            d[lane] ^= b[lane];
            b[lane] ^= c[lane];
            a[lane] ^= d[lane];
            c[lane] ^= shifted;
            d[lane] = d[lane].rotate_left(45);
        }
    }
}

/// The compiler does not vectorise a recurrence, so this one is spelt out.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn uniforms_avx2(lanes: &mut Generators, out: &mut [f64]) {
    use std::arch::x86_64::*;
    let [mut a, mut b, mut c, mut d]: [[__m256i; 2]; 4] = bytemuck::cast(*lanes);
    let (one, below_one) = (_mm256_castpd_si256(_mm256_set1_pd(1.0)), _mm256_set1_pd(BELOW_ONE));
    for chunk in out.as_chunks_mut::<LANES>().0 {
        let mut drawn = [below_one; 2];
        for half in 0..2 {
            let mantissa = _mm256_srli_epi64::<12>(_mm256_add_epi64(a[half], d[half]));
            drawn[half] = _mm256_sub_pd(_mm256_castsi256_pd(_mm256_or_si256(mantissa, one)), below_one);
            let shifted = _mm256_slli_epi64::<17>(b[half]);
            c[half] = _mm256_xor_si256(c[half], a[half]);
            d[half] = _mm256_xor_si256(d[half], b[half]);
            b[half] = _mm256_xor_si256(b[half], c[half]);
            a[half] = _mm256_xor_si256(a[half], d[half]);
            c[half] = _mm256_xor_si256(c[half], shifted);
            d[half] = _mm256_or_si256(_mm256_slli_epi64::<45>(d[half]), _mm256_srli_epi64::<19>(d[half]));
        }
        *chunk = bytemuck::cast(drawn);
    }
    *lanes = bytemuck::cast([a, b, c, d]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vector_generators_equal_the_plain_ones() {
        let (mut chosen, mut plain, mut draws) = (Noise::new(&[2]), Noise::new(&[2]), [[0.0; 64]; 2]);
        for _ in 0..3 {
            chosen.uniforms(&mut draws[0]);
            uniforms_plain(&mut plain.lanes, &mut draws[1]);
            assert_eq!(draws[0], draws[1]);
        }
    }

    #[test]
    fn exponentials_have_their_moments_and_no_serial_correlation() {
        let mut draws = vec![0.0; 4_000_000];
        Noise::new(&[1]).exponentials(&mut draws);
        let count = draws.len() as f64;
        let mean = |term: &dyn Fn(usize) -> f64| (LANES..draws.len()).map(term).sum::<f64>() / count;
        assert!((mean(&|i| draws[i]) - 1.0).abs() < 4.0 / count.sqrt());
        assert!((mean(&|i| draws[i] * draws[i]) - 2.0).abs() < 4.0 * (20.0 / count).sqrt());
        for lag in [1, LANES] {
            assert!(mean(&|i| (draws[i] - 1.0) * (draws[i - lag] - 1.0)).abs() < 4.0 / count.sqrt());
        }
    }
}
