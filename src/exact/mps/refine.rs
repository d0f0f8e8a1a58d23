//! Passes along the chain with an ever finer truncation, and the error that they leave.

use super::knob;
use super::krylov::Effort;
use super::operator::Operator;
use super::sweep::{Pass, Sweeper};
use super::truncate::Cut;
use crate::model::lattice::windows::Windows;
use crate::numeric::mps::Eigenvectors;
use std::sync::Arc;

/// The least weight of a state that is kept: at first, and at last, where rounding takes over.
const THRESHOLDS: [f64; 2] = [1e-5, 1e-15];
/// Products with the generator in a step: at first, and at most where passes creep.
const PRODUCTS: [usize; 2] = [8, 48];
/// The time of a flow: the shortest, the first and the longest.
const FLOWS: [f64; 3] = [0.05, 1.0, 1e6];
/// A pass has done harm if its steps have changed Λ this many times as much as those of the last.
const HARM: f64 = 5.0;
/// See [`Cut::foresight`]. Two sites alone cannot set off a rule that changes more.
const FORESIGHT: f64 = 1e-2;
const MOST_PASSES: usize = 400;

/// When to stop.
pub struct Goal<'a> {
    /// The error that is enough, at a bond dimension and after so many nominal nanoseconds.
    pub tolerance: &'a (dyn Fn(usize, f64) -> f64 + Sync),
    pub bond_dimension: usize,
    pub most_work: f64,
    /// Hears the error after each pass.
    pub progress: &'a (dyn Fn(f64) + Sync),
}

/// One solution on its way.
#[derive(Clone)]
pub struct Refinement {
    /// `None` once a pass has failed or was cut short.
    sweeper: Option<Sweeper>,
    passes: Vec<Pass>,
    threshold: f64,
    /// The passes since the threshold last fell.
    alike: usize,
    products: usize,
    /// The time of the flow in each step, in units of the shortest wait, and the longest that has not done harm.
    flow: f64,
    longest_flow: f64,
    mixing: f64,
    sites: usize,
    /// The largest rate, as a unit.
    scale: f64,
    pub work: f64,
}

impl Refinement {
    pub(super) fn new(sweeper: Option<Sweeper>, windows: &Windows) -> Self {
        Self {
            sweeper,
            passes: Vec::new(),
            threshold: THRESHOLDS[0],
            alike: 0,
            products: PRODUCTS[0],
            flow: knob("F0", FLOWS[1]),
            longest_flow: knob("F1", FLOWS[2]),
            mixing: knob("ETA", Cut::FINEST.mixing),
            scale: windows.largest_rate().max(1e-100),
            sites: windows.sites,
            work: 0.0,
        }
    }

    /// Other vectors, to be refined from as far as this one has come.
    pub(super) fn beside(&self, sweeper: Sweeper) -> Self {
        Self { sweeper: Some(sweeper), passes: Vec::new(), alike: 0, work: 0.0, ..*self }
    }

    /// The same vectors as the start for another operator in their gauge.
    pub(super) fn under(&self, operator: impl FnOnce(&Operator) -> Option<Operator>) -> Option<Self> {
        let sweeper = self.sweeper.as_ref()?;
        Some(self.beside(sweeper.under(Arc::new(operator(&sweeper.operator)?))))
    }

    pub fn scgf(&self) -> Option<f64> {
        self.passes.last().map(|pass| pass.scgf)
    }

    pub fn bond_dimension(&self) -> usize {
        self.passes.last().map_or(1, |pass| pass.bond_dimension)
    }

    /// Whether Λ is at least [`Self::scgf`], by the variational principle.
    pub fn is_a_bound(&self) -> bool {
        self.sweeper.as_ref().is_some_and(Sweeper::is_one_sided)
    }

    /// What it surely reaches.
    pub(super) fn floor(&self) -> f64 {
        self.scgf().map_or(f64::NEG_INFINITY, |scgf| scgf - if self.is_a_bound() { 0.0 } else { 2.0 * self.gain() })
    }

    pub(super) fn gain(&self) -> f64 {
        self.passes.last().map_or(f64::INFINITY, |pass| pass.gain)
    }

    /// How far Λ moved in the pass that lies so many `back`.
    pub(super) fn change(&self, back: usize) -> f64 {
        self.passes.windows(2).rev().nth(back).map_or(f64::INFINITY, |own| (own[1].scgf - own[0].scgf).abs())
    }

    /// How far further passes may still move it, if its changes go on shrinking as they last did.
    fn drift(&self) -> f64 {
        let ratio = (self.change(0) / self.change(1)).min(0.95);
        self.change(0) * if self.alike > 2 { ratio / (1.0 - ratio) } else { 0.0 }.max(3.0)
    }

    /// An estimate of the distance from the eigenvalue.
    pub fn error(&self) -> f64 {
        2.0 * self.gain() + self.drift()
    }

    /// False if it is of no more use.
    ///
    /// Without symmetry a truncated generator can have false eigenvalues above Λ, which a long flow would find. So the flow
    /// lengthens while passes do well, and a pass that does harm is made again with a shorter one.
    pub(super) fn pass(&mut self, most: usize) -> bool {
        let Some(mut sweeper) = self.sweeper.take() else { return false };
        let foresight = if sweeper.operator.range > 2 { knob("FS3", FORESIGHT) } else { 0.0 };
        let floor = 0.01 * self.scale * self.threshold.sqrt();
        let pass = loop {
            let is_safe = sweeper.is_one_sided() || self.flow <= FLOWS[0] || self.passes.is_empty();
            let time = if sweeper.is_one_sided() { f64::INFINITY } else { self.flow / self.scale };
            let (before, cut) = (
                (!is_safe).then(|| sweeper.clone()),
                Cut { threshold: self.threshold, most, foresight, mixing: self.mixing },
            );
            let pass = sweeper.pass(&cut, &Effort { products: self.products, floor, time });
            self.work += pass.map_or(0.0, |pass| pass.work);
            match (pass, before) {
                (Some(pass), before)
                    if before.is_none() || pass.gain <= knob("HARM", HARM) * self.gain() + self.rounding() =>
                {
                    break pass;
                }
                (_, Some(before)) if crate::stop::check().is_ok() => {
                    sweeper = before;
                    (self.flow, self.longest_flow) = (self.flow / 4.0, self.flow / 2.0);
                    self.mixing = (self.mixing * knob("MIXUP", 3.0)).min(1.0);
                    if knob("TRACE", 0.0) > 0.0 {
                        eprintln!("again {:?}", pass.map(|own| own.gain));
                    }
                }
                _ => return false,
            }
        };
        if pass.gain < self.gain() {
            self.flow = (knob("GROW", 2.0) * self.flow).min(self.longest_flow);
        }
        self.passes.push(pass);
        (self.sweeper, self.alike) = (Some(sweeper), self.alike + 1);
        if knob("TRACE", 0.0) > 0.0 {
            eprintln!(
                "{:3} t={:.0e} m={:2} T={:.1} chi={:3} E={:.12} gain={:.1e} d={:.1e} err={:.1e} work={:.3}",
                self.passes.len(),
                self.threshold,
                self.products,
                self.flow,
                pass.bond_dimension,
                pass.scgf,
                pass.gain,
                self.change(0),
                self.error(),
                self.work * 1e-9
            );
        }
        if self.is_slow() {
            self.products = (self.products + 4).min(knob("K1", PRODUCTS[1] as f64) as usize);
        }
        true
    }

    /// Whether the last pass has hardly got further than the one before it.
    fn is_slow(&self) -> bool {
        self.alike > 2 && matches!(&self.passes[..], [.., before, last] if last.gain > 0.5 * before.gain)
    }

    fn rounding(&self) -> f64 {
        2e-14 * self.sites as f64 * self.scale.max(self.scgf().unwrap_or(0.0).abs())
    }

    /// Goes on to its goal, or as far as it can. True if it got there.
    pub(super) fn refine(&mut self, goal: &Goal) -> bool {
        loop {
            let tolerance = (goal.tolerance)(self.bond_dimension(), self.work).max(self.rounding());
            if self.error() <= tolerance {
                return true;
            }
            let is_settled = self.change(0) < 0.5 * self.gain();
            if self.passes.last().is_some_and(|pass| pass.is_capped) || self.threshold <= THRESHOLDS[1] {
                if self.is_slow() && self.drift() < 0.2 * self.gain() && 4.0 * self.gain() > tolerance {
                    return false;
                }
            } else if is_settled && 4.0 * self.gain() > tolerance || self.is_slow() {
                // A larger basis also speeds up passes that creep, but only as far as the goal will need one.
                let needed = 0.15 * tolerance
                    / if is_settled { self.gain() } else { self.threshold * self.scale * self.sites as f64 * 10.0 };
                if is_settled || needed < 0.3 {
                    (self.threshold, self.alike) = ((self.threshold * needed.clamp(0.01, 0.3)).max(THRESHOLDS[1]), 0);
                }
            }
            let is_spent = self.work > goal.most_work || self.passes.len() >= MOST_PASSES || crate::stop::is_asked();
            if is_spent || !self.pass(goal.bond_dimension) {
                return false;
            }
            (goal.progress)(self.error());
        }
    }

    /// `None` if the last pass was cut short.
    pub fn eigenvectors(&mut self) -> Option<Eigenvectors> {
        let mut sweeper = self.sweeper.take()?;
        sweeper.eigenvectors().inspect(|_| self.sweeper = Some(sweeper))
    }
}
