//! A batch of paths followed until A_t first exceeds a level.
//!
//! The clones move in rounds of one jump or step. A clone that crosses leaves with its likelihood ratio; the others
//! go on, and in a cloned population are resampled among themselves.

use super::rounds::go_on;
use super::tally::Batch;
use super::tilt::{Point, Route, Sampler};
use crate::control::Control;
use crate::engine::{Clones, Dynamics, Population};
use crate::error::Result;
use crate::exact::solve;
use crate::expr::Expr;
use crate::kernels::{Interval, Noise};
use crate::model::{Clock, phase_of};
use crate::numeric::math::{BLOCK, exp, largest, log_sum_exp, minus_log};
use crate::numeric::random::{Stream, unit};
use crate::numeric::resample::Systematic;
use rand::Rng;

/// The batch ends when its living clones could add no more than this share, in the log.
const NEGLIGIBLE: f64 = -14.0;
/// Nominal nanoseconds of one batch after which the clones that are left are given up.
const MOST_WORK: f64 = 1e9;

/// The log of Lundberg's bound, P ≤ e^{−k·level} · h(x₀)/min h, with h the right eigenvector at k.
///
/// It holds where Λ(k) ≤ 0, since e^{kA_t}·h(X_t) is then a supermartingale. `root` lies near the positive root of Λ.
/// There is no bound where h is unknown, or is 0 somewhere.
pub fn log_bound(sampler: &Sampler, root: Point, level: f64) -> Option<f64> {
    if root.k <= 0.0 {
        return Some(0.0);
    }
    // The search may have ended just past the root.
    let past = if root.scgf > 0.0 { 2.0 * root.scgf / root.slope } else { 0.0 };
    let k = ((root.k - past) * (1.0 - 1e-8)).max(0.0);
    let log_ratio = if matches!(sampler.route, Route::TiltedLaw) {
        0.0
    } else {
        let space = sampler.space.as_ref()?;
        let solution = solve(&space.graph, k).ok().filter(|found| found.scgf <= 0.0 && found.vectors_converged)?;
        largest(&solution.log_right[..space.starts]) - solution.log_right.iter().copied().fold(f64::INFINITY, f64::min)
    };
    log_ratio.is_finite().then(|| (log_ratio - k * level).min(0.0))
}

struct FirstPassage<'a> {
    dynamics: &'a Dynamics<'a>,
    level: f64,
    /// Of a round; `None` where that is one jump of each clone.
    duration: Option<f64>,
    /// The first `alive` have not crossed.
    clones: Clones,
    alive: usize,
    noise: Noise,
    /// For a diffusion, the variance that A gains in unit time.
    spread: Option<&'a Expr>,
    /// Which of the clones have passed the level within their last step, and come back.
    returned: Vec<bool>,
}

impl FirstPassage<'_> {
    /// Moves one clone to its next jump, or to the level if f carries it there first. False if it can do neither.
    fn jump(&mut self, clone: usize) -> Result<bool> {
        let (Clones { states, words, observables, log_weights, .. }, stream) =
            (&mut self.clones, &mut self.noise.stream);
        let (state, observable) = (&mut states[clone * *words..][..*words], &mut observables[clone]);
        let local = self.dynamics.kernel.local_at(state, 0.0);
        let wait = minus_log(unit(stream.random())) / local.rate;
        if local.state_term > 0.0 && *observable + local.state_term * wait > self.level {
            log_weights[clone] += local.potential * (self.level - *observable) / local.state_term;
            *observable = self.level.next_up();
            return Ok(true);
        }
        if local.rate <= 0.0 {
            return Ok(false);
        }
        // Where A stands still the wait can be averaged out of the weight.
        let averaged = local.state_term == 0.0 && local.potential < local.rate;
        log_weights[clone] +=
            if averaged { -libm::log1p(-local.potential / local.rate) } else { local.potential * wait };
        *observable += local.state_term * wait
            + self.dynamics.kernel.jump_once(state, local.rate * unit(stream.random()), stream)?.0;
        Ok(true)
    }

    fn round(&mut self, done: f64, control: &Control) -> Result<()> {
        let Some(duration) = self.duration else {
            for clone in 0..self.alive {
                go_on(control)?;
                if !self.jump(clone)? {
                    self.clones.log_weights[clone] = f64::NEG_INFINITY;
                }
            }
            return Ok(());
        };
        let (mut log_factors, mut potentials, words) = ([0.0; BLOCK], [0.0; BLOCK], self.clones.words);
        for start in (0..self.alive).step_by(BLOCK) {
            go_on(control)?;
            let end = self.alive.min(start + BLOCK);
            let mut interval = Interval {
                from: done * duration,
                duration,
                states: &mut self.clones.states[start * words..end * words],
                observables: &mut self.clones.observables[start..end],
                log_factors: &mut log_factors[..end - start],
                potentials: &mut potentials[..end - start],
                noise: &mut self.noise,
            };
            let before = Vec::from_iter(self.spread.iter().flat_map(|_| interval.observables.to_vec()));
            self.dynamics.kernel.mutate_to_level(&mut interval, self.level)?;
            // The chance is that of a Brownian bridge, which no tilt changes.
            for (clone, (before, spread)) in (start..end).zip(before.into_iter().zip(self.spread.iter().cycle())) {
                let (state, time) = (self.clones.state(clone), (done + 1.0) * duration);
                let shown = self.dynamics.model.period().map_or(time, |period| phase_of(time, period));
                let variance =
                    duration * spread.reading(&|slot| state.get(slot).map_or(shown, |&bits| f64::from_bits(bits)));
                let exponent = 2.0 * (self.level - before) * (self.level - self.clones.observables[clone]) / variance;
                self.returned[clone] = exponent < 36.0 && unit(self.noise.stream.random()) < exp(-exponent);
            }
            self.clones.log_weights[start..end]
                .iter_mut()
                .zip(log_factors)
                .for_each(|(log_weight, log_factor)| *log_weight += log_factor);
        }
        Ok(())
    }

    /// Systematic resampling of the living, if their weights have grown uneven.
    fn resample(&mut self) {
        let logs = &self.clones.log_weights[..self.alive];
        let (top, count) = (largest(logs), self.alive as f64);
        let weights: Vec<f64> = logs.iter().map(|log| exp(log - top)).collect();
        let total: f64 = weights.iter().sum();
        if total * total
            >= self.dynamics.scheme.resample_below * count * weights.iter().map(|weight| weight * weight).sum::<f64>()
        {
            return;
        }
        let resampling = Systematic::new(unit(self.noise.stream.random()), self.alive);
        let (vacant, donors) = resampling.vacancies_and_donors(&weights, count / total);
        donors.into_iter().zip(vacant).for_each(|(from, to)| self.clones.copy(from as usize, to as usize));
        self.clones.log_weights[..self.alive].fill(top + libm::log(total / count));
    }
}

pub fn batch(
    dynamics: &Dynamics,
    count: usize,
    (level, spread): (f64, Option<&Expr>),
    mut stream: Stream,
    control: &Control,
) -> Result<Batch> {
    let noise = Noise::new(&[stream.random()]);
    let clones = Population::start(dynamics, count, stream)?.clones;
    let duration = match dynamics.model.clock() {
        Clock::Discrete => Some(1.0),
        Clock::Stepped(step) => Some(step),
        // Under periodic rates the clones keep a common time, and make about one jump in a round.
        Clock::Jumps => {
            dynamics.model.period().map(|period| period.min(1.0 / dynamics.kernel.local_at(clones.state(0), 0.0).rate))
        }
    };
    let mut passage =
        FirstPassage { dynamics, level, duration, clones, alive: count, noise, spread, returned: vec![false; count] };
    let (mut logs, mut jumps, mut rounds) = (Vec::new(), 0.0, 0u64);
    let log_unresolved = loop {
        passage.round(rounds as f64, control)?;
        (rounds, jumps) = (rounds + 1, jumps + passage.alive as f64);
        // A stuck clone keeps its place for resampling to refill, as long as there is a clone to copy.
        let moving =
            |clone: usize| passage.clones.observables[clone] <= level && passage.clones.log_weights[clone].is_finite();
        let refilled = dynamics.scheme.resample_below > 0.0 && (0..passage.alive).any(moving);
        for clone in (0..passage.alive).rev() {
            let (observable, clones) = (passage.clones.observables[clone], &mut passage.clones);
            if observable > level
                || std::mem::take(&mut passage.returned[clone])
                || clones.log_weights[clone] == f64::NEG_INFINITY && !refilled
            {
                logs.push(clones.full_log_weight(dynamics.kernel, clone) - dynamics.k * observable);
                passage.alive -= 1;
                clones.copy(passage.alive, clone);
                clones.log_weights[clone] = clones.log_weights[passage.alive];
            }
        }
        if passage.alive > 0 && dynamics.scheme.resample_below > 0.0 {
            passage.resample();
        }
        if passage.alive == 0 || rounds % 64 == 0 {
            // A clone's chance of crossing later is at most about e^{−k·(level − A)}, and its own ratio has e^{−kA}.
            let living: Vec<f64> =
                (0..passage.alive).map(|clone| passage.clones.full_log_weight(dynamics.kernel, clone)).collect();
            let bound = log_sum_exp(&living) - dynamics.k * level;
            let reference = if logs.iter().any(|log| log.is_finite()) {
                log_sum_exp(&logs)
            } else {
                5.0 * NEGLIGIBLE - dynamics.k * level
            };
            if bound <= reference + NEGLIGIBLE
                || jumps * (dynamics.kernel.cost() + 20.0) > MOST_WORK && rounds > 100_000
            {
                break bound - libm::log(count as f64);
            }
        }
    };
    logs.resize(count, f64::NEG_INFINITY);
    Ok(Batch { logs, log_moment: 0.0, log_unresolved, jumps })
}
