//! Mutation without selection, for any jump process.
//!
//! The block moves in rounds of one jump for each clone that still has time. Successive jumps then belong to
//! different clones, so the processor overlaps them and their cache misses.

use crate::error::Result;
use crate::numeric::cpu;
use crate::numeric::math::{LANES, lesser};
use crate::process::{BLOCK, Flight, Local, Mutation};

/// The places in a block whose time is up, one bit for each.
pub struct Landed([u64; BLOCK / 64]);

impl Landed {
    #[inline(always)]
    pub fn among(time_left: &[f64; BLOCK], count: usize) -> Self {
        let mut words = [0; BLOCK / 64];
        for (index, (word, times)) in
            words.iter_mut().zip(time_left.as_chunks::<64>().0).take(count.div_ceil(64)).enumerate()
        {
            for (bit, &time) in times.iter().enumerate() {
                *word |= u64::from(time <= 0.0) << bit;
            }
            *word &= u64::MAX >> (64 * (index + 1)).saturating_sub(count);
        }
        Self(words)
    }

    /// In falling order, so that the last clone in flight can take each place in turn.
    #[inline(always)]
    pub fn each_from_last(self, mut visit: impl FnMut(usize)) {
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
    waits: [f32; BLOCK],
    targets: [f64; BLOCK],
    clones: [u8; BLOCK],
}

impl Airborne {
    #[inline(always)]
    fn set(&mut self, place: usize, local: Local) {
        (self.rates[place], self.potentials[place], self.drifts[place]) = (local.rate, local.potential, local.drift);
    }

    #[inline(always)]
    fn wait(&mut self, count: usize) {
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
            let (words, mut count, mut jumps) = (mutation.words(), flight.gains.len(), 0);
            let (states, air) = (&mut *flight.states, &mut <Airborne as bytemuck::Zeroable>::zeroed());
            for (clone, state) in states.chunks_exact(words).take(BLOCK).enumerate() {
                air.set(clone, mutation.local(state));
                (air.clones[clone], air.time_left[clone]) = (clone as u8, flight.duration);
            }
            air.observables[..count].copy_from_slice(flight.observables);
            while count > 0 {
                let padded = count.next_multiple_of(LANES);
                flight.noise.exponentials(&mut air.waits[..padded]);
                flight.noise.uniforms(&mut air.targets[..padded]);
                air.wait(padded);
                Landed::among(&air.time_left, count).each_from_last(
                    #[inline(always)]
                    |place| {
                        count -= 1;
                        let (clone, last) = (usize::from(air.clones[place]), count % BLOCK);
                        (flight.gains[clone], flight.observables[clone]) = (air.gains[place], air.observables[place]);
                        flight.potentials[clone] = air.potentials[place];
                        air.clones[place] = air.clones[last];
                        for column in [&mut air.time_left, &mut air.gains, &mut air.observables, &mut air.targets] {
                            column[place] = column[last];
                        }
                    },
                );
                for place in 0..count.min(BLOCK) {
                    mutation.foresee(
                        &states[usize::from(air.clones[(place + 8).min(count - 1) % BLOCK]) * words..][..words],
                    );
                    let state = &mut states[usize::from(air.clones[place]) * words..][..words];
                    let (increment, local) = mutation.jump(cpu, state, air.targets[place], &mut flight.noise.stream)?;
                    air.observables[place] += increment;
                    air.set(place, local);
                }
                jumps += count as u64;
            }
            Ok(jumps)
        },
    )
}
