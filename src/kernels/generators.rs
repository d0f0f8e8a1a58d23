//! Four SFC64 generators side by side, and the arrays that they fill. PCG's 128-bit product has no vector instruction.

#[cfg(target_arch = "x86_64")]
use super::cpu::{self, Cpu};
use crate::numeric::math::{exponential_of_bits, share_of_bits};
use crate::numeric::random::unit;

/// Words from one step.
const WIDTH: usize = 4;

/// Three mixed words and a counter for each generator.
#[derive(Clone, Copy)]
pub struct Generators {
    state: [[u64; WIDTH]; 4],
    #[cfg(target_arch = "x86_64")]
    avx2: bool,
}

/// What [`Generators::singles`] makes of 32 bits.
#[derive(Clone, Copy, PartialEq)]
pub enum Single {
    /// Uniform on [0, 1].
    Share,
    Exponential,
}

impl Generators {
    pub fn new(mut seed: impl FnMut() -> u64) -> Self {
        Self {
            state: std::array::from_fn(|_| std::array::from_fn(|_| seed())),
            #[cfg(target_arch = "x86_64")]
            avx2: cpu::narrow(Cpu::has_avx2),
        }
    }

    #[inline(always)]
    fn step(&mut self) -> [u64; WIDTH] {
        let ([a, b, c, counter], mut words) = (&mut self.state, [0; WIDTH]);
        for lane in 0..WIDTH {
            words[lane] = a[lane].wrapping_add(b[lane]).wrapping_add(counter[lane]);
            counter[lane] = counter[lane].wrapping_add(1);
            a[lane] = b[lane] ^ b[lane] >> 11;
            b[lane] = c[lane].wrapping_add(c[lane] << 3);
            c[lane] = c[lane].rotate_left(24).wrapping_add(words[lane]);
        }
        words
    }

    /// The bits behind the next eight singles.
    #[inline(always)]
    pub fn halves(&mut self) -> [u32; 2 * WIDTH] {
        bytemuck::cast(self.step())
    }

    /// Uniform on (0, 1).
    #[inline(always)]
    pub fn uniforms(&mut self, out: &mut [f64]) {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            // SAFETY: AVX2 has been detected.
            return unsafe { avx2::uniforms(&mut self.state, out) };
        }
        for chunk in out.as_chunks_mut().0 {
            *chunk = self.step().map(unit);
        }
    }

    /// Returns whether 16 bits of any draw, its upper or its lower, were all 0.
    #[inline(always)]
    pub fn singles(&mut self, kind: Single, out: &mut [f32]) -> bool {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            // SAFETY: AVX2 has been detected.
            return unsafe { avx2::singles(&mut self.state, kind, out) };
        }
        let mut least = [u16::MAX; 4 * WIDTH];
        for chunk in out.as_chunks_mut::<{ 2 * WIDTH }>().0 {
            let halves = self.halves();
            least
                .iter_mut()
                .zip(bytemuck::cast::<_, [u16; 4 * WIDTH]>(halves))
                .for_each(|(least, own)| *least = own.min(*least));
            for (number, bits) in chunk.iter_mut().zip(halves) {
                *number = match kind {
                    Single::Share => share_of_bits(bits),
                    Single::Exponential => exponential_of_bits(bits),
                };
            }
        }
        least.contains(&0)
    }
}

/// The compiler does not vectorise a recurrence, so these are spelt out.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use super::Single;
    use super::WIDTH;
    use crate::numeric::math::{EXPONENTIAL, SHARE_STEP};
    use crate::numeric::random::BELOW_ONE;
    use bytemuck::cast;
    use std::arch::x86_64::*;

    type State = [[u64; WIDTH]; 4];

    #[inline]
    #[target_feature(enable = "avx2")]
    fn fill<T>(state: &mut State, out: &mut [T], mut convert: impl FnMut(__m256i) -> T) {
        const TURN: [u8; 16] = [5, 6, 7, 0, 1, 2, 3, 4, 13, 14, 15, 8, 9, 10, 11, 12];
        let [mut a, mut b, mut c, mut counter]: [__m256i; 4] = cast(*state);
        for chunk in out {
            let words = _mm256_add_epi64(_mm256_add_epi64(a, counter), b);
            counter = _mm256_add_epi64(counter, _mm256_set1_epi64x(1));
            a = _mm256_xor_si256(b, _mm256_srli_epi64::<11>(b));
            b = _mm256_add_epi64(c, _mm256_slli_epi64::<3>(c));
            c = _mm256_add_epi64(_mm256_shuffle_epi8(c, cast([TURN; 2])), words);
            *chunk = convert(words);
        }
        *state = cast([a, b, c, counter]);
    }

    #[target_feature(enable = "avx2")]
    pub fn uniforms(state: &mut State, out: &mut [f64]) {
        fill(state, out.as_chunks_mut::<WIDTH>().0, |words| {
            let from_one = _mm256_or_si256(_mm256_srli_epi64::<12>(words), cast([1f64; WIDTH]));
            cast(_mm256_sub_pd(cast(from_one), _mm256_set1_pd(BELOW_ONE)))
        });
    }

    #[target_feature(enable = "avx2")]
    pub fn singles(state: &mut State, kind: Single, out: &mut [f32]) -> bool {
        let (out, mut least) = (out.as_chunks_mut::<{ 2 * WIDTH }>().0, _mm256_set1_epi8(-1));
        let mut leading = |bits: __m256i| {
            least = _mm256_min_epu16(least, bits);
            _mm256_cvtepi32_ps(_mm256_srli_epi32::<1>(bits))
        };
        if kind == Single::Share {
            fill(state, out, |bits| cast(_mm256_mul_ps(leading(bits), _mm256_set1_ps(SHARE_STEP))));
        } else {
            // Hidden from the compiler, which would broadcast each anew in every turn of the loop.
            const SPREAD: [[f32; 8]; 6] = {
                let [a, b, c, d, e, f] = EXPONENTIAL;
                [[a; 8], [b; 8], [c; 8], [d; 8], [e; 8], [f; 8]]
            };
            let [a, b, c, d, e, octave]: &[__m256; 6] = std::hint::black_box(&const { bytemuck::must_cast(SPREAD) });
            fill(state, out, |bits| {
                let lowest = _mm256_cvtepi32_ps(_mm256_and_si256(bits, _mm256_sub_epi32(_mm256_setzero_si256(), bits)));
                let (halvings, x) =
                    (_mm256_cvtepi32_ps(_mm256_sub_epi32(cast(lowest), cast([1f32; 8]))), leading(bits));
                let above = _mm256_add_ps(_mm256_mul_ps(x, *b), *c);
                let below = _mm256_add_ps(_mm256_mul_ps(_mm256_add_ps(x, *d), x), *e);
                let rest = _mm256_mul_ps(x, _mm256_add_ps(_mm256_div_ps(above, below), *a));
                cast(_mm256_add_ps(_mm256_mul_ps(halvings, *octave), rest))
            });
        }
        _mm256_movemask_epi8(_mm256_cmpeq_epi16(least, _mm256_setzero_si256())) != 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lane_is_numpys_sfc64() {
        // `numpy.random.SFC64` with its state set to [0, 4, 8, 12], and then to [3, 7, 11, 15].
        let mut seeds = 0..;
        let mut generators = Generators::new(|| seeds.next().unwrap());
        let words = (0..1000).map(|_| generators.step()).last().unwrap();
        assert_eq!([words[0], words[3]], [10_928_171_785_678_155_310, 7_810_705_417_968_811_777]);
    }

    #[cfg(target_arch = "x86_64")]
    #[test]
    fn the_vector_generators_equal_the_plain_ones() {
        let mut stream = crate::numeric::random::stream(&[2]);
        let chosen = Generators::new(|| rand::Rng::random(&mut stream));
        let outcomes = [chosen, Generators { avx2: false, ..chosen }].map(|mut generators| {
            let mut doubles = [0.0; 64];
            generators.uniforms(&mut doubles);
            let rounds = [Single::Share, Single::Exponential].repeat(2000).into_iter().map(|kind| {
                let mut singles = [0.0; 256];
                (generators.singles(kind, &mut singles), singles)
            });
            (doubles, rounds.collect::<Vec<_>>())
        });
        assert!(outcomes[0] == outcomes[1] && outcomes[0].1.iter().any(|round| round.0));
    }
}
