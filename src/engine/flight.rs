//! Mutation without selection, for any jump process.
//!
//! A block of clones moves in rounds of one jump each, and a clone whose time is up gives its place to the next.
//! Successive jumps then belong to different clones, so the processor overlaps them and their cache misses.

use crate::error::Result;
use crate::numeric::cpu;
use crate::numeric::math::{LANES, lesser};
use crate::numeric::random::Noise;
use crate::process::{BLOCK, Flight, Local, Mutation, Round};

/// The places in a block whose time is up, one bit for each.
struct Landed([u64; BLOCK / 64]);

impl Landed {
    /// Of the first `count` places.
    #[inline(always)]
    fn among(time_left: &[f64; BLOCK], count: usize) -> Self {
        let mut flying = [0; BLOCK / 64];
        for (word, times) in flying.iter_mut().zip(time_left.as_chunks::<64>().0).take(count.div_ceil(64)) {
            for (bit, &time) in times.iter().enumerate() {
                *word |= u64::from(time > 0.0) << bit;
            }
        }
        Self(std::array::from_fn(|word| {
            !flying[word] & !u64::MAX.unbounded_shl(count.saturating_sub(64 * word) as u32)
        }))
    }

    /// Each of the first `count` places that has not landed, in rising order.
    #[inline(always)]
    fn each_other(&self, count: usize, mut visit: impl FnMut(usize)) {
        for (index, word) in self.0.iter().enumerate() {
            let mut rest = !word & !u64::MAX.unbounded_shl(count.saturating_sub(64 * index) as u32);
            while rest != 0 {
                visit(64 * index + rest.trailing_zeros() as usize % 64);
                rest &= rest - 1;
            }
        }
    }

    /// In falling order, so that the last clone in flight can take each place in turn.
    #[inline(always)]
    fn each_from_last(self, mut visit: impl FnMut(usize)) {
        for (index, word) in self.0.into_iter().enumerate().rev() {
            let mut rest = word.reverse_bits();
            while rest != 0 {
                visit(64 * index + (63 - rest.trailing_zeros() as usize) % 64);
                rest &= rest - 1;
            }
        }
    }
}

/// The clones that are still in flight, one array for each property.
#[derive(bytemuck::Zeroable)]
#[repr(align(64))]
struct Airborne {
    time_left: [f64; BLOCK],
    gains: [f64; BLOCK],
    observables: [f64; BLOCK],
    rates: [f64; BLOCK],
    potentials: [f64; BLOCK],
    drifts: [f64; BLOCK],
    targets: [f64; BLOCK],
    waits: [f32; BLOCK],
    clones: [u32; BLOCK],
}

impl Airborne {
    #[inline(always)]
    fn set(&mut self, place: usize, local: Local) {
        (self.rates[place], self.potentials[place], self.drifts[place]) = (local.rate, local.potential, local.drift);
    }

    #[inline(always)]
    fn board<M: Mutation>(&mut self, place: usize, clone: usize, mutation: &M, flight: &Flight) {
        self.set(place, mutation.local(&flight.states[clone * mutation.words()..][..mutation.words()]));
        (self.clones[place], self.time_left[place]) = (clone as u32, flight.duration);
        (self.gains[place], self.observables[place]) = (0.0, flight.observables[clone]);
    }

    #[inline(always)]
    fn shift(&mut self, from: usize, to: usize) {
        self.clones[to] = self.clones[from];
        let Self { time_left, gains, observables, rates, potentials, drifts, .. } = self;
        for column in [time_left, gains, observables, rates, potentials, drifts] {
            column[to] = column[from];
        }
    }

    #[inline(always)]
    fn wait(&mut self, noise: &mut Noise, count: usize) {
        noise.exponentials(&mut self.waits[..count]);
        noise.uniforms(&mut self.targets[..count]);
        for place in 0..count.min(BLOCK) {
            let stay = lesser(f64::from(self.waits[place]) / self.rates[place], self.time_left[place]);
            self.gains[place] += self.potentials[place] * stay;
            self.observables[place] += self.drifts[place] * stay;
            self.time_left[place] -= stay;
            self.targets[place] *= self.rates[place];
        }
    }
}

pub fn fly<M: Mutation>(mutation: &M, flight: &mut Flight) -> Result<u64> {
    cpu::narrow(
        #[inline(always)]
        |cpu| {
            let (all, air) = (flight.gains.len(), &mut <Airborne as bytemuck::Zeroable>::zeroed());
            let (mut count, mut boarded, mut jumps) = (all.min(BLOCK), all.min(BLOCK), 0);
            let (mut places, mut clones, mut targets) = ([0u8; BLOCK], [0; BLOCK], [0.0; BLOCK]);
            for clone in 0..count {
                air.board(clone, clone, mutation, flight);
            }
            while count > 0 {
                air.wait(flight.noise, count.next_multiple_of(LANES));
                let (landed, mut jumping) = (Landed::among(&air.time_left, count), 0);
                landed.each_other(
                    count,
                    #[inline(always)]
                    |place| {
                        let next = jumping % BLOCK;
                        (places[next], clones[next]) = (place as u8, air.clones[place]);
                        targets[next] = air.targets[place];
                        jumping += 1;
                    },
                );
                let (states, stream) = (&mut *flight.states, &mut flight.noise.stream);
                mutation.jump_all(
                    cpu,
                    &mut Round { states, clones: &clones[..jumping], targets: &targets, stream },
                    #[inline(always)]
                    |own, increment, local| {
                        air.observables[usize::from(places[own])] += increment;
                        air.set(places[own].into(), local);
                    },
                )?;
                jumps += jumping as u64;
                landed.each_from_last(
                    #[inline(always)]
                    |place| {
                        let clone = air.clones[place] as usize;
                        (flight.gains[clone], flight.observables[clone]) = (air.gains[place], air.observables[place]);
                        flight.potentials[clone] = air.potentials[place];
                        if boarded < all {
                            air.board(place, boarded, mutation, flight);
                            boarded += 1;
                        } else {
                            count -= 1;
                            air.shift(count % BLOCK, place);
                        }
                    },
                );
            }
            Ok(jumps)
        },
    )
}
