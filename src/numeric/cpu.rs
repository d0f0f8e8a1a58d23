//! Picks instructions at run time. A kernel is written once, as plain loops, and compiled for each instruction set.

use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
enum Level {
    /// The target's baseline: SSE2 on x86-64, NEON on 64-bit ARM.
    Plain,
    Avx2,
    Avx512,
}

/// What the code now running may use. Only this module makes one, after checking the processor.
#[derive(Clone, Copy, Debug)]
pub struct Cpu {
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    avx2: bool,
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pdep: bool,
}

impl Cpu {
    pub const PLAIN: Self = Self { avx2: false, pdep: false };

    /// The place of the `nth` set bit of `mask`, counted from 0. The mask must have one.
    #[inline(always)]
    pub fn nth_set_bit(self, mask: u64, nth: u32) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if self.pdep {
            // SAFETY: `pdep` is true only inside `x86::with_*`, which run after BMI2 has been detected.
            return unsafe { std::arch::x86_64::_pdep_u64(1u64.wrapping_shl(nth), mask) }.trailing_zeros();
        }
        nth_set_bit_by_bytes(mask, nth)
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn has_avx2(self) -> bool {
        self.avx2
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
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that never faults, whatever the address, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}

/// The best level of this processor, lowered by the variable `FKCLONE_INSTRUCTIONS`, and whether `pdep` is fast.
fn chosen() -> (Level, bool) {
    static CHOSEN: OnceLock<(Level, bool)> = OnceLock::new();
    *CHOSEN.get_or_init(|| {
        #[cfg(target_arch = "x86_64")]
        let (best, pdep) = (x86::level(), x86::pdep_is_fast());
        #[cfg(not(target_arch = "x86_64"))]
        let (best, pdep) = (Level::Plain, false);
        let cap = match std::env::var("FKCLONE_INSTRUCTIONS").map(|name| name.to_lowercase()).as_deref() {
            Ok("plain") => Level::Plain,
            Ok("avx2") => Level::Avx2,
            _ => Level::Avx512,
        };
        (best.min(cap), pdep)
    })
}

#[cfg(target_arch = "x86_64")]
pub fn has_avx2() -> bool {
    chosen().0 >= Level::Avx2
}

/// The name of the instruction set in use.
pub fn instructions() -> &'static str {
    match chosen().0 {
        Level::Plain => "plain",
        Level::Avx2 => "avx2",
        Level::Avx512 => "avx512",
    }
}

/// Runs loops over arrays with the widest vectors. `work` and all that it calls must be `#[inline(always)]`.
#[inline(always)]
pub fn wide<T>(work: impl FnOnce(Cpu) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if chosen().0 == Level::Avx512 {
        // SAFETY: this level is chosen only when every feature of `with_avx512` has been detected.
        return unsafe { x86::with_avx512(work) };
    }
    narrow(work)
}

/// As [`wide`], for code that follows one clone at a time and has nothing to gain from AVX-512.
#[inline(always)]
pub fn narrow<T>(work: impl FnOnce(Cpu) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if let (Level::Avx2 | Level::Avx512, pdep) = chosen() {
        // SAFETY: these levels are chosen only when every feature of `with_avx2` has been detected.
        return unsafe { x86::with_avx2(pdep, work) };
    }
    work(Cpu::PLAIN)
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::{Cpu, Level};
    use std::arch::is_x86_feature_detected as has;

    pub fn level() -> Level {
        if !(has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt") && has!("lzcnt")) {
            Level::Plain
        } else if has!("avx512f") && has!("avx512dq") && has!("avx512bw") && has!("avx512vl") {
            Level::Avx512
        } else {
            Level::Avx2
        }
    }

    /// AMD before Zen 3 runs `pdep` in microcode. Those are the processors with SSE4a and without VAES.
    pub fn pdep_is_fast() -> bool {
        !has!("sse4a") || has!("vaes")
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt,lzcnt")]
    pub fn with_avx2<T>(pdep: bool, work: impl FnOnce(Cpu) -> T) -> T {
        work(Cpu { avx2: true, pdep })
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt,lzcnt,avx512f,avx512dq,avx512bw,avx512vl")]
    pub fn with_avx512<T>(work: impl FnOnce(Cpu) -> T) -> T {
        work(Cpu { avx2: true, pdep: true })
    }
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
