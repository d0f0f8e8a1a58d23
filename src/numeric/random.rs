//! Streams for jobs, and batches of noise for kernels.

use super::cpu;
use super::math::{LANES, minus_log, minus_log_of_share};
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
    #[cfg(target_arch = "x86_64")]
    avx2: bool,
    /// Room for raw bits.
    words: Vec<u64>,
    /// For draws made one at a time.
    pub stream: Stream,
}

impl Noise {
    pub fn new(parts: &[u64]) -> Self {
        let mut stream = stream(parts);
        Self {
            lanes: std::array::from_fn(|_| std::array::from_fn(|_| stream.random())),
            #[cfg(target_arch = "x86_64")]
            avx2: cpu::has_avx2(),
            words: Vec::new(),
            stream,
        }
    }

    /// Uniform on (0, 1).
    #[inline(always)]
    pub fn uniforms(&mut self, out: &mut [f64]) {
        self.fill::<true>(bytemuck::cast_slice_mut(out));
    }

    /// At least `count` numbers of 32 bits, two to a word.
    #[inline(always)]
    pub fn coarse_shares(&mut self, out: &mut [u64], count: usize) {
        self.fill::<false>(&mut out[..count.div_ceil(2 * LANES) * LANES]);
    }

    /// Exponential with mean 1, never 0.
    ///
    /// Each takes 31 bits, and the rare one in either tail 52 more, so that the longest and shortest waits are
    /// as likely as they should be.
    #[inline(never)]
    pub fn exponentials(&mut self, out: &mut [f32]) {
        const TAIL: u32 = 1 << 16;
        let mut words = std::mem::take(&mut self.words);
        words.resize(words.len().max(out.len().div_ceil(2 * LANES) * LANES), 0);
        self.coarse_shares(&mut words, out.len());
        let halves: &[u32] = bytemuck::cast_slice(&words);
        let from_the_tails = |half: u32| half.wrapping_add(TAIL);
        let nearest = cpu::wide(
            #[inline(always)]
            |_| {
                let mut nearest = u32::MAX;
                for (wait, &half) in out.iter_mut().zip(halves) {
                    *wait = minus_log_of_share(half >> 1);
                    nearest = nearest.min(from_the_tails(half));
                }
                nearest
            },
        );
        if nearest < 2 * TAIL {
            for (wait, &half) in out.iter_mut().zip(halves).filter(|(_, half)| from_the_tails(**half) < 2 * TAIL) {
                let (within, grid) = (unit(self.stream.random()), 4_294_967_296.0);
                *wait = if half < TAIL {
                    minus_log((f64::from(half) + within) / grid)
                } else {
                    -libm::log1p(-(f64::from(!half) + within) / grid)
                } as f32;
            }
        }
        self.words = words;
    }

    /// Raw bits, or with `REALS` those of [`unit`].
    #[inline(always)]
    fn fill<const REALS: bool>(&mut self, out: &mut [u64]) {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            // SAFETY: AVX2 has been detected.
            return unsafe { fill_avx2::<REALS>(&mut self.lanes, out) };
        }
        fill_plain::<REALS>(&mut self.lanes, out);
    }
}

type Generators = [[u64; LANES]; 4];

#[inline(never)]
fn fill_plain<const REALS: bool>([a, b, c, d]: &mut Generators, out: &mut [u64]) {
    for chunk in out.as_chunks_mut::<LANES>().0 {
        for lane in 0..LANES {
            let bits = a[lane].wrapping_add(d[lane]);
            chunk[lane] = if REALS { unit(bits).to_bits() } else { bits };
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
fn fill_avx2<const REALS: bool>(lanes: &mut Generators, out: &mut [u64]) {
    use std::arch::x86_64::*;
    let [mut a, mut b, mut c, mut d]: [[__m256i; 2]; 4] = bytemuck::cast(*lanes);
    let (one, below_one) = (_mm256_castpd_si256(_mm256_set1_pd(1.0)), _mm256_set1_pd(BELOW_ONE));
    for chunk in out.as_chunks_mut::<LANES>().0 {
        let mut drawn = [one; 2];
        for half in 0..2 {
            drawn[half] = _mm256_add_epi64(a[half], d[half]);
            if REALS {
                let from_one = _mm256_castsi256_pd(_mm256_or_si256(_mm256_srli_epi64::<12>(drawn[half]), one));
                drawn[half] = _mm256_castpd_si256(_mm256_sub_pd(from_one, below_one));
            }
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
            fill_plain::<true>(&mut plain.lanes, bytemuck::cast_slice_mut(&mut draws[1]));
            assert_eq!(draws[0], draws[1]);
        }
    }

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
