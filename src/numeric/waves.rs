//! Sines and cosines without branches, which the compiler can vectorise.

use super::math::ROUNDER;
use std::f64::consts::{FRAC_1_PI, PI};

/// Below this, an angle's multiples of π can be taken off exactly.
pub const LARGEST_ANGLE: f64 = 2e8;

/// π as a sum. The first two parts have 25 bits each, so that their products with a count of half turns are exact.
const PARTS_OF_PI: [f64; 3] = {
    const fn head(x: f64) -> f64 {
        f64::from_bits(x.to_bits() >> 28 << 28)
    }
    let (first, beyond_a_double) = (head(PI), 1.224_646_799_147_353_2e-16);
    let second = head(PI - first);
    [first, second, (PI - first - second) + beyond_a_double]
};

/// (−1)ⁿ/(2n + 1)! from n = 1 on.
const SERIES: [f64; 9] = {
    let (mut terms, mut term, mut n) = ([0.0; 9], 1.0, 1);
    while n <= terms.len() {
        term /= -((2 * n * (2 * n + 1)) as f64);
        terms[n - 1] = term;
        n += 1;
    }
    terms
};

/// The angle within ±π/2 whose sine is that of x + `shift`·π.
#[inline(always)]
pub fn folded(x: f64, shift: f64) -> f64 {
    let rounded = (x * FRAC_1_PI + shift) + ROUNDER;
    let turns = (rounded - ROUNDER) - shift;
    let rest = PARTS_OF_PI.iter().fold(x, |rest, part| rest - turns * part);
    f64::from_bits(rest.to_bits() ^ rounded.to_bits() << 63)
}

/// The sine of a [`folded`] angle.
#[inline(always)]
pub fn sine_of_folded(r: f64) -> f64 {
    let (c, z) = (SERIES, r * r);
    let z2 = z * z;
    let (low, high) =
        ((c[0] + z * c[1]) + z2 * (c[2] + z * c[3]), (c[4] + z * c[5]) + z2 * (c[6] + z * c[7] + z2 * c[8]));
    r + r * z * (low + z2 * z2 * high)
}

/// The cosine and sine of the angle 2π·(`share` − ½), to 10⁻⁶, for a share from 0 to 1.
#[inline(always)]
pub fn on_the_circle(share: f32) -> [f32; 2] {
    let half = (share - 0.5) * std::f32::consts::PI;
    let z = half * half;
    let sine = half + half * z * SERIES[..5].iter().rfold(0.0, |sum, &term| sum * z + term as f32);
    let of_cosine = |(n, term): (usize, &f64)| (term * (2 * n + 3) as f64) as f32;
    let cosine = 1.0 + z * SERIES[..6].iter().enumerate().map(of_cosine).rfold(0.0, |sum, term| sum * z + term);
    [(cosine - sine) * (cosine + sine), 2.0 * sine * cosine]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_match_the_library() {
        for i in -100_000..100_000 {
            for x in [1e-9, 1e-4, 0.37, 1999.3].map(|step| step * f64::from(i)) {
                assert!((sine_of_folded(folded(x, 0.0)) - x.sin()).abs() < 1e-15 * x.abs().min(1.0) + 1e-300, "{x}");
                assert!((sine_of_folded(folded(x, 0.5)) - x.cos()).abs() < 1e-15, "{x}");
            }
            let (angle, found) = (PI * f64::from(i) / 1e5, on_the_circle(0.5 + i as f32 / 2e5));
            assert!((f64::from(found[0]) - angle.cos()).hypot(f64::from(found[1]) - angle.sin()) < 2e-6, "{angle}");
        }
    }
}
