//! Single states that stand out, found along the model's own moves, so that the initial law can reach each of them.
//!
//! Staying in a state x proves Λ ≥ k·f(x) − escape rate(x). A climb takes any move that has a rate, however small, and
//! so crosses barriers that no clone would.

use super::budget::Budget;
use crate::model::{JumpModel, Model, Transition};
use crate::numeric::math::exp;
use crate::numeric::random::{Stream, unit};
use rand::Rng;
use smallvec::SmallVec;
use std::collections::BTreeSet;

/// Nominal nanoseconds to list one unit, and for each of its transitions.
pub const LISTING_COST: (f64, f64) = (25.0, 15.0);
/// Phases of a period that a climb averages over, and that a bound does.
const PHASES: (usize, usize) = (4, 512);
/// Steps of an annealing: some, and so many more for each value.
const STEPS: (f64, f64) = (300.0, 100.0);
/// The steps for so many values are taken whatever the budget.
const FREE_VALUES: usize = 1024;

type Changes = SmallVec<[(usize, f64); 4]>;

/// What a climb makes large.
#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    /// The growth of a path that stays.
    Stay,
    /// The potential V.
    Potential,
    /// The escape rate, which leads as far from a frozen state as can be.
    Escape,
}

#[derive(Clone, Copy)]
pub struct Landscape<'a> {
    pub model: &'a dyn Model,
    pub jumps: &'a dyn JumpModel,
    pub k: f64,
    pub budget: &'a Budget,
}

/// Makes the changes, and returns those that undo them.
pub fn apply(values: &mut [f64], changes: &[(usize, f64)]) -> Changes {
    let mut undoing: Changes =
        changes.iter().map(|&(place, new)| (place, std::mem::replace(&mut values[place], new))).collect();
    undoing.reverse();
    undoing
}

impl Landscape<'_> {
    fn times(&self, phases: usize) -> impl ExactSizeIterator<Item = f64> + use<> {
        let (period, count) = self.model.period().map_or((0.0, 1), |period| (period, phases));
        (0..count).map(move |phase| period * (phase as f64 + 0.5) / count as f64)
    }

    /// A unit's f. One that has a fault is NaN, so that no climb goes there.
    fn list(&self, values: &[f64], unit: usize, time: f64, mut visit: impl FnMut(Transition)) -> f64 {
        let mut work = LISTING_COST.0;
        let term = self.jumps.transitions(values, unit, time, &mut |own| {
            work += LISTING_COST.1;
            visit(own);
        });
        self.budget.spend(work);
        term.unwrap_or(f64::NAN)
    }

    /// A unit's share of the aim, and whether it has any move.
    fn share(&self, aim: Aim, values: &[f64], unit: usize, times: impl ExactSizeIterator<Item = f64>) -> (f64, bool) {
        let (mut sum, mut can_move, count) = (0.0, false, times.len() as f64);
        for time in times {
            let term = self.list(values, unit, time, |own| {
                let stays = own.changes.iter().all(|&(place, new)| values[place] == new);
                can_move |= !stays;
                sum += own.rate
                    * match aim {
                        Aim::Escape => 1.0,
                        Aim::Stay if !stays => -1.0,
                        _ => exp((self.k * own.increment).min(200.0)) - 1.0,
                    };
            });
            sum += term * if aim == Aim::Escape { 0.0 } else { self.k };
        }
        (sum / count, can_move)
    }

    pub fn height(&self, aim: Aim, values: &[f64]) -> f64 {
        let total: f64 =
            (0..self.jumps.units()).map(|unit| self.share(aim, values, unit, self.times(PHASES.0)).0).sum();
        if total.is_nan() { f64::NEG_INFINITY } else { total }
    }

    /// What staying in a state proves under periodic rates: the mean over the period, less what the midpoint rule may miss.
    pub fn periodic_bound(&self, values: &[f64]) -> f64 {
        let at = |time: f64| {
            (0..self.jumps.units()).map(|unit| self.share(Aim::Stay, values, unit, [time].into_iter()).0).sum()
        };
        let all: Vec<f64> = self.times(PHASES.1).map(at).collect();
        let variation: f64 = all.iter().zip(all.iter().cycle().skip(1)).map(|(own, next)| (own - next).abs()).sum();
        (all.iter().sum::<f64>() - variation) / all.len() as f64
    }

    fn moves(&self, values: &[f64], unit: usize) -> SmallVec<[Changes; 4]> {
        let mut found = SmallVec::new();
        self.times(PHASES.0).for_each(|time| _ = self.list(values, unit, time, |own| found.push(own.changes.into())));
        found
    }

    /// Takes at most so many moves that add to Σ weight(place)·value, always at the first place that has one, or at the
    /// last. Under a kinetic constraint only such an order clears a lattice: a site must go before the one that frees it.
    fn sweep(&self, from: &[f64], weight: impl Fn(usize) -> f64, from_last: bool, most: usize) -> Vec<f64> {
        let rank_of = |changes: &Changes| {
            changes.iter().map(|&(place, _)| if from_last { from.len() - place } else { place + 1 }).min()
        };
        // Each unit waits at the rank of its first move, or at the front if that is not known.
        let mut open = BTreeSet::from_iter((0..self.jumps.units()).map(|unit| (None, unit)));
        let (mut values, mut made) = (from.to_vec(), 0);
        while let Some((rank, unit)) = open.pop_first().filter(|_| made < most && crate::stop::check().is_ok()) {
            let gain = |changes: &Changes| {
                changes.iter().map(|&(place, new)| weight(place) * (new - values[place])).sum::<f64>()
            };
            match self.moves(&values, unit).into_iter().filter(|changes| gain(changes) > 0.0).min_by_key(rank_of) {
                Some(changes) if rank_of(&changes) == rank => {
                    apply(&mut values, &changes);
                    changes
                        .iter()
                        .for_each(|own| self.jumps.dependents(own.0, &mut |unit| _ = open.insert((None, unit))));
                    open.insert((None, unit));
                    made += 1;
                }
                Some(changes) => _ = open.insert((rank_of(&changes), unit)),
                None => {}
            }
        }
        values
    }

    /// The start, and the most ordered states: those that the initial law can give, the fullest, the emptiest, and those
    /// with everything piled up at one end. Their work grows only as the size, so they are found whatever the budget.
    pub fn landmarks(&self) -> Vec<Vec<f64>> {
        let (start, most) = (self.model.some_start(), 8 * self.jumps.units() + 200);
        let mut found = self.model.ordered_starts();
        found.retain(|state| self.jumps.log_start_weight(state).is_finite());
        let full = self.sweep(&start, |_| 1.0, false, most);
        for from in [&start, &full] {
            found.extend([false, true].map(|from_last| self.sweep(from, |_| -1.0, from_last, most)));
        }
        if found.iter().all(|state| state.iter().sum::<f64>() == full.iter().sum::<f64>())
            && self.model.ordered_starts().is_empty()
        {
            let most = most.max((1e-3 * self.budget.left()) as usize);
            found.extend([1.0, -1.0].map(|sense| self.sweep(&start, |place| sense * place as f64, sense > 0.0, most)));
        }
        found.extend([full, start]);
        found.into_iter().fold(Vec::new(), |mut distinct, state| {
            distinct.extend((!distinct.contains(&state)).then_some(state));
            distinct
        })
    }

    /// The highest of `states`, or a higher one that annealing finds from there with this `share` of the budget.
    pub fn summit(&self, aim: Aim, states: &[Vec<f64>], share: f64, stream: &mut Stream) -> Vec<f64> {
        let heights = states.iter().map(|state| (self.height(aim, state), state.clone()));
        let mut best = heights.reduce(|best, own| if own.0 > best.0 { own } else { best }).unwrap_or_default();
        // A cool run mends an ordered state, and a hot one forgets it.
        for warmth in [0.25, 1.0] {
            self.anneal(aim, &mut best, warmth, 0.5 * share * self.budget.left(), stream);
        }
        best.1
    }

    fn anneal(&self, aim: Aim, best: &mut (f64, Vec<f64>), warmth: f64, work: f64, stream: &mut Stream) {
        let (mut height, mut values, before) = (best.0, best.1.clone(), self.budget.left());
        let share = |values: &[f64], unit: usize| self.share(aim, values, unit, self.times(PHASES.0));
        let mut shares: Vec<(f64, bool)> = (0..self.jumps.units()).map(|unit| share(&values, unit)).collect();
        // A frozen state has moves in only a few of its units.
        let mut movable: indexmap::IndexSet<usize> = (0..shares.len()).filter(|&unit| shares[unit].1).collect();
        // With no budget left, nothing else would end it.
        let size = if work > 0.0 { values.len() } else { values.len().min(FREE_VALUES) };
        let (steps, mut roughness, mut kept_at) = (STEPS.0 + STEPS.1 * size as f64, 0.0, 0);
        for step in 1.. {
            let done = (step as f64 / steps).max((before - self.budget.left()) / work);
            let is_last = done >= 1.0 || movable.is_empty();
            // A copy of a large state takes as long as many steps.
            if height > best.0 + 1e-9 * height.abs() && (is_last || 64 * (step - kept_at) >= values.len()) {
                (*best, kept_at) = ((height, values.clone()), step);
            }
            if is_last {
                return;
            }
            let moves = self.moves(&values, movable[stream.random_range(0..movable.len())]);
            let Some(changes) = moves.get(stream.random_range(0..moves.len().max(1))) else { continue };
            let (undoing, mut units) = (apply(&mut values, changes), SmallVec::<[usize; 32]>::new());
            changes.iter().for_each(|change| self.jumps.dependents(change.0, &mut |unit| units.push(unit)));
            units.sort_unstable();
            units.dedup();
            let new: SmallVec<[(f64, bool); 32]> = units.iter().map(|&unit| share(&values, unit)).collect();
            let rise: f64 = units.iter().zip(&new).map(|(&unit, new)| new.0 - shares[unit].0).sum();
            roughness += if rise.is_finite() { (rise.abs() - roughness) / step as f64 } else { 0.0 };
            if rise.is_finite()
                && (rise >= 0.0 || unit(stream.random()) < exp(rise / (warmth * roughness * (1.0 - done).powi(2))))
            {
                height += rise;
                for (&unit, &new) in units.iter().zip(&new) {
                    if std::mem::replace(&mut shares[unit], new).1 != new.1 {
                        _ = movable.swap_remove(&unit) || movable.insert(unit);
                    }
                }
            } else {
                apply(&mut values, &undoing);
            }
        }
    }

    /// About the most that the phase around a `state` may reach. A move that can be undone adds a few times what it
    /// would add if there were only these two states. No move adds more than its whole tilted rate.
    pub fn ceiling(&self, state: &[f64]) -> f64 {
        const HIGHER_ORDERS: f64 = 3.0;
        let (mut values, mut total) = (state.to_vec(), self.height(Aim::Stay, state));
        let tilted = |own: &Transition| own.rate * exp((self.k * own.increment).min(200.0));
        if self.model.period().is_some() {
            return self.height(Aim::Potential, state);
        }
        for unit in 0..self.jumps.units() {
            let mut moves: Vec<(Changes, f64)> = Vec::new();
            self.list(state, unit, 0.0, |own| moves.push((own.changes.into(), tilted(&own))));
            for (changes, out) in moves {
                let (undoing, mut units, mut back) = (apply(&mut values, &changes), BTreeSet::new(), 0.0);
                changes.iter().for_each(|change| self.jumps.dependents(change.0, &mut |unit| _ = units.insert(unit)));
                let stay = |values: &[f64], unit: usize| self.share(Aim::Stay, values, unit, self.times(1)).0;
                let half_gap = 0.5 * units.iter().map(|&unit| stay(state, unit) - stay(&values, unit)).sum::<f64>();
                for &unit in &units {
                    let undoes = |own: &Transition| {
                        own.changes.len() == undoing.len() && own.changes.iter().all(|one| undoing.contains(one))
                    };
                    self.list(&values, unit, 0.0, |own| back += if undoes(&own) { tilted(&own) } else { 0.0 });
                }
                total += if back > 0.0 {
                    out.min(HIGHER_ORDERS * (half_gap.hypot((out * back).sqrt()) - half_gap))
                } else {
                    out
                };
                apply(&mut values, &undoing);
            }
        }
        total
    }
}
