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

/// The clones whose times are looked at together.
const SCANNED: usize = 32;

/// The [`Local`] at each place.
#[derive(bytemuck::Zeroable)]
struct Locals {
    rates: [f64; BLOCK],
    potentials: [f64; BLOCK],
    state_terms: [f64; BLOCK],
}

impl Locals {
    #[inline(always)]
    fn set(&mut self, place: usize, local: Local) {
        (self.rates[place], self.potentials[place], self.state_terms[place]) =
            (local.rate, local.potential, local.state_term);
    }
}

/// The clones that are still running, one array for each property.
#[derive(bytemuck::Zeroable)]
#[repr(align(64))]
struct Running {
    time_left: [f64; BLOCK],
    log_factors: [f64; BLOCK],
    observables: [f64; BLOCK],
    locals: Locals,
    targets: [f64; BLOCK],
    waits: [f32; BLOCK],
    clones: [u32; BLOCK],
}

impl Running {
    #[inline(always)]
    fn admit<M: Mutation>(&mut self, place: usize, clone: usize, (mutation, stride): (&M, usize), interval: &Interval) {
        self.locals.set(place, mutation.local(&interval.states[clone * stride..][..mutation.words()]));
        (self.clones[place], self.time_left[place]) = (clone as u32, interval.duration);
        (self.log_factors[place], self.observables[place]) = (0.0, interval.observables[clone]);
    }

    /// Hands back those of the first `count` whose time is up, and returns how many are left. The last clone takes each
    /// free place, without its [`Local`], since it is about to jump.
    #[inline(always)]
    fn retire(&mut self, mut count: usize, interval: &mut Interval) -> usize {
        let Self { time_left, log_factors, observables, locals, targets, clones, .. } = self;
        for part in (0..count.min(BLOCK).div_ceil(SCANNED)).rev() {
            let (times, mut running) = (&time_left.as_chunks::<SCANNED>().0[part], 0u32);
            if times.iter().fold(true, |all, &time| all & (time > 0.0)) {
                continue;
            }
            for (bit, &time) in times.iter().enumerate() {
                running |= u32::from(time > 0.0) << bit;
            }
            let mut finished = !running & !u32::MAX.unbounded_shl((count - SCANNED * part) as u32);
            while finished != 0 {
                let place = (SCANNED * part + finished.ilog2() as usize) % BLOCK;
                let clone = clones[place] as usize;
                (interval.log_factors[clone], interval.observables[clone]) = (log_factors[place], observables[place]);
                interval.potentials[clone] = locals.potentials[place];
                (count, finished) = (count - 1, finished ^ 1 << finished.ilog2());
                clones[place] = clones[count % BLOCK];
                for column in [&mut *time_left, log_factors, observables, targets] {
                    column[place] = column[count % BLOCK];
                }
            }
        }
        count
    }

    #[inline(always)]
    fn wait(&mut self, noise: &mut Noise, count: usize) {
        noise.exponentials(&mut self.waits[..count]);
        noise.uniforms(&mut self.targets[..count]);
        let Locals { rates, potentials, state_terms } = &self.locals;
        for place in 0..count.min(BLOCK) {
            let stay = lesser(f64::from(self.waits[place]) / rates[place], self.time_left[place]);
            self.log_factors[place] += potentials[place] * stay;
            self.observables[place] += state_terms[place] * stay;
            self.time_left[place] -= stay;
            self.targets[place] *= rates[place];
        }
    }
}

/// Under a `watch`, each state may be followed by words that are not the kernel's.
pub fn mutate_in_rounds<M: Mutation>(mutation: &M, interval: &mut Interval, mut watch: Option<Watch>) -> Result<u64> {
    cpu::wide_if(
        M::IS_WIDE,
        #[inline(always)]
        |cpu| {
            let (all, running) = (interval.log_factors.len(), &mut <Running as bytemuck::Zeroable>::zeroed());
            let room = mutation.running_at_once().min(BLOCK);
            let (mut count, mut admitted, mut jumps, mut rejected) = (0, 0, 0, 0);
            let stride = if M::NUMBERS_MOVES { interval.states.len() / all.max(1) } else { mutation.words() };
            let is_watched = M::NUMBERS_MOVES && watch.is_some();
            let watched = if is_watched { room } else { 0 };
            let (mut times, mut moves) = (vec![0.0; watched], vec![NO_MOVE; watched]);
            for round in 0.. {
                while count < room && admitted < all {
                    running.admit(count % BLOCK, admitted, (mutation, stride), interval);
                    (count, admitted) = (count + 1, admitted + 1);
                }
                if count == 0 {
                    break;
                }
                stop::check_at(round)?;
                running.wait(interval.noise, count.next_multiple_of(LANES));
                count = running.retire(count, interval);
                let watched = if is_watched { count } else { 0 };
                let (times, moves, duration) = (&mut times[..watched], &mut moves[..watched], interval.duration);
                if watched > 0 {
                    times.iter_mut().zip(&running.time_left).for_each(|(time, left)| *time = duration - left);
                    moves.fill(NO_MOVE);
                }
                let (states, stream, from) = (&mut *interval.states, &mut interval.noise.stream, interval.from);
                let (clones, targets) = (&running.clones[..count], &running.targets);
                mutation.jump_all(
                    cpu,
                    &mut Round { states, stride, clones, targets, stream, from, times, moves },
                    #[inline(always)]
                    |place, increment, local| {
                        running.observables[place % BLOCK] += increment;
                        running.locals.set(place % BLOCK, local);
                        rejected += 1 - M::jumps_made(increment);
                    },
                )?;
                if let Some(watch) = watch.as_mut().filter(|_| is_watched) {
                    watch(Jumps { states: interval.states, clones, times, moves })?;
                }
                jumps += count as u64;
            }
            Ok(jumps - rejected)
        },
    )
}
