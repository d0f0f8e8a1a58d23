//! Mutation without selection, for any jump process.
//!
//! The block moves in rounds of one jump for each clone that still has time. Successive jumps then belong to
//! different clones, so the processor overlaps them and their cache misses.

use crate::error::Result;
use crate::numeric::cpu;
use crate::numeric::math::{LANES, lesser};
use crate::process::{BLOCK, Flight, Local, Mutation};

#[derive(Clone, Copy, Default)]
struct Airborne {
    clone: usize,
    time_left: f64,
    local: Local,
}

pub fn fly<M: Mutation>(mutation: &M, flight: &mut Flight) -> Result<u64> {
    cpu::narrow(
        #[inline(always)]
        |cpu| {
            let words = mutation.words();
            let mut airborne = [Airborne::default(); BLOCK];
            let mut count = flight.gains.len();
            for (clone, state) in flight.states.chunks_exact(words).enumerate() {
                airborne[clone] = Airborne { clone, time_left: flight.duration, local: mutation.local(state) };
            }
            flight.gains.fill(0.0);
            let (mut waits, mut choices) = ([0.0; BLOCK], [0.0; BLOCK]);
            let mut jumps = 0;
            while count > 0 {
                flight.noise.exponentials(&mut waits[..count.next_multiple_of(LANES)]);
                flight.noise.uniforms(&mut choices[..count.next_multiple_of(LANES)]);
                let mut landed = [0u8; BLOCK];
                let mut landings = 0;
                for (place, (one, wait)) in airborne[..count].iter_mut().zip(&waits).enumerate() {
                    let stay = lesser(wait / one.local.rate, one.time_left);
                    flight.gains[one.clone] += one.local.potential * stay;
                    flight.observables[one.clone] += one.local.drift * stay;
                    one.time_left -= stay;
                    landed[landings % BLOCK] = place as u8;
                    landings += usize::from(one.time_left <= 0.0);
                }
                for &place in landed[..landings].iter().rev() {
                    let place = usize::from(place);
                    flight.potentials[airborne[place].clone] = airborne[place].local.potential;
                    count -= 1;
                    (airborne[place], choices[place]) = (airborne[count], choices[count]);
                }
                for (one, choice) in airborne[..count].iter_mut().zip(&choices) {
                    let state = &mut flight.states[one.clone * words..][..words];
                    let (increment, local) =
                        mutation.jump(cpu, state, choice * one.local.rate, &mut flight.noise.stream)?;
                    flight.observables[one.clone] += increment;
                    one.local = local;
                }
                jumps += count as u64;
            }
            Ok(jumps)
        },
    )
}
