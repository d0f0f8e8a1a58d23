//! Passes along the chain with an ever finer truncation, and the error that they leave.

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
/// So many states cost next to nothing, and passes creep with fewer. Without symmetry such light ones bring false
/// eigenvalues.
const FEWEST: usize = 6;
/// Without symmetry: the time of the flow in a step, in the shortest waits. It lengthens where passes creep.
const FLOW: f64 = 3.0;
/// See [`Cut::mixing`]. More of it suits driven chains, and less of it long ones.
const MIXINGS: [f64; 3] = [0.3, 0.03, 1.0];
/// Passes have broken down once one changes Λ by so many times the least error so far.
const BREAKDOWN: f64 = 100.0;
/// See [`Cut::foresight`]. Two sites alone cannot set off a rule that changes more.
const FORESIGHT: f64 = 1e-3;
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
    flow: f64,
    breakdowns: usize,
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
            flow: 0.25 * FLOW,
            breakdowns: 0,
            scale: windows.largest_rate().max(1e-100),
            sites: windows.sites,
            work: 0.0,
        }
    }

    /// Other vectors, to be refined from as far as this one has come.
    pub(super) fn beside(&self, sweeper: Sweeper) -> Self {
        Self { sweeper: Some(sweeper), passes: Vec::new(), alike: 0, work: 0.0, ..*self }
    }

    /// For a sum of phases, whose shares change only over the time that it takes to pass between them.
    pub(super) fn patient(self) -> Self {
        Self { products: PRODUCTS[1], flow: f64::INFINITY, ..self }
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

    /// What truncation loses. A state that it has dropped for good shows in no gain.
    fn loss(&self) -> f64 {
        self.gain().max(self.threshold * self.scale)
    }

    /// Whether its last pass has done more harm than good.
    pub(super) fn is_breaking_down(&self) -> bool {
        !self.is_a_bound() && matches!(&self.passes[..], [.., before, last] if last.gain > 2.0 * before.gain)
    }

    /// An estimate of the distance from the eigenvalue.
    pub fn error(&self) -> f64 {
        2.0 * self.loss() + self.drift()
    }

    /// False if it is of no more use.
    pub(super) fn pass(&mut self, most: usize) -> bool {
        let Some(mut sweeper) = self.sweeper.take() else { return false };
        let foresight = if sweeper.operator.range > 2 { FORESIGHT } else { 0.0 };
        let (fewest, time) = if sweeper.is_one_sided() { (FEWEST, f64::INFINITY) } else { (1, self.flow / self.scale) };
        let cut =
            Cut { threshold: self.threshold, states: [fewest, most], foresight, mixing: MIXINGS[self.breakdowns] };
        let effort = Effort { products: self.products, floor: 0.01 * self.scale * self.threshold.sqrt(), time };
        let Some(mut pass) = sweeper.pass(&cut, &effort) else { return false };
        // Where h is right Λ is right whatever μ is, and the other way round. Means need both.
        if !sweeper.is_one_sided() {
            pass.gain = pass.gain.max(self.scale * pass.turning);
        }
        self.passes.push(pass);
        (self.sweeper, self.work, self.alike) = (Some(sweeper), self.work + pass.work, self.alike + 1);
        self.flow = self.flow.max(FLOW.min(2.0 * self.flow));
        if self.is_slow() {
            self.products = (self.products + 4).min(PRODUCTS[1]);
            self.flow *= if self.change(0) > 0.5 * self.gain() { 1.3 } else { 1.0 };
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
    ///
    /// Without symmetry a truncated generator can have false eigenvalues above Λ, and passes that find one break down. They
    /// then go back to the best so far, and pair the bases of h and μ in another way.
    pub(super) fn refine(&mut self, goal: &Goal) -> bool {
        let mut best: Option<Self> = None;
        loop {
            let tolerance = (goal.tolerance)(self.bond_dimension(), self.work).max(self.rounding());
            if self.error() <= tolerance {
                return true;
            }
            let is_spent = self.work > goal.most_work || self.passes.len() >= MOST_PASSES || crate::stop::is_asked();
            if is_spent || !self.tighten(tolerance) {
                break;
            }
            if !self.is_a_bound() && best.as_ref().is_none_or(|best| self.error() < best.error()) {
                best = Some(self.clone());
            }
            let is_sound = self.pass(goal.bond_dimension);
            match best.as_ref().filter(|best| !is_sound || self.gain() > BREAKDOWN * best.error()) {
                Some(best) if self.breakdowns + 1 < MIXINGS.len() => {
                    *self =
                        Self { work: self.work, breakdowns: self.breakdowns + 1, flow: 0.25 * FLOW, ..best.clone() };
                }
                None if is_sound => (goal.progress)(self.error()),
                _ => break,
            }
        }
        if let Some(best) = best.filter(|best| self.sweeper.is_none() || best.error() < self.error()) {
            *self = Self { work: self.work, ..best };
        }
        false
    }

    /// Lowers the threshold once truncation is what holds the passes back. False if that is so and it cannot.
    fn tighten(&mut self, tolerance: f64) -> bool {
        let explained = self.threshold * self.scale * self.sites as f64;
        let is_limited = self.change(0) < 0.5 * self.loss() && 4.0 * self.loss() > tolerance;
        if self.passes.last().is_some_and(|pass| pass.is_capped) || self.threshold <= THRESHOLDS[1] {
            return !(is_limited && self.is_slow() && self.drift() < 0.5 * self.gain());
        }
        // Passes also creep in a basis that drops more than they gain.
        let for_creeping = 0.03 * self.gain() / explained;
        if is_limited && self.gain() < 1e4 * explained || self.is_slow() && for_creeping < 0.3 {
            let factor = if is_limited { 0.15 * tolerance / self.loss() } else { for_creeping };
            (self.threshold, self.alike) = ((self.threshold * factor.clamp(0.01, 0.3)).max(THRESHOLDS[1]), 0);
        }
        true
    }

    /// `None` if the last pass was cut short.
    pub fn eigenvectors(&mut self) -> Option<Eigenvectors> {
        let mut sweeper = self.sweeper.take()?;
        sweeper.eigenvectors().inspect(|_| self.sweeper = Some(sweeper))
    }
}
