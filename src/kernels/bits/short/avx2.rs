//! The steps of `group`, spelt out for AVX2. The states are turned on their side, so that a register (a *plane*) holds
//! the same byte of every clone. Counting and searching then take a few instructions for all of them at once.

use super::group::{Draws, Group, Log, Rates};
use crate::kernels::bits::words::BitRule;
use crate::kernels::mutation::GROUP;
use bytemuck::{cast, cast_mut, cast_ref, must_cast};
use std::arch::x86_64::*;
use std::hint::black_box;

type Bytes = __m256i;

/// Tests each site of a plane, as `site & cares ^ inverts`.
#[derive(Clone, Copy)]
struct Test {
    cares: Bytes,
    inverts: Bytes,
}

pub struct Patterns<const RULES: usize, const SPAN: usize> {
    /// For each rule and plane, the test of a window's last site, which also fails where the rule is not allowed.
    last: [[Test; 8]; RULES],
    /// For each rule, the tests of the sites 1, 2, … before it, from index 1 on.
    earlier: [[Test; SPAN]; RULES],
    /// The plane and the bit of the sites 1, 2, … before site 0, from index 1 on.
    wrapped: [(usize, Bytes); SPAN],
    /// For the sites 0, 1, … before a window's last, all ones in the entry of each rule that flips it.
    changes: [Bytes; SPAN],
    /// For the same sites and each bit of the last, their bit in its plane, and in the plane below.
    bits: [[Bytes; 2]; SPAN],
    // The compiler would broadcast constants anew for each use, so they are kept here.
    numbers: [Bytes; 16],
    ones_in_nibble: Bytes,
    /// The places of a nibble's ones, two bits for each; the masks of those fields; and a masked field's value.
    places_in_nibble: [Bytes; 3],
}

#[inline(always)]
fn each_byte(byte: u64) -> Bytes {
    cast([byte as u8; GROUP])
}

/// A function of a nibble, for `_mm256_shuffle_epi8`.
#[inline(always)]
fn table(entry: impl Fn(usize) -> usize) -> Bytes {
    cast([std::array::from_fn::<u8, 16, _>(|nibble| entry(nibble) as u8); 2])
}

/// Transposes each half as an 8 × 8 matrix of 16 bits.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose(mut rows: [Bytes; 8]) -> [Bytes; 8] {
    macro_rules! interleave {
        ($low:ident, $high:ident, $([$a:literal, $b:literal]),*) => {
            rows = [$($low(rows[$a], rows[$b]), $high(rows[$a], rows[$b])),*]
        };
    }
    interleave!(_mm256_unpacklo_epi16, _mm256_unpackhi_epi16, [0, 1], [2, 3], [4, 5], [6, 7]);
    interleave!(_mm256_unpacklo_epi32, _mm256_unpackhi_epi32, [0, 2], [1, 3], [4, 6], [5, 7]);
    interleave!(_mm256_unpacklo_epi64, _mm256_unpackhi_epi64, [0, 4], [1, 5], [2, 6], [3, 7]);
    rows
}

/// Plane p takes byte p of each state.
#[inline]
#[target_feature(enable = "avx2")]
pub fn slice(states: &[u64; GROUP], planes: &mut [u64; GROUP]) {
    let (pairs, mut rows) = (cast_ref::<_, [[u64; 2]; 16]>(states), [each_byte(0); 8]);
    let order = *black_box(&const { must_cast([[0u8, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15]; 2]) });
    for row in 0..8 {
        rows[row] = _mm256_shuffle_epi8(_mm256_set_m128i(cast(pairs[8 + row]), cast(pairs[row])), order);
    }
    *planes = cast(transpose(rows));
}

/// The inverse of [`slice`].
#[inline]
#[target_feature(enable = "avx2")]
pub fn join(planes: &[u64; GROUP], states: &mut [u64; GROUP]) {
    let (pairs, rows) = (cast_mut::<_, [[u64; 2]; 16]>(states), transpose(cast(*planes)));
    let order = *black_box(&const { must_cast([[0u8, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15]; 2]) });
    for row in 0..8 {
        [pairs[row], pairs[8 + row]] = cast(_mm256_shuffle_epi8(rows[row], order));
    }
}

impl Test {
    fn new(rule: &BitRule, offset: usize, allowed: u64) -> Self {
        let (ignore, invert) = (rule.ignore[offset], rule.invert[offset]);
        Self { cares: each_byte(!ignore & allowed), inverts: each_byte((ignore | invert) & allowed) }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn passed_by(&self, sites: Bytes) -> Bytes {
        _mm256_xor_si256(_mm256_and_si256(sites, self.cares), self.inverts)
    }
}

impl<const RULES: usize, const SPAN: usize> Patterns<RULES, SPAN> {
    pub fn new(sites: usize, rules: &[BitRule; RULES], allowed: [u64; RULES]) -> Self {
        use std::array::from_fn;
        let flips =
            |rule: usize, back: usize| rules.get(rule).is_some_and(|rule| rule.flip >> (SPAN - 1 - back) & 1 == 1);
        let places =
            |nibble: usize| (0..4).rev().filter(|bit| nibble >> bit & 1 == 1).fold(0, |all, bit| all << 2 | bit);
        Self {
            last: from_fn(|rule| from_fn(|plane| Test::new(&rules[rule], SPAN - 1, allowed[rule] >> (8 * plane)))),
            earlier: from_fn(|rule| from_fn(|back| Test::new(&rules[rule], SPAN - 1 - back, u64::MAX))),
            wrapped: from_fn(|back| ((sites - back) / 8, each_byte(1 << ((sites - back) % 8)))),
            changes: from_fn(|back| table(|rule| 255 * usize::from(flips(rule, back)))),
            bits: from_fn(|back| [0, 8].map(|below| table(|bit| 1 << (bit + below) >> back))),
            numbers: from_fn(|number| each_byte(number as u64)),
            ones_in_nibble: table(|nibble| nibble.count_ones() as usize),
            places_in_nibble: [table(places), table(|nth| 3 << (2 * nth)), table(|field| (field | field >> 2) & 3)],
        }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn nibbles(&self, bytes: Bytes) -> [Bytes; 2] {
        [_mm256_and_si256(bytes, self.numbers[15]), _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), self.numbers[15])]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn count(&self, group: &mut Group<RULES>) {
        let (planes, zero): (&[Bytes; 8], _) = (cast_ref(&group.sites), each_byte(0));
        // All ones where a shift carries a 1 into the next plane.
        let (mut carries, mut ends) = ([zero; SPAN], [zero; RULES]);
        // Sliced, because `skip` keeps this function from being inlined.
        for (carry, &(plane, bit)) in carries[1..].iter_mut().zip(&self.wrapped[1..]) {
            *carry = _mm256_cmpeq_epi8(_mm256_and_si256(planes[plane % 8], bit), bit);
        }
        for (plane, &bytes) in planes.iter().enumerate() {
            let mut shifted = [bytes; SPAN];
            for back in 1..SPAN {
                let lower = shifted[back - 1];
                shifted[back] = _mm256_sub_epi8(_mm256_add_epi8(lower, lower), carries[back]);
                carries[back] = _mm256_cmpgt_epi8(self.numbers[0], lower);
            }
            for (rule, end) in ends.iter_mut().enumerate() {
                let mut matches = self.last[rule][plane].passed_by(shifted[0]);
                for (test, &bytes) in self.earlier[rule][1..].iter().zip(&shifted[1..]) {
                    matches = _mm256_and_si256(matches, test.passed_by(bytes));
                }
                let ([low, high], ones) = (self.nibbles(matches), self.ones_in_nibble);
                let added = _mm256_add_epi8(_mm256_shuffle_epi8(ones, low), _mm256_shuffle_epi8(ones, high));
                *end = _mm256_add_epi8(*end, added);
                (group.matches.bits[plane][rule], group.matches.ends[plane][rule]) = (matches, *end);
            }
        }
        for (count, &end) in group.counts.iter_mut().zip(&ends) {
            *count = cast(end);
        }
    }

    /// The plane and the bit of each chosen match. The bit is negative where there is none.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn locate(&self, group: &Group<RULES>) -> (Bytes, Bytes) {
        let (nths, matches, mut chose) = (cast(group.nths), &group.matches, [each_byte(0); RULES]);
        for (chosen, &number) in chose.iter_mut().zip(&self.numbers) {
            *chosen = _mm256_cmpeq_epi8(cast(group.rules), number);
        }
        let of_chosen_rule = |all: &[Bytes; RULES]| {
            let mut own = all[0];
            for rule in 1..RULES {
                own = _mm256_blendv_epi8(own, all[rule], chose[rule]);
            }
            own
        };
        // Where a difference is negative the match lies before, and as an unsigned byte it is never the least.
        let (mut byte, mut rest, mut found) = (of_chosen_rule(&matches.bits[0]), nths, self.numbers[0]);
        for plane in 1..8 {
            let beyond = _mm256_sub_epi8(nths, of_chosen_rule(&matches.ends[plane - 1]));
            byte = _mm256_blendv_epi8(of_chosen_rule(&matches.bits[plane]), byte, beyond);
            found = _mm256_blendv_epi8(self.numbers[plane], found, beyond);
            rest = _mm256_min_epu8(rest, beyond);
        }
        let ([low, high], [places, fields, values]) = (self.nibbles(byte), self.places_in_nibble);
        let beyond = _mm256_sub_epi8(rest, _mm256_shuffle_epi8(self.ones_in_nibble, low));
        let half = _mm256_blendv_epi8(self.numbers[4], self.numbers[0], beyond);
        let places = _mm256_shuffle_epi8(places, _mm256_blendv_epi8(high, low, beyond));
        let [low, high] =
            self.nibbles(_mm256_and_si256(places, _mm256_shuffle_epi8(fields, _mm256_min_epu8(rest, beyond))));
        let bit = _mm256_or_si256(half, _mm256_shuffle_epi8(values, _mm256_or_si256(low, high)));
        (found, _mm256_blendv_epi8(bit, nths, nths))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn jump(&self, group: &mut Group<RULES>) {
        let ((found, bit), sites) = (self.locate(group), cast_mut::<_, [Bytes; 8]>(&mut group.sites));
        // The bits that flip in the plane of the match, and in the one below it.
        let (mut own, mut below) = (each_byte(0), each_byte(0));
        for back in 0..SPAN {
            let changes = _mm256_shuffle_epi8(self.changes[back], cast(group.rules));
            own = _mm256_or_si256(own, _mm256_and_si256(changes, _mm256_shuffle_epi8(self.bits[back][0], bit)));
            if back > 0 {
                below = _mm256_or_si256(below, _mm256_and_si256(changes, _mm256_shuffle_epi8(self.bits[back][1], bit)));
            }
        }
        let mut from_above = each_byte(0);
        for plane in (0..8).rev() {
            let here = _mm256_cmpeq_epi8(found, self.numbers[plane]);
            sites[plane] = _mm256_xor_si256(sites[plane], _mm256_blendv_epi8(from_above, own, here));
            from_above = _mm256_and_si256(below, here);
        }
        for &(plane, bit) in &self.wrapped[1..] {
            let flips = _mm256_blendv_epi8(self.numbers[0], bit, from_above);
            sites[plane % 8] = _mm256_xor_si256(sites[plane % 8], flips);
            from_above = _mm256_add_epi8(from_above, from_above);
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn to_bytes([a, b, c, d]: [__m256i; 4]) -> Bytes {
    let packed = _mm256_packs_epi16(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d));
    _mm256_permutevar8x32_epi32(packed, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn wait<const RULES: usize>(
    rates: &Rates<RULES>,
    group: &mut Group<RULES>,
    log: &mut Log<RULES>,
    draws: Draws,
) -> u32 {
    // Each step is taken for all four registers, so that one's delay hides the next's.
    macro_rules! each {
        ($i:ident => $value:expr) => {{
            let mut all = [_mm256_setzero_ps(); 4];
            for $i in 0..4 {
                all[$i] = $value;
            }
            all
        }};
    }
    let load = |column: &[f32; GROUP], quarter: usize| cast(column.as_chunks::<8>().0[quarter]);
    let (mut counts, mut ends) = ([[_mm256_setzero_ps(); 4]; RULES], [[_mm256_setzero_ps(); 4]; RULES]);
    for rule in 0..RULES {
        let bytes: &[[u8; 8]; 4] = cast_ref(&group.counts[rule]);
        counts[rule] = each!(i => _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(cast(bytes[i])))));
        let shares = each!(i => _mm256_mul_ps(counts[rule][i], _mm256_set1_ps(rates.each[rule])));
        ends[rule] = if rule == 0 { shares } else { each!(i => _mm256_add_ps(ends[rule - 1][i], shares[i])) };
    }
    let waits = each!(i => _mm256_div_ps(load(draws.waits, i), ends[RULES - 1][i]));
    let targets = each!(i => _mm256_mul_ps(load(draws.shares, i), ends[RULES - 1][i]));
    let (mut nths, mut rules) = ([_mm256_setzero_ps(); 4], [_mm256_setzero_ps(); 4]);
    for rule in 0..RULES {
        let into = if rule == 0 { targets } else { each!(i => _mm256_sub_ps(targets[i], ends[rule - 1][i])) };
        let own = each!(i => _mm256_mul_ps(into[i], _mm256_set1_ps(rates.inverses[rule])));
        let own = each!(i => _mm256_min_ps(own[i], _mm256_sub_ps(counts[rule][i], _mm256_set1_ps(0.5))));
        nths = if rule == 0 { own } else { each!(i => _mm256_blendv_ps(own[i], nths[i], own[i])) };
        rules = each!(i => _mm256_blendv_ps(cast([rule as u32; 8]), rules[i], own[i]));
    }
    let nths = each!(i => cast(_mm256_cvttps_epi32(nths[i])));
    let left = each!(i => _mm256_sub_ps(load(draws.limits, i), load(&log.elapsed, i)));
    let (nths, rules) =
        (cast(each!(i => _mm256_or_ps(nths[i], _mm256_cmp_ps::<_CMP_NLT_UQ>(waits[i], left[i])))), cast(rules));
    let stays = each!(i => _mm256_min_ps(waits[i], left[i]));
    log.elapsed = cast(each!(i => _mm256_add_ps(load(&log.elapsed, i), stays[i])));
    for (integral, count) in log.integrals.iter_mut().zip(&counts) {
        let added = each!(i => _mm256_mul_ps(count[i], stays[i]));
        *integral = cast(each!(i => _mm256_add_ps(load(integral, i), added[i])));
    }
    let (nths, rules) = (to_bytes(nths), if RULES == 1 { each_byte(0) } else { to_bytes(rules) });
    (group.nths, group.rules) = (cast(nths), cast(rules));
    let jumping = _mm256_or_si256(rules, _mm256_cmpgt_epi8(each_byte(0), nths));
    for (rule, jumps) in log.jumps.iter_mut().enumerate() {
        *jumps = cast(_mm256_sub_epi8(cast(*jumps), _mm256_cmpeq_epi8(jumping, each_byte(rule as u64))));
    }
    !_mm256_movemask_epi8(nths) as u32
}
