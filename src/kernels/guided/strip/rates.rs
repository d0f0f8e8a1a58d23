//! From the entries and fields of all slots to their rates, and from a target to a slot.
//!
//! Rates are singles, and so is their sum down each lane of a block. Sums beyond that are doubles, and a slot is
//! chosen by its share of its block's lane, so that a rare move beside a fast one keeps its relative precision.

use crate::kernels::cpu::Cpu;
use crate::numeric::math::{LANES, lesser};
use std::hint::select_unpredictable;

/// The steps that double a rate: as many as a single has fractions, so that whole octaves fall on its exponent.
pub const OCTAVE: i32 = 1 << 23;
/// Vectors in a block. Their long chains of arithmetic are worked side by side.
const DEPTH: usize = 4;
/// Slots in a block.
pub const SLOTS: usize = DEPTH * LANES;

#[derive(Clone, Copy, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Block {
    rates: [[f32; LANES]; DEPTH],
    /// The sum of each lane up to the end of this block.
    ends: [f64; LANES],
}

/// The largest exponent, up or down, whose rate and the sum of a block's lane are normal singles.
pub const RANGE: i64 = 120 * OCTAVE as i64;
/// Puts an exponent where a single has it.
const BIAS: i32 = 127 * OCTAVE;
/// The best polynomial for (2ˣ − 1)/x from 0 to 1, highest power first, with x in steps of the fixed point.
const SERIES: [f32; 5] = {
    let x = 1.0 / OCTAVE as f32;
    [
        0.001_867_130_2 * x * x * x * x * x,
        0.009_017_03 * x * x * x * x,
        0.055_799_913 * x * x * x,
        0.240_164_44 * x * x,
        0.693_151_3 * x,
    ]
};

/// The entry of a move with this exponent, plus its field or, if `reversed`, minus it. That of no move is 0.
pub fn entry(exponent: i32, reversed: bool) -> i32 {
    BIAS.wrapping_add(exponent) | i32::from(reversed) << 31
}

#[inline(always)]
fn biased(entry: i32, field: i32) -> i32 {
    entry.wrapping_add(entry.signum().wrapping_mul(field)) & i32::MAX
}

/// The log of a move's rate, in steps of the fixed point.
#[inline(always)]
pub fn exponent(entry: i32, field: i32) -> i64 {
    (biased(entry, field) - BIAS).into()
}

/// Good to a relative 2·10⁻⁷.
#[inline(always)]
fn rate(entry: i32, field: i32) -> f32 {
    let biased = biased(entry, field);
    let x = (biased & (OCTAVE - 1)) as f32;
    let series = SERIES[1..].iter().fold(SERIES[0] * x, |sum, coefficient| (sum + coefficient) * x);
    (series + 1.0) * f32::from_bits((biased & -OCTAVE) as u32)
}

/// Fills the blocks, and returns the total rate.
#[inline(always)]
pub fn weigh(cpu: Cpu, fields: &[i32], entries: &[i32], blocks: &mut [Block]) -> f64 {
    let mut lanes = [0.0; LANES];
    for ((fields, entries), block) in fields.as_chunks().0.iter().zip(entries.as_chunks().0).zip(blocks) {
        lanes = weigh_block(cpu, fields, entries, lanes, block);
    }
    ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))
}

/// Takes the ends of the block before, and returns its own.
#[inline(always)]
fn weigh_block(
    cpu: Cpu,
    fields: &[i32; SLOTS],
    entries: &[i32; SLOTS],
    before: [f64; LANES],
    block: &mut Block,
) -> [f64; LANES] {
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx2() {
        // SAFETY: AVX2 has been detected.
        return unsafe { weigh_block_with_avx2(fields, entries, before, block) };
    }
    let (_, rates) = (cpu, &mut block.rates);
    rates.as_flattened_mut().iter_mut().enumerate().for_each(|(slot, own)| *own = rate(entries[slot], fields[slot]));
    let sum = |lane: usize| (rates[0][lane] + rates[1][lane]) + (rates[2][lane] + rates[3][lane]);
    block.ends = std::array::from_fn(|lane| before[lane] + f64::from(sum(lane)));
    block.ends
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn weigh_block_with_avx2(
    fields: &[i32; SLOTS],
    entries: &[i32; SLOTS],
    before: [f64; LANES],
    block: &mut Block,
) -> [f64; LANES] {
    use bytemuck::must_cast;
    use std::arch::x86_64::*;

    let [fields, entries]: [[__m256i; DEPTH]; 2] = [must_cast(*fields), must_cast(*entries)];
    let [mut xs, mut powers, mut rates] = [[_mm256_set1_ps(SERIES[0]); DEPTH]; 3];
    for own in 0..DEPTH {
        let biased = _mm256_add_epi32(entries[own], _mm256_sign_epi32(fields[own], entries[own]));
        xs[own] = _mm256_cvtepi32_ps(_mm256_and_si256(biased, _mm256_set1_epi32(OCTAVE - 1)));
        powers[own] = must_cast(_mm256_and_si256(biased, _mm256_set1_epi32(i32::MAX & -OCTAVE)));
    }
    for coefficient in [SERIES[1], SERIES[2], SERIES[3], SERIES[4], 1.0] {
        for own in 0..DEPTH {
            rates[own] = _mm256_add_ps(_mm256_mul_ps(rates[own], xs[own]), _mm256_set1_ps(coefficient));
        }
    }
    for own in 0..DEPTH {
        rates[own] = _mm256_mul_ps(rates[own], powers[own]);
    }
    let sums = _mm256_add_ps(_mm256_add_ps(rates[0], rates[1]), _mm256_add_ps(rates[2], rates[3]));
    let [low, high]: [__m256d; 2] = must_cast(before);
    let low = _mm256_add_pd(low, _mm256_cvtps_pd(_mm256_castps256_ps128(sums)));
    let ends = must_cast([low, _mm256_add_pd(high, _mm256_cvtps_pd(_mm256_extractf128_ps::<1>(sums)))]);
    *block = Block { rates: must_cast(rates), ends };
    ends
}

/// Keeps a point below the end of a running sum, so that rounding never leads to a slot without a rate.
#[inline(always)]
fn below(point: f64, end: f64) -> f64 {
    lesser(point, end * (1.0 - f64::EPSILON))
}

/// The lane that `target` falls on, and how far into it.
#[inline(always)]
fn find_lane(blocks: &[Block], target: f64) -> (usize, f64) {
    let Some(Block { ends: lanes, .. }) = blocks.last() else { return (0, 0.0) };
    let (mut starts, mut sum) = ([0.0; LANES], lanes[0]);
    for lane in 1..LANES {
        (starts[lane], sum) = (sum, sum + lanes[lane]);
    }
    let point = below(target, sum);
    let lane = (1..LANES).map(|lane| usize::from(starts[lane] <= point)).sum::<usize>() % LANES;
    (lane, below(point - starts[lane], lanes[lane]))
}

/// The first slot of the lane in the block that the point falls on, and the share of that block's lane before it.
#[inline(always)]
fn find_block(blocks: &[Block], (lane, point): (usize, f64)) -> (usize, f64) {
    let (end, mut block, mut span) = (|block: usize| blocks[block].ends[lane % LANES], 0, blocks.len());
    while span > 1 {
        block = select_unpredictable(end(block + span / 2 - 1) <= point, block + span / 2, block);
        span -= span / 2;
    }
    let before = f64::from_bits(end(block.saturating_sub(1)).to_bits() * u64::from(block > 0));
    (SLOTS * block + lane, (point - before) / (end(block) - before))
}

/// The slot that `target` falls on.
#[inline(always)]
pub fn find(blocks: &[Block], target: f64) -> usize {
    let (first, share) = find_block(blocks, find_lane(blocks, target));
    let rate = |depth: usize| f64::from(blocks[first / SLOTS].rates[depth][first % LANES]);
    let (one, two) = (rate(0), rate(0) + rate(1));
    let (three, all) = (two + rate(2), two + rate(2) + rate(3));
    let point = below(share * all, all);
    first + LANES * (usize::from(one <= point) + usize::from(two <= point) + usize::from(three <= point))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::cpu;

    fn weighed(cpu: Cpu, fields: &[i32], entries: &[i32]) -> (Vec<Block>, f64) {
        let mut blocks = vec![Block::default(); fields.len() / SLOTS];
        let total = weigh(cpu, fields, entries, &mut blocks);
        (blocks, total)
    }

    #[test]
    fn rates_are_powers_of_two_with_the_same_bits_on_every_path() {
        let own = |slot: usize| (slot as i32 - 100_000) * 5003;
        let fields: Vec<i32> = (0..200_000).map(|slot| own(slot * 7 % 200_000)).collect();
        let entries: Vec<i32> =
            (0..200_000).map(|slot| entry(own(slot), slot % 3 == 1) * i32::from(slot % 3 > 0)).collect();
        let (blocks, total) = weighed(Cpu::PLAIN, &fields, &entries);
        for (slot, &rate) in blocks.iter().flat_map(|block| block.rates.as_flattened()).enumerate() {
            let power = |sign: i32| (f64::from(own(slot) + sign * fields[slot]) / f64::from(OCTAVE)).exp2();
            let exact = [0.0, power(-1), power(1)][slot % 3];
            assert!((f64::from(rate) - exact).abs() <= 2e-7 * exact, "{slot}");
        }
        assert!(cpu::narrow(|cpu| weighed(cpu, &fields, &entries)) == (blocks, total));
    }

    #[test]
    fn a_rare_move_beside_a_fast_one_keeps_its_share() {
        let ([other, fast, slow], mut entries) = ([2, 9, 11].map(|row| LANES * row + 3), [0; 5 * SLOTS]);
        (entries[other], entries[fast], entries[slow]) = (entry(0, false), entry(0, false), entry(-32 * OCTAVE, false));
        let ((blocks, total), rare) = (weighed(Cpu::PLAIN, &[0; 5 * SLOTS], &entries), 2f64.powi(-32));
        let targets = [0.0, 0.99, 1.01, total - 1.01 * rare, total - 0.99 * rare, total, 2.0 * total];
        assert_eq!(targets.map(|target| find(&blocks, target)), [other, other, fast, fast, slow, slow, slow]);
    }
}
