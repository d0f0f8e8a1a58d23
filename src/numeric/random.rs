//! Streams of random numbers, each named by a few numbers.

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

pub const BELOW_ONE: f64 = 1.0 - f64::EPSILON / 2.0;

/// The top 52 bits as a number strictly between 0 and 1.
#[inline(always)]
pub fn unit(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | bits >> 12) - BELOW_ONE
}
