//! A flight in vector registers: the rounds of the general flight, as loops over arrays.

use super::{Choices, Short, all_if_negative, count_matches};
use crate::engine::Landed;
use crate::numeric::cpu::Cpu;
use crate::numeric::math::{LANES, lesser};
use crate::process::{BLOCK, Flight, Mutation};
use std::cell::Cell;

/// The clones of a block that are still in flight, one array for each property.
#[repr(C, align(64))]
pub struct Lanes {
    pub bits: [u64; BLOCK],
    pub time_left: [f64; BLOCK],
    pub gains: [f64; BLOCK],
    pub observables: [f64; BLOCK],
    pub waits: [f32; BLOCK],
    /// Each gives way to the increment of the jump that it chose.
    pub shares: [f64; BLOCK],
    /// With equal rates, the number of matches.
    pub rates: [f64; BLOCK],
    pub potentials: [f64; BLOCK],
    pub drifts: [f64; BLOCK],
    pub coarse_shares: [u64; BLOCK / 2],
    pub(super) choices: Choices<BLOCK>,
    pub clones: [u32; BLOCK],
}

impl Lanes {
    const EMPTY: Self = Self {
        bits: [0; BLOCK],
        time_left: [0.0; BLOCK],
        gains: [0.0; BLOCK],
        observables: [0.0; BLOCK],
        waits: [0.0; BLOCK],
        shares: [0.0; BLOCK],
        rates: [0.0; BLOCK],
        potentials: [0.0; BLOCK],
        drifts: [0.0; BLOCK],
        coarse_shares: [0; BLOCK / 2],
        choices: Choices::NONE,
        clones: [0; BLOCK],
    };

    #[inline(always)]
    fn board(&mut self, place: usize, clone: usize, state: u64, observable: f64, duration: f64) {
        (self.clones[place], self.bits[place], self.observables[place]) = (clone as u32, state, observable);
        (self.time_left[place], self.gains[place]) = (duration, 0.0);
    }

    #[inline(always)]
    fn shift(&mut self, from: usize, to: usize) {
        let gain = self.gains[from];
        self.board(to, self.clones[from] as usize, self.bits[from], self.observables[from], self.time_left[from]);
        self.gains[to] = gain;
    }
}

thread_local! {
    /// Kept between flights: clearing it would cost as much as a round of jumps.
    static LANES_IN_FLIGHT: Cell<Option<Box<Lanes>>> = const { Cell::new(None) };
}

impl<const RULES: usize, const SPAN: usize> Short<RULES, SPAN> {
    /// Every clone chooses its next jump. Short loops keep more of the processor busy than one long one.
    #[inline(always)]
    fn choose_all<const DRIFTS: bool>(&self, lanes: &mut Lanes, count: usize) {
        for place in 0..count.min(BLOCK) {
            let (masks, local) = self.survey(lanes.bits[place]);
            let mut choice = self.choose(masks, lanes.shares[place] * local.rate, true);
            if Self::EQUAL_RATES {
                choice.nth = (u64::from(bytemuck::cast_ref::<_, [u32; BLOCK]>(&lanes.coarse_shares)[place])
                    * u64::from(masks[0].count_ones()))
                    >> 32;
                lanes.rates[place] = count_matches(masks[0]);
            } else {
                (lanes.rates[place], lanes.potentials[place]) = (local.rate, local.potential);
                (lanes.shares[place], lanes.choices.flips[place]) = (choice.increment, choice.flip);
            }
            if DRIFTS {
                lanes.drifts[place] = local.drift;
            }
            (lanes.choices.masks[place], lanes.choices.picks[place]) = (choice.mask, choice.pick());
        }
    }

    #[inline(always)]
    fn rate_and_potential(&self, lanes: &Lanes, place: usize) -> (f64, f64) {
        let (own, each) = (lanes.rates[place], self.rules[0].each);
        if Self::EQUAL_RATES { (own * each.rate, own * each.potential) } else { (own, lanes.potentials[place]) }
    }

    /// Every clone waits, and makes its jump if that comes in time.
    #[inline(always)]
    fn wait_and_jump<const DRIFTS: bool>(&self, lanes: &mut Lanes, count: usize) {
        for place in 0..count.min(BLOCK) {
            let (rate, potential) = self.rate_and_potential(lanes, place);
            let (wait, left) = (f64::from(lanes.waits[place]) / rate, lanes.time_left[place]);
            let (stay, jumps) = (lesser(wait, left), all_if_negative(wait - left));
            lanes.time_left[place] = left - stay;
            lanes.gains[place] += potential * stay;
            if DRIFTS {
                lanes.observables[place] += lanes.drifts[place] * stay;
            }
            let increment = if Self::EQUAL_RATES { self.rules[0].increment } else { lanes.shares[place] };
            lanes.observables[place] += f64::from_bits(increment.to_bits() & jumps);
            lanes.bits[place] ^= self.flipped(lanes.choices.flips[place], lanes.choices.picks[place] & jumps);
        }
    }

    #[inline(always)]
    fn round<const DRIFTS: bool>(&self, cpu: Cpu, lanes: &mut Lanes, count: usize) -> Landed {
        #[cfg(target_arch = "x86_64")]
        if cpu.is_avx2() && self.suits_avx2() {
            // SAFETY: AVX2 and BMI2 have been detected.
            return unsafe { self.round_avx2(lanes, count) };
        }
        let padded = count.next_multiple_of(LANES);
        self.choose_all::<DRIFTS>(lanes, padded);
        lanes.choices.locate(cpu, padded);
        self.wait_and_jump::<DRIFTS>(lanes, padded);
        Landed::among(&lanes.time_left, count)
    }

    #[inline(always)]
    pub(super) fn fly_lanes(&self, cpu: Cpu, flight: &mut Flight) -> u64 {
        let (all, duration) = (flight.gains.len(), flight.duration);
        let (mut count, mut boarded, mut jumps) = (all.min(BLOCK), all.min(BLOCK), 0);
        let mut held = LANES_IN_FLIGHT.take().unwrap_or_else(|| Box::new(Lanes::EMPTY));
        let (lanes, drifts) = (&mut *held, self.rules.iter().any(|rule| rule.each.drift != 0.0));
        let (states, gains) = (&mut flight.states[..all], &mut flight.gains[..all]);
        let (observables, potentials) = (&mut flight.observables[..all], &mut flight.potentials[..all]);
        for clone in 0..count {
            lanes.board(clone, clone, states[clone], observables[clone], duration);
        }
        while count > 0 {
            let padded = count.next_multiple_of(LANES);
            flight.noise.exponentials(&mut lanes.waits[..padded]);
            if Self::EQUAL_RATES {
                flight.noise.coarse_shares(&mut lanes.coarse_shares, padded)
            } else {
                flight.noise.uniforms(&mut lanes.shares[..padded])
            }
            let landed =
                if drifts { self.round::<true>(cpu, lanes, count) } else { self.round::<false>(cpu, lanes, count) };
            jumps += (count - landed.count()) as u64;
            landed.each_from_last(
                #[inline(always)]
                |place| {
                    let clone = lanes.clones[place] as usize;
                    (states[clone], gains[clone]) = (lanes.bits[place], lanes.gains[place]);
                    (observables[clone], potentials[clone]) =
                        (lanes.observables[place], self.rate_and_potential(lanes, place).1);
                    if boarded < all {
                        lanes.board(place, boarded, states[boarded], observables[boarded], duration);
                        boarded += 1;
                    } else {
                        count -= 1;
                        lanes.shift(count % BLOCK, place);
                    }
                },
            );
        }
        LANES_IN_FLIGHT.set(Some(held));
        jumps
    }
}
