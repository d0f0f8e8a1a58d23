//! A group: as many clones as a register has bytes, which take each step of a jump together.

use crate::kernels::bits::words::BitRule;
use crate::kernels::mutation::GROUP;

/// In place of the number of a match.
pub const NO_JUMP: u8 = u8::MAX;

#[derive(bytemuck::Zeroable)]
#[repr(C, align(32))]
pub struct Group<const RULES: usize> {
    /// One word for each clone, or with AVX2 their planes.
    pub sites: [u64; GROUP],
    /// The matches of each rule.
    pub counts: [[u8; GROUP]; RULES],
    /// The chosen rule, and which of its matches.
    pub rules: [u8; GROUP],
    pub nths: [u8; GROUP],
    /// What counting leaves for the search.
    #[cfg(target_arch = "x86_64")]
    pub matches: Matches<RULES>,
}

/// What a group has been through in one wave.
#[derive(bytemuck::Zeroable)]
#[repr(C, align(32))]
pub struct Log<const RULES: usize> {
    pub elapsed: [f32; GROUP],
    /// The time integral of each rule's count.
    pub integrals: [[f32; GROUP]; RULES],
    pub jumps: [[u8; GROUP]; RULES],
}

/// What a group's next jumps depend on, besides its states.
#[derive(Clone, Copy)]
pub struct Draws<'a> {
    pub waits: &'a [f32; GROUP],
    pub shares: &'a [f32; GROUP],
    /// No jump comes at this time or after.
    pub limits: &'a [f32; GROUP],
}

/// What one match of each rule does, with the interval as the unit of time.
pub struct Rates<const RULES: usize> {
    pub each: [f32; RULES],
    /// 0 for a rule that only counts.
    pub inverses: [f32; RULES],
    log_factors: [f64; RULES],
    state_terms: [f64; RULES],
    increments: [f64; RULES],
    /// In the model's own unit.
    potentials: [f64; RULES],
}

impl<const RULES: usize> Rates<RULES> {
    /// `None` if they come near the ends of single precision.
    pub fn over(rules: &[BitRule; RULES], duration: f64) -> Option<Self> {
        let fits = |rule: &BitRule| rule.each.rate == 0.0 || (1e-15..1e15).contains(&(rule.each.rate * duration));
        let column = |entry: &dyn Fn(&BitRule) -> f64| rules.each_ref().map(entry);
        rules.iter().all(fits).then(|| Self {
            each: column(&|rule| rule.each.rate * duration).map(|rate| rate as f32),
            inverses: column(&|rule| rule.per_rate / duration).map(|inverse| inverse as f32),
            log_factors: column(&|rule| rule.each.potential * duration),
            state_terms: column(&|rule| rule.each.state_term * duration),
            increments: column(&|rule| rule.increment),
            potentials: column(&|rule| rule.each.potential),
        })
    }

    /// Turns a group's log into what the engine needs.
    #[inline(always)]
    pub fn settle(
        &self,
        group: &Group<RULES>,
        log: &Log<RULES>,
        observables: &mut [f64; GROUP],
        log_factors: &mut [f64; GROUP],
        potentials: &mut [f64; GROUP],
    ) {
        for lane in 0..GROUP {
            let (mut log_factor, mut added, mut potential) = (-0.0, -0.0, -0.0);
            for rule in 0..RULES {
                let integral = f64::from(log.integrals[rule][lane]);
                log_factor += integral * self.log_factors[rule];
                added += integral * self.state_terms[rule] + f64::from(log.jumps[rule][lane]) * self.increments[rule];
                potential += f64::from(group.counts[rule][lane]) * self.potentials[rule];
            }
            (observables[lane], log_factors[lane], potentials[lane]) =
                (observables[lane] + added, log_factor, potential);
        }
    }
}

/// Each rule's matches in each plane, and how many there are up to its end.
#[cfg(target_arch = "x86_64")]
#[derive(bytemuck::Zeroable)]
pub struct Matches<const RULES: usize> {
    pub bits: [[std::arch::x86_64::__m256i; RULES]; 8],
    pub ends: [[std::arch::x86_64::__m256i; RULES]; 8],
}
