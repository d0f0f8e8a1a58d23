//! `guide = "auto"`: learns a guide from pilot populations, and decides by counted work whether it pays.

use super::descent::{Descent, Proven, Warm};
use super::eigenvector::{affordable_states, eigenvector_guide};
use super::features::pair_features_of;
use super::gain::{Prices, guided_noise, unguided_noise};
use super::pilot::{CLONES, Origin, Pilot, PilotPlan};
use super::planned::PlannedRun;
use super::stored::{Fitted, Function, Guide};
use super::subject::Subject;
use super::survey::Features;
use super::terms::{LONGEST_WAVE, continue_tail};
use crate::error::Result;
use crate::kernels::guided::choose::{Acts, Guidable};
use rand::Rng;

/// The smallest fit may take this many budgets, since a guide nearly always repays it many times.
const MOST_OVERDRAFT: f64 = 10.0;

/// The short-range part goes into the jumps if that takes at most this share of the work.
const CLEAR_GAIN: f64 = 0.8;

/// Nominal nanoseconds that the fit in a scout's phase may always take.
const ORDERED_BUDGET: f64 = 1.5e8;

/// A fit to a few states is tried again if it leaves more than this share of Var V.
const ASTRAY: f64 = 0.5;

/// Past this budget, in nominal nanoseconds, a guide without clusters is fitted first.
const DEAR_RUN: f64 = 1e8;

const FAILED: &str = "the fitted guide failed in a pilot run";
const UNSETTLED: &str = "the state does not settle under the guide; Λ may be infinite at this k";

impl Guide {
    fn unused(pilot: &Pilot, reason: &str) -> Self {
        Self { variance_before: Some(pilot.variance), reason: Some(reason.into()), ..Self::default() }
    }
}

pub struct Learner<'a> {
    pub subject: &'a Subject,
    pub planned: &'a PlannedRun<'a>,
    pub tilted: &'a Guidable,
    pub plan: PilotPlan<'a>,
}

impl Learner<'_> {
    /// The guide for the phase of the unguided pilot `first`. One that a scout found is fitted from nothing, since the
    /// next k and a shorter ring might not have it. A guide that was fitted to a few states has one of them as its `start`.
    pub fn choose(&self, first: &Pilot, is_scout: bool) -> Result<Guide> {
        let (subject, budget) = (self.subject, self.planned.budget(self.price(first)));
        // Clones in an ordered phase hardly jump, so that a run costs little, while its guide is as hard to fit.
        let budget = if is_scout { budget.max(ORDERED_BUDGET) } else { budget };
        if subject.given(self.planned.k).is_some() {
            return self.place_formula(first);
        }
        if first.noise * self.planned.time < 1e-12 {
            return Ok(Guide::unused(first, "the potential is constant"));
        }
        let Some(features) = subject.features() else {
            let listed = eigenvector_guide(subject, self.planned.k, affordable_states(subject, 2.0 * budget)).ok();
            let whole = |_: &_| subject.space(usize::MAX).is_ok_and(|space| space.at_cap.is_empty());
            let none = || Guide::unused(first, "no family of guides suits this model");
            return Ok(listed.filter(whole).map_or_else(none, |(guide, _)| guide));
        };
        let (labels, caps) = (features.labels(), features.caps(&first.states));
        let zero = Fitted { coefficients: vec![0.0; labels.len()], labels, caps, nearby: None };
        let transitions = features.survey(self.planned.k, &zero, &[&first.states[0]])?[0].transitions;
        let warm = (!is_scout).then(|| self.warm_start(&zero)).flatten();
        if warm.is_none() && Descent::least_cost(features, zero.labels.len(), transitions) > MOST_OVERDRAFT * budget {
            return Ok(Guide::unused(first, "the run is too short to repay a fit"));
        }
        let pairs =
            (!is_scout && budget > DEAR_RUN).then(|| self.of_pairs(features, first, warm.as_ref(), budget)).flatten();
        let warm = match pairs {
            Some((proven, true)) => return Ok(self.judge(features, first, false, proven)),
            Some((proven, false)) => Some(Warm { fitted: proven.fitted, is_final: false }),
            None => warm,
        };
        let fit =
            |warm: Option<Warm>, pilot: u64| self.fit(features, (first, is_scout), (zero.clone(), warm), pilot, budget);
        let mut proven = fit(warm, 6);
        // Among the few states of an ordered phase a fit can go astray by chance, and a second one is cheap.
        let is_astray = |own: &Proven| own.flow.is_narrow && own.flow.variance > ASTRAY * first.variance;
        if proven.as_ref().is_some_and(is_astray) {
            proven = proven.into_iter().chain(fit(None, 16)).min_by(|a, b| a.flow.variance.total_cmp(&b.flow.variance));
        }
        let latest = proven.as_ref().map_or(first, |proven| &proven.pilot).clone();
        let guide =
            proven.map_or_else(|| Guide::unused(first, FAILED), |proven| self.judge(features, first, is_scout, proven));
        Ok(self.or_summed_over_shifts(guide, (first, &latest), budget))
    }

    /// A guide without clusters, in the terms of `features`, and whether the clusters would cost more than they gain.
    fn of_pairs(
        &self,
        features: &dyn Features,
        first: &Pilot,
        warm: Option<&Warm>,
        budget: f64,
    ) -> Option<(Proven, bool)> {
        let pairs = pair_features_of(&self.subject.model)?;
        let (zero, labels) = (Fitted::default().relabelled(pairs.labels()), features.labels());
        let warm = warm.map(|warm| (warm.fitted.relabelled(pairs.labels()), &warm.fitted));
        // The next k has shown that clusters pay.
        if warm.as_ref().is_some_and(|(own, whole)| own.relabelled(labels.clone()) != **whole) {
            return None;
        }
        let warm = warm.map(|(fitted, _)| Warm { fitted, is_final: false });
        let proven =
            self.fit(&*pairs, (first, false), (zero, warm), 17, 0.5 * budget).filter(|own| !own.flow.is_narrow)?;
        let gain = self.descent(features, (first, false), 18).gain_over(&proven);
        Some((Proven { fitted: proven.fitted.relabelled(labels), ..proven }, gain.is_some_and(|gain| gain < 1.0)))
    }

    fn descent<'a>(
        &'a self,
        features: &'a dyn Features,
        (first, is_anchored): (&'a Pilot, bool),
        pilot: u64,
    ) -> Descent<'a> {
        let key = self.planned.stream(pilot).random();
        Descent { features, tilted: self.tilted, plan: self.plan, first, is_anchored, key, spent: 0.0 }
    }

    /// A descent from the `first` pilot, which may be anchored, on the stream of this `pilot`. It may spend `budget`, or more if the guided run is dear.
    pub fn fit(
        &self,
        features: &dyn Features,
        first: (&Pilot, bool),
        (start, warm): (Fitted, Option<Warm>),
        pilot: u64,
        budget: f64,
    ) -> Option<Proven> {
        let of_guided = |Proven { prices, flow, pilot, .. }: &Proven| {
            budget.max(self.planned.budget(prices.best(flow.roughness, flow.wait, pilot.pace, false).1))
        };
        // A guide that misbehaves in a pilot is no fault of the run, which can do without.
        self.descent(features, first, pilot).run(start, warm, &of_guided).ok().flatten()
    }

    pub fn price(&self, pilot: &Pilot) -> f64 {
        self.planned.price(pilot.pace, self.tilted.plain.cost())
    }

    /// The guide of a short ring of the same kind, or else that of the next k.
    fn warm_start(&self, zero: &Fitted) -> Option<Warm> {
        let warm =
            |fitted: Fitted, is_final: bool| Warm { fitted: Fitted { caps: zero.caps.clone(), ..fitted }, is_final };
        if let Some(fitted) = self.of_a_short_ring(zero) {
            return Some(warm(fitted, true));
        }
        let (nearer, Guide { function: Function::Fitted(fitted), start: None, .. }) = self.planned.neighbour? else {
            return None;
        };
        let factor = Some(self.planned.k / nearer).filter(|factor| (0.5..=2.0).contains(factor))?;
        Some(warm(fitted.scaled(factor).relabelled(zero.labels.clone()), false))
    }

    fn of_a_short_ring(&self, zero: &Fitted) -> Option<Fitted> {
        let sites = Some(self.subject.model.width()).filter(|&sites| sites > 2 * LONGEST_WAVE)?;
        let short = Subject::new(self.subject.model.shrunk(LONGEST_WAVE)?);
        let clones = 0.3 * self.planned.clones * (sites / LONGEST_WAVE) as f64;
        let planned = PlannedRun { has_burn_in: false, neighbour: None, clones, ..*self.planned };
        let tilted = Guidable::new(short.model.clone(), planned.k, true).ok()?;
        let longest = PilotPlan::pace_and_longest(&*short.model, &*tilted.plain).ok()?.1;
        let plan = PilotPlan { model: &*short.model, duration: self.plan.duration.max(0.25 * longest), ..self.plan };
        let first =
            plan.run_pilot(&*tilted.plain, planned.k, Origin::InitialLaw, planned.stream(7), f64::INFINITY).ok()?;
        let guide = Learner { subject: &short, planned: &planned, tilted: &tilted, plan }.choose(&first, false).ok()?;
        let Function::Fitted(fitted) = guide.function else { return None };
        let mut fitted = fitted.relabelled(zero.labels.clone());
        continue_tail(&mut fitted, sites);
        Some(fitted)
    }

    pub fn judge(
        &self,
        features: &dyn Features,
        first: &Pilot,
        is_scout: bool,
        Proven { mut fitted, pilot, flow, prices }: Proven,
    ) -> Guide {
        let memory = first.noise / (2.0 * first.variance);
        let is_ordered = is_scout || flow.is_narrow;
        let mut whole = prices.best(flow.roughness, flow.wait, pilot.pace, is_ordered);
        let split = features.nearby(self.planned.k, &fitted, &pilot.states[pilot.states.len() - CLONES..]);
        fitted.nearby = split.map(|split| split.0);
        if let Some((_, left)) = split
            && let Ok(kernel) = features.kernel(self.tilted, &fitted, Acts::Both)
        {
            let (acts, price, factor) =
                Prices { plain_jump: kernel.cost(), ..prices }.best(left, flow.wait, pilot.pace, is_ordered);
            if acts == Acts::Weights && price * factor < CLEAR_GAIN * whole.1 * whole.2 {
                whole = (Acts::Both, price, factor);
            }
        }
        let (acts, price, factor) = whole;
        let without = unguided_noise(&flow, memory) * self.price(first);
        let with = guided_noise(&flow, memory) * factor * (price + 2000.0 / self.planned.time);
        let reason = if features.unbounded().into_iter().any(|place| pilot.runs_away(place)) {
            Some(UNSETTLED.into())
        } else {
            (without < with).then(|| format!("it would be only {:.2} times as efficient", without / with))
        };
        Guide {
            function: Function::Fitted(fitted),
            used: reason.is_none(),
            acts,
            variance_before: Some(first.variance),
            variance_after: Some(flow.variance),
            reason,
            least_scgf: Some(first.least_growth()),
            price: Some(price),
            start: pilot.states.last().filter(|_| flow.is_narrow).cloned(),
            ..Guide::default()
        }
    }

    /// The user's own guide is always used. Only where it acts is chosen.
    fn place_formula(&self, first: &Pilot) -> Result<Guide> {
        let under = |acts: Acts| Guide { function: Function::Given, used: true, acts, ..Guide::default() };
        let (k, guided) = (self.planned.k, self.subject.kernel(self.planned.k, &under(Acts::Jumps))?);
        let weighted = self.subject.kernel(k, &under(Acts::Weights))?;
        let plan = self.plan.spaced(0.5 * first.spacing, 8);
        let pilot = plan.run_pilot(&*weighted, k, Origin::After(first), self.planned.stream(6), f64::INFINITY)?;
        let wait = self.subject.transitions_of(&pilot.states[0]) / pilot.pace;
        let acts = Prices::of(&*weighted, &*guided).best(pilot.noise, Some(wait), pilot.pace, false).0;
        Ok(Guide { variance_before: Some(first.variance), variance_after: Some(pilot.variance), ..under(acts) })
    }
}
