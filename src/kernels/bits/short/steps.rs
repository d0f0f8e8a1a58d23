//! The steps of a jump for as many clones as a register has bytes: count the matches, wait and choose, and flip.

use super::group::{Draws, Group, Log, NO_JUMP, Rates};
use super::matches::Short;
use crate::kernels::cpu::Cpu;
use crate::kernels::mutation::GROUP;

impl<const RULES: usize> Group<RULES> {
    #[inline(always)]
    pub fn enter(&mut self, cpu: Cpu, states: &[u64; GROUP]) {
        #[cfg(target_arch = "x86_64")]
        if cpu.has_avx2() {
            // SAFETY: AVX2 has been detected.
            return unsafe { super::avx2::slice(states, &mut self.sites) };
        }
        let _ = cpu;
        self.sites = *states;
    }

    #[inline(always)]
    pub fn leave(&self, cpu: Cpu, states: &mut [u64; GROUP]) {
        #[cfg(target_arch = "x86_64")]
        if cpu.has_avx2() {
            // SAFETY: AVX2 has been detected.
            return unsafe { super::avx2::join(&self.sites, states) };
        }
        let _ = cpu;
        *states = self.sites;
    }
}

/// The second number if they are equal, as the vector instruction has it.
#[inline(always)]
fn lesser(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

impl<const RULES: usize, const SPAN: usize> Short<RULES, SPAN> {
    #[inline(always)]
    pub(super) fn count_group(&self, cpu: Cpu, group: &mut Group<RULES>) {
        #[cfg(target_arch = "x86_64")]
        if cpu.has_avx2() {
            // SAFETY: AVX2 has been detected.
            return unsafe { self.patterns.count(group) };
        }
        let _ = cpu;
        for (rule, counts) in group.counts.iter_mut().enumerate() {
            for (count, &bits) in counts.iter_mut().zip(&group.sites) {
                *count = self.matches(rule, bits).count_ones() as u8;
            }
        }
    }

    /// Makes the chosen jumps, in a group that has been counted.
    #[inline(always)]
    pub(super) fn jump_group(&self, cpu: Cpu, group: &mut Group<RULES>) {
        #[cfg(target_arch = "x86_64")]
        if cpu.has_avx2() {
            // SAFETY: AVX2 has been detected.
            return unsafe { self.patterns.jump(group) };
        }
        for ((bits, &rule), &nth) in group.sites.iter_mut().zip(&group.rules).zip(&group.nths) {
            *bits ^= self.flipped(cpu, *bits, rule, nth) * u64::from(nth != NO_JUMP);
        }
    }
}

impl<const RULES: usize> Rates<RULES> {
    /// Each clone of a counted group waits, and chooses a jump if one comes in time. Returns a bit for each that does.
    #[inline(always)]
    pub fn wait(&self, cpu: Cpu, group: &mut Group<RULES>, log: &mut Log<RULES>, draws: Draws) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if cpu.has_avx2() {
            // SAFETY: AVX2 has been detected.
            return unsafe { super::avx2::wait(self, group, log, draws) };
        }
        let _ = cpu;
        for lane in 0..GROUP {
            let count = |rule: usize| f32::from(group.counts[rule][lane]);
            let total = (1..RULES).fold(count(0) * self.each[0], |total, rule| total + count(rule) * self.each[rule]);
            let (wait, left) = (draws.waits[lane] / total, draws.limits[lane] - log.elapsed[lane]);
            let (stay, target) = (lesser(wait, left), draws.shares[lane] * total);
            log.elapsed[lane] += stay;
            let (mut chosen, mut before) = ((0, 0.0), 0.0);
            for rule in 0..RULES {
                log.integrals[rule][lane] += count(rule) * stay;
                let nth = lesser((target - before) * self.inverses[rule], count(rule) - 0.5);
                chosen = if rule == 0 || nth.is_sign_positive() { (rule as u8, nth) } else { chosen };
                before += count(rule) * self.each[rule];
            }
            (group.rules[lane], group.nths[lane]) = (chosen.0, if wait < left { chosen.1 as u8 } else { NO_JUMP });
            for rule in 0..RULES {
                log.jumps[rule][lane] += u8::from((wait < left) & (usize::from(chosen.0) == rule));
            }
        }
        group.nths.iter().rev().fold(0, |jumping, &nth| jumping << 1 | u32::from(nth != NO_JUMP))
    }
}
