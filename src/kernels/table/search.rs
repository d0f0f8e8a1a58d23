//! The vector steps of a jump: sums and comparisons among sixteen rates, and among a unit's outcomes.

use super::tables::{COMPARED, Totals};
use crate::kernels::cpu::Cpu;

#[cfg(target_arch = "x86_64")]
use {bytemuck::must_cast, std::arch::x86_64::*};

pub const FANOUT: usize = 16;

pub type Block = [i32; FANOUT];

/// For each of `rates`, the sum of those before it.
#[inline(always)]
pub fn starts_of(cpu: Cpu, rates: &Block) -> Block {
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx512() {
        // SAFETY: AVX-512 has been detected.
        return unsafe {
            let (rates, zero) = (must_cast(*rates), _mm512_setzero_si512());
            let twos = _mm512_add_epi32(rates, _mm512_alignr_epi32::<15>(rates, zero));
            let fours = _mm512_add_epi32(twos, _mm512_alignr_epi32::<14>(twos, zero));
            let eights = _mm512_add_epi32(fours, _mm512_alignr_epi32::<12>(fours, zero));
            must_cast(_mm512_sub_epi32(_mm512_add_epi32(eights, _mm512_alignr_epi32::<8>(eights, zero)), rates))
        };
    }
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx2() {
        // SAFETY: AVX2 has been detected.
        return unsafe {
            let rates: [__m256i; 2] = must_cast(*rates);
            let (low, high) = (running_sums(rates[0]), running_sums(rates[1]));
            let high = _mm256_add_epi32(high, _mm256_permutevar8x32_epi32(low, _mm256_set1_epi32(7)));
            must_cast([_mm256_sub_epi32(low, rates[0]), _mm256_sub_epi32(high, rates[1])])
        };
    }
    let (_, mut starts) = (cpu, [0; FANOUT]);
    (1..FANOUT).for_each(|place| starts[place] = starts[place - 1] + rates[place - 1]);
    starts
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn running_sums(rates: __m256i) -> __m256i {
    let pairs = _mm256_add_epi32(rates, _mm256_slli_si256::<4>(rates));
    let fours = _mm256_add_epi32(pairs, _mm256_slli_si256::<8>(pairs));
    let lasts = _mm256_shuffle_epi32::<0xff>(fours);
    _mm256_add_epi32(fours, _mm256_permute2x128_si256::<0x08>(lasts, lasts))
}

/// The last place whose start is at most `target`. The first start is 0.
#[inline(always)]
pub fn place_among(cpu: Cpu, starts: &Block, target: i32) -> usize {
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx512() {
        // SAFETY: AVX-512 has been detected.
        let reached = unsafe { _mm512_cmple_epi32_mask(must_cast(*starts), _mm512_set1_epi32(target)) };
        return (u32::from(reached) >> 1).count_ones() as usize;
    }
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx2() {
        // SAFETY: AVX2 has been detected.
        let beyond = unsafe {
            let ([low, high], wanted) = (must_cast::<_, [__m256i; 2]>(*starts), _mm256_set1_epi32(target));
            _mm256_movemask_epi8(_mm256_packs_epi32(_mm256_cmpgt_epi32(low, wanted), _mm256_cmpgt_epi32(high, wanted)))
        };
        return !(beyond.count_ones() as usize / 2) % FANOUT;
    }
    let _ = cpu;
    starts[1..].iter().map(|&start| usize::from(start <= target)).sum()
}

/// How many of the rising `ends` are at most `target`.
#[inline(always)]
pub fn passed(cpu: Cpu, ends: &[i64; COMPARED], target: i64) -> usize {
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx2() {
        // SAFETY: AVX2 has been detected.
        let beyond =
            unsafe { _mm256_movemask_pd(must_cast(_mm256_cmpgt_epi64(must_cast(*ends), _mm256_set1_epi64x(target)))) };
        return (beyond | 1 << COMPARED).trailing_zeros() as usize;
    }
    let _ = cpu;
    ends.iter().map(|&end| usize::from(end <= target)).sum()
}

/// The sums over a whole clone, which stay in registers during a jump.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Root {
    /// Where the rates of each sixteenth of the units begin.
    pub starts: Block,
    pub totals: Totals,
}

#[repr(align(64))]
struct Masks([Block; FANOUT]);

/// For each place, all bits set in the places after it.
const AFTER: &Masks = &{
    let (mut masks, mut cell) = ([[0; FANOUT]; FANOUT], 0);
    while cell < FANOUT * FANOUT {
        masks[cell / FANOUT][cell % FANOUT] = -((cell % FANOUT > cell / FANOUT) as i32);
        cell += 1;
    }
    Masks(masks)
};

/// The same with one bit for each place, and sixteen times over, so that a child's number needs no division.
#[cfg(target_arch = "x86_64")]
const BITS_AFTER: &[u16; FANOUT * FANOUT] = &{
    let (mut masks, mut child) = ([0; FANOUT * FANOUT], 0);
    while child < masks.len() {
        masks[child] = !1 << (child / FANOUT);
        child += 1;
    }
    masks
};

impl Root {
    /// A unit goes from the entry `old` to `new`. It lies under this `child` of one of the sixteenths. Returns the rise of its rate.
    #[inline(always)]
    pub fn exchange(&mut self, cpu: Cpu, child: usize, old: &Totals, new: &Totals) -> i32 {
        let mask = &AFTER.0[child / FANOUT % FANOUT];
        #[cfg(target_arch = "x86_64")]
        if cpu.has_avx512() {
            // SAFETY: AVX-512 has been detected.
            return unsafe {
                let change = _mm256_sub_epi64(must_cast(*new), must_cast(*old));
                let (rise, starts) = (_mm512_broadcastd_epi32(_mm256_castsi256_si128(change)), must_cast(self.starts));
                self.starts =
                    must_cast(_mm512_mask_add_epi32(starts, BITS_AFTER[child % (FANOUT * FANOUT)], starts, rise));
                self.totals = must_cast(_mm256_add_epi64(must_cast(self.totals), change));
                _mm256_cvtsi256_si32(change)
            };
        }
        #[cfg(target_arch = "x86_64")]
        if cpu.has_avx2() {
            // SAFETY: AVX2 has been detected.
            return unsafe {
                let change = _mm256_sub_epi64(must_cast(*new), must_cast(*old));
                let rise = _mm256_broadcastd_epi32(_mm256_castsi256_si128(change));
                let ([low, high, totals], masks): ([__m256i; 3], [__m256i; 2]) = (must_cast(*self), must_cast(*mask));
                *self = must_cast([
                    _mm256_add_epi32(low, _mm256_and_si256(rise, masks[0])),
                    _mm256_add_epi32(high, _mm256_and_si256(rise, masks[1])),
                    _mm256_add_epi64(totals, change),
                ]);
                _mm256_cvtsi256_si32(change)
            };
        }
        let (_, rise) = (cpu, (new.0[0] - old.0[0]) as i32);
        self.starts.iter_mut().zip(mask).for_each(|(start, mask)| *start += rise & mask);
        (0..4).for_each(|part| self.totals.0[part] += new.0[part] - old.0[part]);
        rise
    }
}
