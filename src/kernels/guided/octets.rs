//! Eight singles at once: in a vector register, or in plain code that gives the same bits.

/// Clones in a block, and the octets that they fill.
pub const WIDTH: usize = 32;
pub const OCTETS: usize = WIDTH / 8;
/// [`exp`] holds its argument within plus and minus this.
const LARGEST_EXPONENT: f32 = 25.0;

/// One number for each clone of a block.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f32; WIDTH]);

/// The value of one site, or the pattern of several, for each clone of a block.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Digits(pub [u16; WIDTH]);

impl Lanes {
    #[inline(always)]
    pub fn octets<V: Octet>(&self) -> [V; OCTETS] {
        let all = self.0.as_chunks().0;
        [V::load(&all[0]), V::load(&all[1]), V::load(&all[2]), V::load(&all[3])]
    }

    #[inline(always)]
    pub fn set<V: Octet>(&mut self, octets: [V; OCTETS]) {
        for (own, octet) in self.0.as_chunks_mut().0.iter_mut().zip(octets) {
            octet.store(own);
        }
    }
}

pub trait Octet: Copy {
    fn load(numbers: &[f32; 8]) -> Self;
    fn store(self, numbers: &mut [f32; 8]);
    fn splat(number: f32) -> Self;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn within(self, bound: f32) -> Self;
    /// 2 to the power of the whole number in the low bits of each single.
    fn power_of_two(self) -> Self;
    /// The same where the digit is `wanted`, and 0 elsewhere.
    fn only_where(self, digits: &[u16; 8], wanted: u16) -> Self;
    /// The four numbers at each lane's place, as an octet for each.
    ///
    /// # Safety
    /// Every place must lie within `entries`.
    unsafe fn fetch(entries: &[[f32; 4]], places: [usize; 8]) -> [Self; 4];
    /// `sums` plus `weight` times `digits`.
    fn add_digits(sums: Digits, weight: u16, digits: &Digits) -> Digits;
}

/// eˣ to a relative 2·10⁻⁷. The octets go through each step together, so that their chains of arithmetic overlap.
#[inline(always)]
pub fn exp<V: Octet>(mut x: [V; OCTETS]) -> [V; OCTETS] {
    let rounder = V::splat(1.5 * (1 << 23) as f32);
    let (mut powers, mut series) = (x, [V::splat(0.001_381_461_3); OCTETS]);
    for (x, power) in x.iter_mut().zip(&mut powers) {
        let held = x.within(LARGEST_EXPONENT);
        let rounded = held.times(V::splat(std::f32::consts::LOG2_E)).plus(rounder);
        (*x, *power) =
            (held.minus(rounded.minus(rounder).times(V::splat(std::f32::consts::LN_2))), rounded.power_of_two());
    }
    for coefficient in [0.008_368_71, 0.041_668_39, 0.166_665_21, 0.499_999_94, 1.0, 1.0] {
        for (series, x) in series.iter_mut().zip(x) {
            *series = series.times(x).plus(V::splat(coefficient));
        }
    }
    for (series, power) in series.iter_mut().zip(powers) {
        *series = series.times(power);
    }
    series
}

impl Octet for [f32; 8] {
    fn load(numbers: &[f32; 8]) -> Self {
        *numbers
    }

    fn store(self, numbers: &mut [f32; 8]) {
        *numbers = self;
    }

    fn splat(number: f32) -> Self {
        [number; 8]
    }

    fn plus(self, other: Self) -> Self {
        std::array::from_fn(|lane| self[lane] + other[lane])
    }

    fn minus(self, other: Self) -> Self {
        std::array::from_fn(|lane| self[lane] - other[lane])
    }

    fn times(self, other: Self) -> Self {
        std::array::from_fn(|lane| self[lane] * other[lane])
    }

    fn within(self, bound: f32) -> Self {
        self.map(|own| own.clamp(-bound, bound))
    }

    fn power_of_two(self) -> Self {
        self.map(|own| f32::from_bits(own.to_bits().wrapping_add(127) << 23))
    }

    fn only_where(self, digits: &[u16; 8], wanted: u16) -> Self {
        std::array::from_fn(|lane| if digits[lane] == wanted { self[lane] } else { 0.0 })
    }

    unsafe fn fetch(entries: &[[f32; 4]], places: [usize; 8]) -> [Self; 4] {
        std::array::from_fn(|number| places.map(|place| entries[place][number]))
    }

    fn add_digits(sums: Digits, weight: u16, digits: &Digits) -> Digits {
        Digits(std::array::from_fn(|lane| sums.0[lane].wrapping_add(weight.wrapping_mul(digits.0[lane]))))
    }
}

#[cfg(target_arch = "x86_64")]
pub use avx2::Register;

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use super::{Digits, Octet};
    use bytemuck::must_cast;
    use std::arch::x86_64::*;

    /// Code that names this type must have seen [`crate::kernels::cpu::Cpu::has_avx2`].
    #[derive(Clone, Copy)]
    pub struct Register(__m256);

    macro_rules! with_avx2 {
        ($work:expr) => {
            // SAFETY: see the type.
            unsafe { $work }
        };
    }

    impl Octet for Register {
        #[inline(always)]
        fn load(numbers: &[f32; 8]) -> Self {
            Self(with_avx2!(_mm256_loadu_ps(numbers.as_ptr())))
        }

        #[inline(always)]
        fn store(self, numbers: &mut [f32; 8]) {
            with_avx2!(_mm256_storeu_ps(numbers.as_mut_ptr(), self.0));
        }

        #[inline(always)]
        fn splat(number: f32) -> Self {
            Self(with_avx2!(_mm256_set1_ps(number)))
        }

        #[inline(always)]
        fn plus(self, other: Self) -> Self {
            Self(with_avx2!(_mm256_add_ps(self.0, other.0)))
        }

        #[inline(always)]
        fn minus(self, other: Self) -> Self {
            Self(with_avx2!(_mm256_sub_ps(self.0, other.0)))
        }

        #[inline(always)]
        fn times(self, other: Self) -> Self {
            Self(with_avx2!(_mm256_mul_ps(self.0, other.0)))
        }

        #[inline(always)]
        fn within(self, bound: f32) -> Self {
            Self(with_avx2!(_mm256_max_ps(_mm256_set1_ps(-bound), _mm256_min_ps(_mm256_set1_ps(bound), self.0))))
        }

        #[inline(always)]
        fn power_of_two(self) -> Self {
            let biased = with_avx2!(_mm256_add_epi32(_mm256_castps_si256(self.0), _mm256_set1_epi32(127)));
            Self(with_avx2!(_mm256_castsi256_ps(_mm256_slli_epi32::<23>(biased))))
        }

        #[inline(always)]
        fn only_where(self, digits: &[u16; 8], wanted: u16) -> Self {
            let digits = with_avx2!(_mm256_cvtepu16_epi32(_mm_loadu_si128(digits.as_ptr().cast())));
            let mask = with_avx2!(_mm256_cmpeq_epi32(digits, _mm256_set1_epi32(wanted.into())));
            Self(with_avx2!(_mm256_and_ps(self.0, _mm256_castsi256_ps(mask))))
        }

        #[inline(always)]
        unsafe fn fetch(entries: &[[f32; 4]], places: [usize; 8]) -> [Self; 4] {
            // SAFETY: see the type; the caller vouches for the places.
            unsafe {
                let (first, mut pairs) = (entries.as_ptr(), [_mm256_setzero_ps(); 4]);
                for (lane, pair) in pairs.iter_mut().enumerate() {
                    *pair = _mm256_loadu2_m128(first.add(places[lane + 4]).cast(), first.add(places[lane]).cast());
                }
                let (a, b) = (_mm256_unpacklo_ps(pairs[0], pairs[1]), _mm256_unpacklo_ps(pairs[2], pairs[3]));
                let (c, d) = (_mm256_unpackhi_ps(pairs[0], pairs[1]), _mm256_unpackhi_ps(pairs[2], pairs[3]));
                [
                    Self(_mm256_shuffle_ps::<0x44>(a, b)),
                    Self(_mm256_shuffle_ps::<0xee>(a, b)),
                    Self(_mm256_shuffle_ps::<0x44>(c, d)),
                    Self(_mm256_shuffle_ps::<0xee>(c, d)),
                ]
            }
        }

        #[inline(always)]
        fn add_digits(sums: Digits, weight: u16, digits: &Digits) -> Digits {
            let [sums, digits]: [[__m256i; 2]; 2] = [must_cast(sums), must_cast(*digits)];
            let weight = with_avx2!(_mm256_set1_epi16(weight as i16));
            let low = with_avx2!(_mm256_add_epi16(sums[0], _mm256_mullo_epi16(digits[0], weight)));
            must_cast([low, with_avx2!(_mm256_add_epi16(sums[1], _mm256_mullo_epi16(digits[1], weight)))])
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn exp_matches_the_library() {
        for x in (-3000..3000).map(|step| step as f32 / 1000.0) {
            assert!((f64::from(super::exp([[x; 8]; 4])[0][0]) / f64::from(x).exp() - 1.0).abs() < 3e-7, "{x}");
        }
    }
}
