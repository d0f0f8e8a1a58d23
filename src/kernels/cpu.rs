//! Picks instructions at run time. A kernel is written once, as plain loops, and compiled for each instruction set.

use crate::expr::{Column, Program};

/// What the code now running may use. Only this module makes one, after checking the processor.
#[derive(Clone, Copy, Debug)]
pub struct Cpu {
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    avx2: bool,
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pdep: bool,
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    avx512: bool,
}

impl Cpu {
    pub const PLAIN: Self = Self { avx2: false, pdep: false, avx512: false };

    /// The place of the `nth` set bit of `mask`, counted from 0. The mask must have one.
    #[inline(always)]
    pub fn nth_set_bit(self, mask: u64, nth: u32) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if self.pdep {
            // SAFETY: `pdep` is true only where BMI2 has been detected.
            return unsafe { std::arch::x86_64::_pdep_u64(1u64.wrapping_shl(nth), mask) }.trailing_zeros();
        }
        nth_set_bit_by_bytes(mask, nth)
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn has_avx2(self) -> bool {
        self.avx2
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn has_avx512(self) -> bool {
        self.avx512
    }
}

/// Finds the byte from running counts held in one word, then the bit from a table.
#[inline(always)]
fn nth_set_bit_by_bytes(mask: u64, nth: u32) -> u32 {
    const ONES: u64 = 0x0101_0101_0101_0101;
    const IN_BYTE: [[u8; 8]; 256] = {
        let mut table = [[0; 8]; 256];
        let mut byte = 0;
        while byte < 256 {
            let (mut rest, mut found) = (byte, 0);
            while rest != 0 {
                table[byte][found] = (rest as u8).trailing_zeros() as u8;
                rest &= rest - 1;
                found += 1;
            }
            byte += 1;
        }
        table
    };
    let nth = u64::from(nth & 63);
    let pairs = mask - ((mask >> 1) & (0x55 * ONES));
    let nibbles = (pairs & (0x33 * ONES)) + ((pairs >> 2) & (0x33 * ONES));
    let running = ((nibbles + (nibbles >> 4)) & (0x0f * ONES)).wrapping_mul(ONES);
    let passed = (((nth * ONES) | (0x80 * ONES)) - running) & (0x80 * ONES);
    let shift = ((passed >> 7).wrapping_mul(ONES) >> 53) as u32 & 0x38;
    let within = nth.wrapping_sub((running << 8) >> shift) & 7;
    shift + u32::from(IN_BYTE[(mask >> shift) as usize & 255][within as usize])
}

/// Asks for the cache line of `items[index]` ahead of its use.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    prefetch_at(items.as_ptr().wrapping_add(index));
}

#[inline(always)]
pub fn prefetch_at<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that never faults, whatever the address, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}

#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
struct Sets {
    avx2: Option<pulp::x86::V3>,
    avx512: Option<pulp::x86::V4>,
    fast_pdep: bool,
}

/// The instruction sets of this processor, less those that the variable `FKCLONE_INSTRUCTIONS` rules out.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn sets() -> Sets {
    static SETS: std::sync::OnceLock<Sets> = std::sync::OnceLock::new();
    *SETS.get_or_init(|| {
        let cap = std::env::var("FKCLONE_INSTRUCTIONS").unwrap_or_default().to_lowercase();
        Sets {
            avx2: pulp::x86::V3::try_new().filter(|_| cap != "plain"),
            avx512: pulp::x86::V4::try_new().filter(|_| cap != "plain" && cap != "avx2"),
            // AMD before Zen 3 runs `pdep` in microcode. Those are the processors with SSE4a and without VAES.
            fast_pdep: !is_x86_feature_detected!("sse4a") || is_x86_feature_detected!("vaes"),
        }
    })
}

/// The name of the instruction set in use.
pub fn instructions() -> &'static str {
    #[cfg(target_arch = "x86_64")]
    if sets().avx2.is_some() {
        return if sets().avx512.is_some() { "avx512" } else { "avx2" };
    }
    "plain"
}

/// Runs loops over arrays with the widest vectors. `work` and all that it calls must be `#[inline(always)]`.
#[inline(always)]
pub fn wide<T>(work: impl FnOnce(Cpu) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = sets().avx512 {
        return avx512.vectorize(
            #[inline(always)]
            || work(Cpu { avx2: true, pdep: true, avx512: true }),
        );
    }
    narrow(work)
}

/// [`wide`] if `is_wide`, which is a constant, and otherwise [`narrow`].
#[inline(always)]
pub fn wide_if<T>(is_wide: bool, work: impl FnOnce(Cpu) -> T) -> T {
    if is_wide { wide(work) } else { narrow(work) }
}

/// [`Program::run`] with the widest vectors.
pub fn run(program: &Program, columns: &mut [Column]) {
    wide(
        #[inline(always)]
        |_| program.run(columns),
    );
}

/// As [`wide`], for code that follows one clone at a time and has nothing to gain from AVX-512.
#[inline(always)]
pub fn narrow<T>(work: impl FnOnce(Cpu) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if let Sets { avx2: Some(avx2), fast_pdep, .. } = sets() {
        return avx2.vectorize(
            #[inline(always)]
            move || work(Cpu { avx2: true, pdep: fast_pdep, avx512: false }),
        );
    }
    work(Cpu::PLAIN)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_route_finds_the_nth_set_bit() {
        let masks = (0..2000u64).map(|i| i.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (i % 64)).chain([u64::MAX, 1 << 63]);
        for mask in masks {
            for (nth, position) in (0..64).filter(|bit| mask >> bit & 1 == 1).enumerate() {
                assert_eq!(Cpu::PLAIN.nth_set_bit(mask, nth as u32), position);
                assert_eq!(wide(|cpu| cpu.nth_set_bit(mask, nth as u32)), position);
            }
        }
    }
}
