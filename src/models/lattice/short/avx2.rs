//! A round for one rule of two sites, spelt out for AVX2. The compiler's own version of the loops in `lanes` takes a
//! tenth more time, and gives the same bits.

use super::Short;
use super::lanes::Lanes;
use crate::engine::Landed;
use crate::process::BLOCK;
use bytemuck::{cast_mut, cast_ref};
use std::arch::x86_64::*;

const QUADS: usize = BLOCK / 4;

#[inline(always)]
fn whole(column: &mut [u64; BLOCK]) -> &mut [__m256i; QUADS] {
    cast_mut(column)
}

#[inline(always)]
fn real(column: &mut [f64; BLOCK]) -> &mut [__m256d; QUADS] {
    cast_mut(column)
}

impl<const RULES: usize, const SPAN: usize> Short<RULES, SPAN> {
    pub(super) fn suits_avx2(&self) -> bool {
        (RULES, SPAN) == (1, 2) && self.rules[0].ignore[..2] == [0, 0] && self.rules[0].each.drift == 0.0
    }

    /// Leaves the number of matches where the general round leaves the rate.
    #[target_feature(enable = "avx2,bmi2")]
    pub(super) fn round_avx2(&self, lanes: &mut Lanes, count: usize) -> Landed {
        let (rule, pairs) = (&self.rules[0], count.div_ceil(8).min(QUADS / 2));
        let all = |bits: u64| _mm256_set1_epi64x(bits as i64);
        let (turn, allowed, invert) =
            (all(u64::from(self.sites - 1)), all(self.allowed[0]), [all(rule.invert[0]), all(rule.invert[1])]);
        let in_nibble = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
        // Hidden from the compiler, which would otherwise load them anew in every turn of the loop.
        let [in_nibble, nibble, zero, one, exponent] =
            std::hint::black_box([in_nibble, _mm256_set1_epi8(15), all(0), all(1), all(2f64.powi(52).to_bits())]);
        let (bits, masks, picks) =
            (whole(&mut lanes.bits), whole(&mut lanes.choices.masks), whole(&mut lanes.choices.picks));
        let (shares, counts): (&[__m128i; QUADS], _) = (cast_ref(&lanes.coarse_shares), real(&mut lanes.rates));
        for pair in 0..pairs {
            for quad in [2 * pair, 2 * pair + 1] {
                let next = _mm256_or_si256(_mm256_srli_epi64::<1>(bits[quad]), _mm256_sllv_epi64(bits[quad], turn));
                let own = _mm256_and_si256(_mm256_xor_si256(bits[quad], invert[0]), allowed);
                let mask = _mm256_and_si256(own, _mm256_xor_si256(next, invert[1]));
                let low = _mm256_shuffle_epi8(in_nibble, _mm256_and_si256(mask, nibble));
                let high = _mm256_shuffle_epi8(in_nibble, _mm256_and_si256(_mm256_srli_epi16::<4>(mask), nibble));
                let matches = _mm256_sad_epu8(_mm256_add_epi8(low, high), zero);
                let nth = _mm256_srli_epi64::<32>(_mm256_mul_epu32(matches, _mm256_cvtepu32_epi64(shares[quad])));
                (masks[quad], picks[quad]) = (mask, _mm256_sllv_epi64(one, nth));
                counts[quad] = _mm256_sub_pd(
                    _mm256_castsi256_pd(_mm256_or_si256(matches, exponent)),
                    _mm256_castsi256_pd(exponent),
                );
            }
        }
        for (picks, masks) in
            lanes.choices.picks.as_chunks_mut::<8>().0[..pairs].iter_mut().zip(lanes.choices.masks.as_chunks::<8>().0)
        {
            for lane in 0..8 {
                picks[lane] = _pdep_u64(picks[lane], masks[lane]);
            }
        }

        let [rate, potential, increment] = [rule.each.rate, rule.each.potential, rule.increment];
        let (rate, potential, increment) = (_mm256_set1_pd(rate), _mm256_set1_pd(potential), _mm256_set1_pd(increment));
        let (changed, picks) = ([all(self.changed[0]), all(self.changed[SPAN - 1])], whole(&mut lanes.choices.picks));
        let (time_left, gains, observables) =
            (real(&mut lanes.time_left), real(&mut lanes.gains), real(&mut lanes.observables));
        let (waits, mut flying): (&[__m128; QUADS], _) = (cast_ref(&lanes.waits), [0u8; BLOCK / 8]);
        for (pair, flying) in flying[..pairs].iter_mut().enumerate() {
            let mut marks = 0;
            for half in 0..2 {
                let quad = 2 * pair + half;
                let wait = _mm256_div_pd(_mm256_cvtps_pd(waits[quad]), _mm256_mul_pd(counts[quad], rate));
                let (stay, jumps) =
                    (_mm256_min_pd(wait, time_left[quad]), _mm256_cmp_pd::<_CMP_LT_OQ>(wait, time_left[quad]));
                time_left[quad] = _mm256_sub_pd(time_left[quad], stay);
                gains[quad] = _mm256_add_pd(gains[quad], _mm256_mul_pd(_mm256_mul_pd(counts[quad], potential), stay));
                observables[quad] = _mm256_add_pd(observables[quad], _mm256_and_pd(increment, jumps));
                let site = _mm256_and_si256(picks[quad], _mm256_castpd_si256(jumps));
                let next = _mm256_or_si256(_mm256_add_epi64(site, site), _mm256_srlv_epi64(site, turn));
                let flip = _mm256_or_si256(_mm256_and_si256(site, changed[0]), _mm256_and_si256(next, changed[1]));
                bits[quad] = _mm256_xor_si256(bits[quad], flip);
                marks |= _mm256_movemask_pd(jumps) << (4 * half);
            }
            *flying = marks as u8;
        }
        Landed::all_but(bytemuck::cast(flying), count)
    }
}
