//! Periodic rates on a kernel for constant ones. That proposes each jump at its largest rate, and accepts it with the
//! ratio of its present rate to that.
//!
//! The parts of V and f that vary are sums Σ w(x)·a(t) over a few curves a. So their integrals along a path are
//! w·∫a at its end, less that at its start, less Δw·∫a at each jump.

use crate::error::Result;
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::{Kernel, Stay};
use crate::kernels::mutation::{Jumps, Mutation, Round, Watch};
use crate::kernels::rounds::mutate_in_rounds;
use crate::model::{Packing, phase_of};
use crate::numeric::math::BLOCK;
use crate::numeric::random::{Stream, unit};
use crate::periodic::Curve;
use crate::stop;
use crate::tilt::Local;
use rand::Rng;
use rand_distr::Exp1;

/// A kernel whose [`Mutation::jump_all`] thins by the time of each jump. Its [`Local`] holds what does not vary.
pub trait Drive: Mutation {
    fn curves(&self) -> &[Curve];
    /// The weights of one curve in V and in f.
    fn weights(&self, state: &[u64], curve: usize) -> [f64; 2];
}

pub struct Driven<M> {
    pub kernel: M,
    pub period: f64,
}

impl<M: Drive> Driven<M> {
    fn follow(&self, interval: &mut Interval, mut watch: Option<Watch>) -> Result<u64> {
        let (count, curves, from) = (interval.log_factors.len(), self.kernel.curves(), interval.from);
        let (stride, start) = (interval.states.len() / count.max(1), phase_of(from, self.period));
        let end = start + interval.duration;
        let totals: Vec<f64> = curves.iter().map(|curve| curve.integral_to(end)).collect();
        // For each curve and clone: its weights, and their integrals to the end if they stayed as they are.
        let mut books = Vec::with_capacity(count * curves.len());
        for (place, (curve, total)) in curves.iter().zip(&totals).enumerate() {
            let (ahead, states) = (total - curve.integral(start), interval.states.chunks_exact(stride));
            books.extend(
                states.map(|state| self.kernel.weights(state, place)).map(|own| [own, own.map(|own| own * ahead)]),
            );
        }
        let (mut rises, mut ends) = ([(0, [0.0; 2]); BLOCK], [0.0; BLOCK]);
        let mut book = |jumps: Jumps| {
            for (place, ((curve, total), books)) in
                curves.iter().zip(&totals).zip(books.chunks_exact_mut(count)).enumerate()
            {
                // Many proposals leave the weights as they are.
                let mut changed = 0;
                for (&clone, &time) in jumps.clones.iter().zip(jumps.times) {
                    let now = self.kernel.weights(&jumps.states[clone as usize * stride..], place);
                    let before = std::mem::replace(&mut books[clone as usize][0], now);
                    (rises[changed], ends[changed]) = ((clone, [now[0] - before[0], now[1] - before[1]]), start + time);
                    changed += usize::from((now[0] != before[0]) | (now[1] != before[1]));
                }
                curve.integrate_to(&mut ends[..changed]);
                for (&(clone, rise), passed) in rises.iter().zip(&ends[..changed]) {
                    let sums = &mut books[clone as usize][1];
                    *sums = [sums[0] + rise[0] * (total - passed), sums[1] + rise[1] * (total - passed)];
                }
            }
            watch.as_mut().map_or(Ok(()), |watch| watch(jumps))
        };
        interval.from = start;
        let jumps = mutate_in_rounds(&self.kernel, interval, Some(&mut book));
        interval.from = from;
        for (curve, books) in curves.iter().zip(books.chunks_exact(count.max(1))) {
            let value = curve.at(phase_of(end, self.period));
            for (clone, [weights, sums]) in books.iter().enumerate() {
                interval.log_factors[clone] += sums[0];
                interval.observables[clone] += sums[1];
                interval.potentials[clone] += weights[0] * value;
            }
        }
        jumps
    }
}

impl<M: Drive> Encoding for Driven<M> {
    fn name(&self) -> &'static str {
        self.kernel.name()
    }

    fn words(&self) -> usize {
        self.kernel.words()
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        self.kernel.load(values, state)
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        self.kernel.pack(packing, states, rows);
    }

    fn cost(&self) -> f64 {
        1.5 * self.kernel.cost() + 12.0 * self.kernel.curves().len() as f64
    }
}

impl<M: Drive> Kernel for Driven<M> {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        let (mut local, phase) = (self.kernel.local(state), phase_of(time, self.period));
        for (place, curve) in self.kernel.curves().iter().enumerate() {
            let ([potential, state_term], value) = (self.kernel.weights(state, place), curve.at(phase));
            local.potential += potential * value;
            local.state_term += state_term * value;
        }
        local
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        self.follow(interval, None)
    }

    fn numbers_moves(&self) -> bool {
        self.kernel.numbers_its_moves()
    }

    fn mutate_watched(&self, interval: &mut Interval, watch: Watch) -> Result<u64> {
        self.follow(interval, Some(watch))
    }

    fn stay(&self, state: &mut [u64], [now, until]: [f64; 2], stream: &mut Stream) -> Result<Stay> {
        let (local, start, curves) = (self.kernel.local(state), phase_of(now, self.period), self.kernel.curves());
        let weights: smallvec::SmallVec<[_; 8]> =
            (0..curves.len()).map(|own| self.kernel.weights(state, own)).collect();
        let (mut wait, mut increment, mut targets) = (0.0, None, [0.0; BLOCK]);
        for turn in 1.. {
            stop::check_at(turn)?;
            wait += stream.sample::<f64, _>(Exp1) / local.rate;
            if now + wait >= until {
                break;
            }
            targets[0] = local.rate * unit(stream.random());
            let (stride, times, moves) = (state.len(), &[wait], &mut [0]);
            let round = &mut Round {
                states: state,
                stride,
                clones: &[0],
                targets: &targets,
                stream,
                from: start,
                times,
                moves,
            };
            self.kernel.jump_all(Cpu::PLAIN, round, |_, own, _| increment = (M::jumps_made(own) > 0).then_some(own))?;
            if increment.is_some() {
                break;
            }
        }
        let wait = if increment.is_some() { wait } else { until - now };
        let mut stay = Stay::of(local, [now, (now + wait).min(until)], increment);
        for (curve, [potential, term]) in curves.iter().zip(weights).filter(|_| wait.is_finite()) {
            let integral = curve.integral_to(start + wait) - curve.integral(start);
            stay.log_factor += potential * integral;
            stay.observable += term * integral;
        }
        Ok(stay)
    }
}
