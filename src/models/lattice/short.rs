//! The kernel for two-valued lattices of at most 64 sites and a few short rules: a clone is one word.

use super::words::count_matches;
use super::{BitRule, Lattice};
use crate::engine::Kernel;
use crate::error::Result;
use crate::numeric::cpu::{self, Cpu};
use crate::numeric::math::{LANES, lesser};
use crate::numeric::random::Stream;
use crate::process::{BLOCK, Encoding, Flight, Local, Mutation};

/// The sizes are constants so that every loop over rules and offsets unrolls; spare rules never match.
struct Short<const RULES: usize, const SPAN: usize> {
    sites: u32,
    rules: [BitRule; RULES],
    allowed: [u64; RULES],
    /// For each rule and position, the sites that flip and g. Position 64 is no jump.
    jumps: Box<[[(u64, f64); 65]; RULES]>,
}

/// `None` if the lattice does not fit this kernel.
pub fn kernel(lattice: &Lattice, rules: &[BitRule]) -> Option<Box<dyn Kernel>> {
    Some(match (lattice.sites, rules.len(), lattice.span()) {
        (2..=64, ..=1, ..=2) => Box::new(Short::<1, 2>::new(lattice, rules)),
        (2..=64, ..=2, ..=2) => Box::new(Short::<2, 2>::new(lattice, rules)),
        (2..=64, ..=4, ..=2) => Box::new(Short::<4, 2>::new(lattice, rules)),
        (3..=64, ..=4, ..=3) => Box::new(Short::<4, 3>::new(lattice, rules)),
        (3..=64, ..=8, ..=3) => Box::new(Short::<8, 3>::new(lattice, rules)),
        _ => return None,
    })
}

impl<const RULES: usize, const SPAN: usize> Short<RULES, SPAN> {
    fn new(lattice: &Lattice, rules: &[BitRule]) -> Self {
        let rules: [BitRule; RULES] = std::array::from_fn(|index| rules.get(index).cloned().unwrap_or_default());
        let jumps = rules.each_ref().map(|rule| {
            std::array::from_fn(|position| {
                let flipped = (0..SPAN).filter(|offset| rule.flip >> offset & 1 == 1);
                let flip = || flipped.map(|offset| 1 << lattice.site(position, offset)).sum();
                if position < lattice.sites { (flip(), rule.increment) } else { (0, 0.0) }
            })
        });
        let allowed = rules.each_ref().map(|rule| rule.allowed(0..lattice.sites, 0));
        Self { sites: lattice.sites as u32, rules, allowed, jumps: Box::new(jumps) }
    }

    /// Each rule's matches, and the totals.
    #[inline(always)]
    fn survey(&self, bits: u64) -> ([u64; RULES], Local) {
        // On an open lattice `allowed` hides the windows that wrap round.
        let shifted = |offset: usize| {
            if offset == 0 { bits } else { bits >> offset | bits.wrapping_shl(self.sites - offset as u32) }
        };
        // Adding to −0 changes nothing, so the compiler drops the first addition.
        let (mut masks, mut local) = ([0; RULES], Local { rate: -0.0, potential: -0.0, drift: -0.0 });
        for (index, rule) in self.rules.iter().enumerate() {
            masks[index] = rule.matches(self.allowed[index], SPAN, shifted);
            rule.add_to(&mut local, count_matches(masks[index]));
        }
        (masks, local)
    }

    /// The rule that `target` falls in, its matches, and which of them jumps.
    #[inline(always)]
    fn choose(&self, masks: [u64; RULES], target: f64) -> (u64, u64, u64) {
        let (mut chosen, mut before) = ((0, 0, 0), 0.0);
        for (index, rule) in self.rules.iter().enumerate() {
            let count = count_matches(masks[index]);
            let (share, own) =
                (count * rule.each.rate, (index as u64, masks[index], rule.nth_match(target - before, count)));
            let taken = 0u64.wrapping_sub(u64::from(index == 0 || (target >= before) & (share > 0.0)));
            let blend = |old: u64, new: u64| old & !taken | new & taken;
            chosen = (blend(chosen.0, own.0), blend(chosen.1, own.1), blend(chosen.2, own.2));
            before += share;
        }
        chosen
    }

    #[inline(always)]
    fn outcome(&self, cpu: Cpu, (rule, mask, nth): (u64, u64, u64)) -> (u64, f64) {
        self.jumps[rule as usize % RULES][(cpu.nth_set_bit(mask, nth as u32) as usize).min(64)]
    }

    /// The vector part of a round: every clone waits, and chooses its jump if that comes in time.
    #[inline(always)]
    fn wait_and_choose(&self, lanes: &mut Lanes, count: usize) {
        for place in 0..count.next_multiple_of(LANES).min(BLOCK) {
            let (masks, local) = self.survey(lanes.bits[place]);
            let stay = lesser(lanes.waits[place] / local.rate, lanes.time_left[place]);
            lanes.gains[place] += local.potential * stay;
            lanes.observables[place] += local.drift * stay;
            lanes.time_left[place] -= stay;
            let (rule, mask, nth) = self.choose(masks, lanes.choices[place] * local.rate);
            if RULES > 1 {
                lanes.rules[place] = rule;
            }
            lanes.masks[place] = if lanes.time_left[place] > 0.0 { mask } else { 0 };
            lanes.nths[place] = nth;
        }
    }
}

/// The clones of a block that are still in flight, one array for each property.
#[repr(align(64))]
struct Lanes {
    bits: [u64; BLOCK],
    time_left: [f64; BLOCK],
    gains: [f64; BLOCK],
    observables: [f64; BLOCK],
    waits: [f64; BLOCK],
    choices: [f64; BLOCK],
    rules: [u64; BLOCK],
    masks: [u64; BLOCK],
    nths: [u64; BLOCK],
    clones: [u8; BLOCK],
    landed: [u8; BLOCK],
}

impl<const RULES: usize, const SPAN: usize> Encoding for Short<RULES, SPAN> {
    #[inline(always)]
    fn words(&self) -> usize {
        1
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        state[0] = values.iter().rev().fold(0, |bits, &value| bits << 1 | u64::from(value > 0.0));
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        values.iter_mut().enumerate().for_each(|(site, value)| *value = (core[0] >> site & 1) as f64);
    }

    fn cost(&self) -> f64 {
        3.0 + 0.7 * (RULES * SPAN) as f64
    }
}

impl<const RULES: usize, const SPAN: usize> Mutation for Short<RULES, SPAN> {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        self.survey(state[0]).1
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let (flip, increment) = self.outcome(cpu, self.choose(self.survey(state[0]).0, target));
        state[0] ^= flip;
        Ok((increment, self.local(state)))
    }

    fn fly_in_lanes(&self, flight: &mut Flight) -> Option<u64> {
        let mut count = flight.gains.len();
        let lanes = &mut Lanes {
            bits: [0; BLOCK],
            time_left: [flight.duration; BLOCK],
            gains: [0.0; BLOCK],
            observables: [0.0; BLOCK],
            waits: [0.0; BLOCK],
            choices: [0.0; BLOCK],
            rules: [0; BLOCK],
            masks: [0; BLOCK],
            nths: [0; BLOCK],
            clones: std::array::from_fn(|clone| clone as u8),
            landed: [0; BLOCK],
        };
        lanes.bits[..count].copy_from_slice(flight.states);
        lanes.observables[..count].copy_from_slice(flight.observables);
        cpu::wide(
            #[inline(always)]
            |cpu| {
                let mut jumps = 0;
                while count > 0 {
                    flight.noise.exponentials(&mut lanes.waits[..count.next_multiple_of(LANES)]);
                    flight.noise.uniforms(&mut lanes.choices[..count.next_multiple_of(LANES)]);
                    self.wait_and_choose(lanes, count);
                    let mut landings = 0;
                    for place in 0..count.min(BLOCK) {
                        let rule = if RULES > 1 { lanes.rules[place] } else { 0 };
                        let (flip, increment) = self.outcome(cpu, (rule, lanes.masks[place], lanes.nths[place]));
                        lanes.bits[place] ^= flip;
                        lanes.observables[place] += increment;
                        lanes.landed[landings % BLOCK] = place as u8;
                        landings += usize::from(lanes.masks[place] == 0);
                    }
                    for &place in lanes.landed[..landings].iter().rev() {
                        count -= 1;
                        let (place, last) = (usize::from(place), count % BLOCK);
                        let clone = usize::from(lanes.clones[place]);
                        flight.states[clone] = lanes.bits[place];
                        flight.gains[clone] = lanes.gains[place];
                        flight.observables[clone] = lanes.observables[place];
                        lanes.bits[place] = lanes.bits[last];
                        lanes.time_left[place] = lanes.time_left[last];
                        lanes.gains[place] = lanes.gains[last];
                        lanes.observables[place] = lanes.observables[last];
                        lanes.clones[place] = lanes.clones[last];
                    }
                    jumps += count as u64;
                }
                for (potential, &bits) in flight.potentials.iter_mut().zip(&*flight.states) {
                    *potential = self.survey(bits).1.potential;
                }
                Some(jumps)
            },
        )
    }
}
