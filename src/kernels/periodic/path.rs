//! One clone's path under periodic rates, with no time step.
//!
//! Each transition is proposed at the largest rate that it has in a period, and accepted with the ratio of its present
//! rate to that (thinning). A unit's share of ∫V and ∫f is a difference of its curves' integrals, which is booked
//! only when the unit changes.

use super::cache::{Cache, Subject};
use crate::error::{Error, Result};
use crate::kernels::kernel::Stay;
use crate::model::phase_of;
use crate::numeric::random::{Stream, unit};
use crate::periodic::Curve;
use crate::stop;
use crate::tilt::Local;
use rand::Rng;
use rand_distr::Exp1;

/// The share of a period to which the time is found at which f carries A past a level.
const SHORTEST_APPROACH: f64 = 1e-9;

/// A time as whole periods and the rest.
#[derive(Clone, Copy, PartialEq)]
struct Moment {
    cycles: f64,
    phase: f64,
}

impl Moment {
    #[inline(always)]
    fn later(self, wait: f64, period: f64) -> Self {
        let phase = self.phase + wait;
        if phase < period {
            return Self { phase, ..self };
        }
        let cycles = (phase / period).floor();
        Self { cycles: self.cycles + cycles, phase: (phase - cycles * period).max(0.0) }
    }
}

/// A path is followed from `phase` for `duration`, or until A has grown by more than `headroom`.
pub struct Stretch {
    pub phase: f64,
    pub duration: f64,
    pub headroom: f64,
}

/// What a stretch of a path adds up to.
#[derive(Default)]
pub struct Sums {
    /// ∫V.
    pub log_factor: f64,
    /// The growth of A.
    pub observable: f64,
    pub jumps: u64,
}

/// The working memory of one thread.
pub struct Path {
    cache: Cache,
    /// Each unit's entry in the cache.
    entries: Vec<u32>,
    /// A binary sum tree of the units' bounds, with the root at 1 and the units in the second half.
    bounds: Vec<f64>,
    /// For each curve, the last moment at which its integral was wanted, and that integral.
    integrals: Vec<(Moment, f64)>,
    /// For each curve, its weights in V and f, summed over units; and the curves that have any, in the order met.
    weights: Vec<Option<[f64; 2]>>,
    weighted: Vec<usize>,
    stale: Vec<u32>,
}

impl Path {
    pub fn new(subject: &Subject) -> Self {
        let (units, (integrals, weights, weighted, stale)) = (subject.reads.len(), Default::default());
        let (entries, bounds) = (vec![0; units], vec![0.0; 2 * units.next_power_of_two()]);
        Self { cache: Cache::new(subject.period), entries, bounds, integrals, weights, weighted, stale }
    }

    /// Takes up the state with these values.
    pub fn enter(&mut self, subject: &Subject, values: &[f64]) -> Result<()> {
        if self.cache.is_full() {
            self.integrals.clear();
        }
        self.cache.find_all(subject, values, &mut self.entries)?;
        let leaves = self.bounds.len() / 2;
        for (bound, &entry) in self.bounds[leaves..].iter_mut().zip(&self.entries) {
            *bound = self.cache.entries[entry as usize].bound;
        }
        (1..leaves).rev().for_each(|node| self.bounds[node] = self.bounds[2 * node] + self.bounds[2 * node + 1]);
        Ok(())
    }

    /// Sums the weights of each curve over the units, so that it is evaluated once for all.
    fn gather(&mut self) {
        self.weighted.drain(..).for_each(|curve| self.weights[curve] = None);
        self.weights.resize(self.weights.len().max(self.cache.curves.list.len()), None);
        for share in self.entries.iter().flat_map(|&entry| &self.cache.entries[entry as usize].shares) {
            let [potential, state_term] = self.weights[share.curve].get_or_insert_with(|| {
                self.weighted.push(share.curve);
                [0.0; 2]
            });
            (*potential, *state_term) = (*potential + share.potential, *state_term + share.state_term);
        }
    }

    /// V and f, or their integrals, from a number for each gathered curve.
    fn combine(&self, of_curve: impl Fn(&Curve) -> f64) -> [f64; 2] {
        self.weighted.iter().fold([0.0; 2], |sums, &curve| {
            let (weights, value) = (self.weights[curve].unwrap_or_default(), of_curve(&self.cache.curves.list[curve]));
            [sums[0] + weights[0] * value, sums[1] + weights[1] * value]
        })
    }

    /// Of the state that was entered. Its rate is that of proposals.
    pub fn local(&mut self, phase: f64) -> Local {
        self.gather();
        let [potential, state_term] = self.combine(|curve| curve.at(phase));
        Local { rate: self.bounds[1], potential, state_term }
    }

    /// Adds `sign` times the integrals of all units up to `now`.
    fn book_all(&mut self, now: Moment, sign: f64, sums: &mut Sums) {
        self.gather();
        let [potential, state_term] = self.combine(|curve| now.cycles * curve.total + curve.integral(now.phase));
        sums.log_factor += sign * potential;
        sums.observable += sign * state_term;
    }

    /// The same for one entry.
    #[inline(always)]
    fn book(&mut self, entry: u32, now: Moment, sign: f64, sums: &mut Sums) {
        for share in &self.cache.entries[entry as usize].shares {
            if share.curve >= self.integrals.len() {
                self.integrals.resize(share.curve + 1, (Moment { cycles: -1.0, phase: 0.0 }, 0.0));
            }
            let (known, curve) = (&mut self.integrals[share.curve], &self.cache.curves.list[share.curve]);
            if known.0 != now {
                *known = (now, now.cycles * curve.total + curve.integral(now.phase));
            }
            sums.log_factor += sign * share.potential * known.1;
            sums.observable += sign * share.state_term * known.1;
        }
    }

    /// Makes the transition that `target`, uniform below the sum of the bounds, falls on, if accepted. Returns g.
    #[inline(always)]
    fn propose(&mut self, subject: &Subject, values: &mut [f64], mut target: f64, phase: f64) -> Result<Option<f64>> {
        let (leaves, mut node) = (self.bounds.len() / 2, 1);
        while node < leaves {
            let left = self.bounds[2 * node];
            let is_right = target >= left;
            target -= f64::from(u8::from(is_right)) * left;
            node = 2 * node + usize::from(is_right);
        }
        let Some(&entry) = self.entries.get(node - leaves) else { return Ok(None) };
        for own in &self.cache.entries[entry as usize].moves {
            if target >= own.bound {
                target -= own.bound;
                continue;
            }
            if target >= own.rate.weight * self.cache.curves.list[own.rate.curve].at(phase) {
                break;
            }
            self.stale.clear();
            for &(place, amount) in &own.amounts {
                values[place] += amount;
                if values[place] > subject.largest {
                    return Err(Error::run(format!(
                        "the count at index {place} passes {:e}, an explosion",
                        subject.largest
                    )));
                }
                let earlier = self.stale.len().min(16);
                for &unit in &subject.dependents[place] {
                    if !self.stale[..earlier].contains(&unit) {
                        self.stale.push(unit);
                    }
                }
            }
            return Ok(Some(own.increment.at(&[phase])));
        }
        Ok(None)
    }

    /// Brings the units that a jump has changed up to date.
    #[inline(always)]
    fn refresh(&mut self, subject: &Subject, values: &[f64], now: Moment, sums: &mut Sums) -> Result<()> {
        for place in 0..self.stale.len() {
            let unit = self.stale[place] as usize;
            let new = self.cache.find(subject, values, unit)?;
            let old = std::mem::replace(&mut self.entries[unit], new);
            self.book(old, now, 1.0, sums);
            self.book(new, now, -1.0, sums);
            let (mut node, mut sum) = (self.bounds.len() / 2 + unit, self.cache.entries[new as usize].bound);
            if self.bounds[node] != sum {
                while node > 1 {
                    self.bounds[node] = sum;
                    (node, sum) = (node / 2, sum + self.bounds[node ^ 1]);
                }
                self.bounds[1] = sum;
            }
        }
        if self.cache.is_full() { self.enter(subject, values) } else { Ok(()) }
    }

    /// A time in which f cannot carry A past `headroom`, infinite if there is no f; `None` if A has passed it.
    fn safe_time(&mut self, now: Moment, headroom: f64, sums: &Sums) -> Option<f64> {
        let mut settled = Sums { ..*sums };
        self.book_all(now, 1.0, &mut settled);
        let speed =
            |&curve: &usize| self.weights[curve].unwrap_or_default()[1].abs() * self.cache.curves.list[curve].bound;
        let fastest = self.weighted.iter().map(speed).fold(0.0, |sum, own| sum + own);
        let least = SHORTEST_APPROACH * self.cache.curves.period;
        (settled.observable <= headroom)
            .then(|| ((headroom - settled.observable).max(f64::MIN_POSITIVE) / fastest).max(least))
    }

    /// See [`crate::kernels::Kernel::stay`].
    pub fn stay(
        &mut self,
        subject: &Subject,
        values: &mut [f64],
        [from, until]: [f64; 2],
        stream: &mut Stream,
    ) -> Result<Stay> {
        let (phase, duration, mut increment) = (phase_of(from, subject.period), until - from, None);
        let (mut sums, start, mut waited) = (Sums::default(), Moment { cycles: 0.0, phase }, 0.0);
        self.enter(subject, values)?;
        self.book_all(start, -1.0, &mut sums);
        for turn in 0.. {
            stop::check_at(turn)?;
            waited += stream.sample::<f64, _>(Exp1) / (self.bounds[1] + 0.0);
            if waited >= duration {
                waited = duration;
                break;
            }
            let (target, now) = (self.bounds[1] * unit(stream.random()), start.later(waited, subject.period));
            increment = self.propose(subject, values, target, now.phase)?;
            if increment.is_some() {
                break;
            }
        }
        // The entries are still those of the state that was left.
        if waited.is_finite() {
            self.book_all(start.later(waited, subject.period), 1.0, &mut sums);
        }
        let end = if increment.is_some() { from + waited } else { until };
        Ok(Stay { end, log_factor: sums.log_factor, observable: sums.observable, increment })
    }

    /// Moves a state on. Returns the sums, and V at the end.
    pub fn follow(
        &mut self,
        subject: &Subject,
        values: &mut [f64],
        Stretch { phase, duration, headroom }: Stretch,
        stream: &mut Stream,
    ) -> Result<(Sums, f64)> {
        let (mut sums, mut now, mut left) = (Sums::default(), Moment { cycles: 0.0, phase }, duration);
        let mut end = now.later(duration, subject.period);
        self.enter(subject, values)?;
        self.book_all(now, -1.0, &mut sums);
        for turn in 0.. {
            stop::check_at(turn)?;
            let mut limit = left;
            if headroom.is_finite() {
                let Some(safe) = self.safe_time(now, headroom, &sums) else {
                    end = now;
                    break;
                };
                limit = limit.min(safe);
                // A clone that can never cross counts for nothing.
                if safe.is_infinite() && self.bounds[1] == 0.0 {
                    sums.log_factor = f64::NEG_INFINITY;
                }
            }
            let wait = if self.bounds[1] > 0.0 { stream.sample::<f64, _>(Exp1) / self.bounds[1] } else { limit };
            if wait >= limit {
                if limit == left {
                    break;
                }
                (now, left) = (now.later(limit, subject.period), left - limit);
                continue;
            }
            (now, left) = (now.later(wait, subject.period), left - wait);
            if let Some(increment) = self.propose(subject, values, self.bounds[1] * unit(stream.random()), now.phase)? {
                (sums.observable, sums.jumps) = (sums.observable + increment, sums.jumps + 1);
                self.refresh(subject, values, now, &mut sums)?;
            }
        }
        self.book_all(end, 1.0, &mut sums);
        let phase = phase_of(phase + duration, subject.period);
        Ok((sums, self.combine(|curve| curve.at(phase))[0]))
    }
}
