//! Branch-free functions that the compiler can vectorise, and sums in a fixed order.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Independent partial sums in a reduction, and generators in a batch of noise.
pub const LANES: usize = 8;
/// The most clones that are worked on at once.
pub const BLOCK: usize = 256;
const TWO_TO_52: f64 = 4_503_599_627_370_496.0;
/// Adding this leaves the nearest integer in the low bits of the sum.
pub const ROUNDER: f64 = 1.5 * TWO_TO_52;

/// Converts a count below 2⁵²; AVX2 has no instruction for it.
#[inline(always)]
pub fn count_to_real(count: u64) -> f64 {
    f64::from_bits(TWO_TO_52.to_bits() | count) - TWO_TO_52
}

/// The whole part of `x`, which must lie in [0, 2³²); an exact integer may come out one lower.
#[inline(always)]
pub fn whole_part(x: f64) -> u64 {
    ((x - 0.5) + ROUNDER).to_bits() & 0xffff_ffff
}

/// The smaller number, in one instruction: `f64::min` spends three on NaN.
#[inline(always)]
pub fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The larger number; see [`lesser`].
#[inline(always)]
pub fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// −log x for a positive normal x, to a relative 5·10⁻¹².
#[inline(always)]
pub fn minus_log(x: f64) -> f64 {
    const C: [f64; 5] =
        [2.0000000000083578, 0.6666666524756538, 0.40000384660426125, 0.2853505169406814, 0.23616347519502837];
    minus_log_by(x, |z| (C[0] + z * C[1]) + (z * z) * (C[2] + z * (C[3] + z * C[4])))
}

/// log x for a positive normal x, to its last digits.
#[inline(always)]
pub fn full_log(x: f64) -> f64 {
    const C: [f64; 8] = [
        2.0,
        0.6666666666666765,
        0.3999999999930234,
        0.2857142876064168,
        0.22222197056726048,
        0.18183631680229329,
        0.1531252814836419,
        0.1480971036065528,
    ];
    -minus_log_by(x, |z| {
        let (square, pair) = (z * z, |power: usize| C[power] + z * C[power + 1]);
        (pair(0) + square * pair(2)) + (square * square) * (pair(4) + square * pair(6))
    })
}

/// The log of a mantissa is 2 atanh s, and the `series` interpolates 2 atanh(s)/s at Chebyshev points of s².
#[inline(always)]
fn minus_log_by(x: f64, series: impl Fn(f64) -> f64) -> f64 {
    const HALF_ROOT: u64 = FRAC_1_SQRT_2.to_bits();
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - HALF_ROOT);
    let minus_exponent = (TWO_TO_52 + 1023.0) - f64::from_bits(TWO_TO_52.to_bits() | shifted >> 52);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)) + HALF_ROOT);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    minus_exponent * LN_2 - s * series(s * s)
}

/// With v = x/2³¹, the first five make a + (bx + c)/((x + d)x + e) the best ratio of quadratics for −log(1 − v/2)/x.
/// The last is log 2 for each step of the exponent in a single's bits.
pub const EXPONENTIAL: [f32; 6] = {
    let (scale, octave) = (1.0 / SHARE_STEP, std::f32::consts::LN_2 / 8_388_608.0);
    [0.072_912_82 / scale, -1.648_209_5, 4.596_117_5 * scale, -7.008_641 * scale, 10.761_538 * scale * scale, octave]
};
/// The step between shares of 31 bits.
pub const SHARE_STEP: f32 = 1.0 / 2_147_483_648.0;

/// The top 31 bits as a number from 0 to 1.
#[inline(always)]
pub fn share_of_bits(bits: u32) -> f32 {
    (bits >> 1) as i32 as f32 * SHARE_STEP
}

/// An exponential draw, to a relative 10⁻⁶, from 32 random bits of which the lower 16 are not all 0. The trailing
/// zeros count its whole multiples of log 2, and the leading bits give the rest.
#[inline(always)]
pub fn exponential_of_bits(bits: u32) -> f32 {
    let [a, b, c, d, e, octave] = EXPONENTIAL;
    let (lowest, x) = ((bits & bits.wrapping_neg()) as i32 as f32, (bits >> 1) as i32 as f32);
    let halvings = lowest.to_bits().wrapping_sub(1f32.to_bits()) as i32 as f32;
    halvings * octave + x * ((x * b + c) / ((x + d) * x + e) + a)
}

/// eˣ for x ≤ 709, to a relative 2·10⁻¹³; 0 below −708.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let rounded = x * LOG2_E + ROUNDER;
    let r = x - (rounded - ROUNDER) * LN_2;
    let r2 = r * r;
    // The coefficients interpolate (eʳ − 1)/r at Chebyshev points.
    const C: [f64; 9] = [
        0.9999999999999996,
        0.49999999999798067,
        0.1666666666666287,
        0.0416666668909281,
        0.008333333347195644,
        0.0013888821680053056,
        0.0001984121795427154,
        2.4876163858760247e-05,
        2.7621074019741597e-06,
    ];
    let (low, high) =
        ((C[0] + r * C[1]) + r2 * (C[2] + r * C[3]), (C[4] + r * C[5]) + r2 * (C[6] + r * C[7] + r2 * C[8]));
    let series = 1.0 + r * (low + (r2 * r2) * high);
    let power = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    if x < -708.0 { 0.0 } else { series * power }
}

/// Σ a·b over the common length.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a_body, a_tail), (b_body, b_tail)) = (a[..length].as_chunks::<LANES>(), b[..length].as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in a_body.iter().zip(b_body) {
        for lane in 0..LANES {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    a_tail.iter().zip(b_tail).fold(lanes.iter().sum(), |sum, (a, b)| sum + a * b)
}

/// Folds each lane, then the lanes and the remainder.
#[inline(always)]
fn reduce(values: &[f64], start: f64, combine: impl Fn(f64, f64) -> f64) -> f64 {
    let (body, tail) = values.as_chunks::<LANES>();
    let mut lanes = [start; LANES];
    for chunk in body {
        for lane in 0..LANES {
            lanes[lane] = combine(lanes[lane], chunk[lane]);
        }
    }
    lanes.iter().chain(tail).fold(start, |total, &value| combine(total, value))
}

#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    reduce(values, 0.0, |a, b| a + b)
}

/// The largest value; −∞ for none.
#[inline(always)]
pub fn largest(values: &[f64]) -> f64 {
    reduce(values, f64::NEG_INFINITY, greater)
}

/// y += a·x.
#[inline(always)]
pub fn add_scaled(y: &mut [f64], a: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += a * x;
    }
}

/// log Σ eˣ; −∞ for an empty sum.
pub fn log_sum_exp(logs: &[f64]) -> f64 {
    let top = largest(logs);
    if !top.is_finite() {
        return top;
    }
    top + libm::log(logs.iter().map(|log| libm::exp(log - top)).sum())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn log_and_exp_match_the_library() {
        for i in 1..200_000 {
            let near_one = 1.0 - 1e-15 * f64::from(i);
            for x in [f64::from(i) / 200_000.0, near_one, 1e-16 * f64::from(i)] {
                assert!((minus_log(x) / -x.ln() - 1.0).abs() < 5e-12, "{x}");
                assert!((full_log(x) / x.ln() - 1.0).abs() < 1e-15, "{x}");
            }
            for bits in [(i as u32 + 65_536) | 1, (21_473 * i as u32 + 65_536) | 1 << 15, u32::MAX - 2 * i as u32] {
                let exact = f64::from(bits.trailing_zeros()) * LN_2 - (-f64::from(bits >> 1) / 2f64.powi(32)).ln_1p();
                assert!((f64::from(exponential_of_bits(bits)) / exact - 1.0).abs() < 1e-6, "{bits}");
            }
            let y = f64::from(i - 100_000) / 150.0;
            assert!((exp(y) / y.exp() - 1.0).abs() < 2e-13, "{y}");
        }
        assert_eq!((exp(0.0), exp(-1e300), exp(f64::NEG_INFINITY)), (1.0, 0.0, 0.0));
    }
}
