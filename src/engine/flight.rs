//! Mutation without selection, for any jump process.
//!
//! The block moves in rounds of one jump for each clone that still has time. Successive jumps then belong to
//! different clones, so the processor overlaps them and their cache misses.

use crate::error::Result;
use crate::numeric::cpu::{self, Cpu};
use crate::numeric::math::{LANES, lesser};
use crate::process::{BLOCK, Flight, Local, Mutation, Round};

/// The places in a block whose time is up, one bit for each.
pub struct Landed([u64; BLOCK / 64]);

impl Landed {
    #[inline(always)]
    pub fn among(cpu: Cpu, time_left: &[f64; BLOCK], count: usize) -> Self {
        let mut words = [0; BLOCK / 64];
        for (index, times) in time_left.as_chunks::<32>().0.iter().enumerate().take(count.div_ceil(32)) {
            let flying = u64::from(u32::MAX) >> (32 * (index + 1)).saturating_sub(count);
            words[index / 2] |= (cpu.spent(times) & flying) << (32 * (index % 2));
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
                Local { rate: air.rates[clone], potential: air.potentials[clone], drift: air.drifts[clone] } =
                    mutation.local(state);
                (air.clones[clone], air.time_left[clone]) = (clone as u8, flight.duration);
            }
            air.observables[..count].copy_from_slice(flight.observables);
            while count > 0 {
                let padded = count.next_multiple_of(LANES);
                flight.noise.exponentials(&mut air.waits[..padded]);
                flight.noise.uniforms(&mut air.targets[..padded]);
                air.wait(padded);
                Landed::among(cpu, &air.time_left, count).each_from_last(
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
                let Airborne { clones, targets, observables, rates, potentials, drifts, .. } = air;
                let mut round = Round { states, clones: &clones[..count], targets, stream: &mut flight.noise.stream };
                mutation.jump_all(
                    cpu,
                    &mut round,
                    #[inline(always)]
                    |place, increment, local| {
                        observables[place] += increment;
                        (rates[place], potentials[place], drifts[place]) = (local.rate, local.potential, local.drift);
                    },
                )?;
                jumps += count as u64;
            }
            Ok(jumps)
        },
    )
}
