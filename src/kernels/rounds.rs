//! Mutation without selection, for any jump process.
//!
//! A block of clones moves in rounds of one jump each, and a clone whose time is up gives its place to the next.
//! Successive jumps then belong to different clones, so the processor overlaps them and their cache misses.

use super::cpu;
use super::encoding::Interval;
use super::mutation::{Jumps, Mutation, NO_MOVE, Round, Watch};
use super::noise::Noise;
use crate::error::Result;
use crate::numeric::math::{BLOCK, LANES, lesser};
use crate::stop;
use crate::tilt::Local;

/// The places in a block whose time is up, one bit for each.
struct Finished([u64; BLOCK / 64]);

impl Finished {
    /// Of the first `count` places.
    #[inline(always)]
    fn among(time_left: &[f64; BLOCK], count: usize) -> Self {
        let mut running = [0; BLOCK / 64];
        for (word, times) in running.iter_mut().zip(time_left.as_chunks::<64>().0).take(count.div_ceil(64)) {
            for (bit, &time) in times.iter().enumerate() {
                *word |= u64::from(time > 0.0) << bit;
            }
        }
        Self(std::array::from_fn(|word| {
            !running[word] & !u64::MAX.unbounded_shl(count.saturating_sub(64 * word) as u32)
        }))
    }

    /// Each of the first `count` places that has not finished, in rising order.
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

    /// In falling order, so that the last running clone can take each place in turn.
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

/// The clones that are still running, one array for each property.
#[derive(bytemuck::Zeroable)]
#[repr(align(64))]
struct Running {
    time_left: [f64; BLOCK],
    log_factors: [f64; BLOCK],
    observables: [f64; BLOCK],
    rates: [f64; BLOCK],
    potentials: [f64; BLOCK],
    state_terms: [f64; BLOCK],
    targets: [f64; BLOCK],
    waits: [f32; BLOCK],
    clones: [u32; BLOCK],
}

impl Running {
    #[inline(always)]
    fn set(&mut self, place: usize, local: Local) {
        (self.rates[place], self.potentials[place], self.state_terms[place]) =
            (local.rate, local.potential, local.state_term);
    }

    #[inline(always)]
    fn admit<M: Mutation>(&mut self, place: usize, clone: usize, (mutation, stride): (&M, usize), interval: &Interval) {
        self.set(place, mutation.local(&interval.states[clone * stride..][..mutation.words()]));
        (self.clones[place], self.time_left[place]) = (clone as u32, interval.duration);
        (self.log_factors[place], self.observables[place]) = (0.0, interval.observables[clone]);
    }

    #[inline(always)]
    fn shift(&mut self, from: usize, to: usize) {
        self.clones[to] = self.clones[from];
        let Self { time_left, log_factors, observables, rates, potentials, state_terms, .. } = self;
        for column in [time_left, log_factors, observables, rates, potentials, state_terms] {
            column[to] = column[from];
        }
    }

    #[inline(always)]
    fn wait(&mut self, noise: &mut Noise, count: usize) {
        noise.exponentials(&mut self.waits[..count]);
        noise.uniforms(&mut self.targets[..count]);
        for place in 0..count.min(BLOCK) {
            let stay = lesser(f64::from(self.waits[place]) / self.rates[place], self.time_left[place]);
            self.log_factors[place] += self.potentials[place] * stay;
            self.observables[place] += self.state_terms[place] * stay;
            self.time_left[place] -= stay;
            self.targets[place] *= self.rates[place];
        }
    }
}

/// Under a `watch`, each state may be followed by words that are not the kernel's.
pub fn mutate_in_rounds<M: Mutation>(mutation: &M, interval: &mut Interval, mut watch: Option<Watch>) -> Result<u64> {
    cpu::narrow(
        #[inline(always)]
        |cpu| {
            let (all, running) = (interval.log_factors.len(), &mut <Running as bytemuck::Zeroable>::zeroed());
            let mut count = all.min(mutation.running_at_once()).min(BLOCK);
            let (mut admitted, mut jumps, mut rejected) = (count, 0, 0);
            let (mut places, mut clones, mut targets) = ([0u8; BLOCK], [0; BLOCK], [0.0; BLOCK]);
            let stride = if M::NUMBERS_MOVES { interval.states.len() / all.max(1) } else { mutation.words() };
            let (mut times, mut moves) = (Vec::new(), Vec::new());
            for clone in 0..count {
                running.admit(clone, clone, (mutation, stride), interval);
            }
            for round in 0.. {
                if count == 0 {
                    break;
                }
                stop::check_at(round)?;
                running.wait(interval.noise, count.next_multiple_of(LANES));
                let (finished, mut jumping) = (Finished::among(&running.time_left, count), 0);
                finished.each_other(
                    count,
                    #[inline(always)]
                    |place| {
                        let next = jumping % BLOCK;
                        (places[next], clones[next]) = (place as u8, running.clones[place]);
                        targets[next] = running.targets[place];
                        jumping += 1;
                    },
                );
                if M::NUMBERS_MOVES && watch.is_some() {
                    times.clear();
                    times.extend(
                        places[..jumping].iter().map(|&own| interval.duration - running.time_left[usize::from(own)]),
                    );
                    moves.clear();
                    moves.resize(jumping, NO_MOVE);
                }
                let (states, stream, from) = (&mut *interval.states, &mut interval.noise.stream, interval.from);
                let clones = &clones[..jumping];
                mutation.jump_all(
                    cpu,
                    &mut Round {
                        states,
                        stride,
                        clones,
                        targets: &targets,
                        stream,
                        from,
                        times: &times,
                        moves: &mut moves,
                    },
                    #[inline(always)]
                    |own, increment, local| {
                        running.observables[usize::from(places[own])] += increment;
                        running.set(places[own].into(), local);
                        rejected += 1 - M::jumps_made(increment);
                    },
                )?;
                if let Some(watch) = watch.as_mut().filter(|_| M::NUMBERS_MOVES) {
                    watch(Jumps { states: interval.states, clones, times: &times, moves: &moves })?;
                }
                jumps += jumping as u64;
                finished.each_from_last(
                    #[inline(always)]
                    |place| {
                        let clone = running.clones[place] as usize;
                        (interval.log_factors[clone], interval.observables[clone]) =
                            (running.log_factors[place], running.observables[place]);
                        interval.potentials[clone] = running.potentials[place];
                        if admitted < all {
                            running.admit(place, admitted, (mutation, stride), interval);
                            admitted += 1;
                        } else {
                            count -= 1;
                            running.shift(count % BLOCK, place);
                        }
                    },
                );
            }
            Ok(jumps - rejected)
        },
    )
}
