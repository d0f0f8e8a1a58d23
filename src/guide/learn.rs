//! `guide = "auto"`: learns a guide from pilot populations, and decides by counted work whether it pays.

use super::descent::{Descent, Standing, Tested, Warm};
use super::eigenvector::{affordable_states, eigenvector_guide};

use super::gain::{Prices, guided_noise, unguided_noise};
use super::pilot::{CLONES, Origin, Pilot, PilotPlan};
use super::planned::PlannedRun;
use super::stored::{Fitted, Form, Function, Guide};
use super::subject::Subject;
use super::survey::Features;
use super::terms::{LONGEST_WAVE, continue_tail};
use crate::error::Result;
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::{Duty, PLAIN};
use rand::Rng;

/// The smallest fit may take this many budgets, since a guide nearly always repays it many times.
pub(super) const MOST_OVERDRAFT: f64 = 10.0;

/// The short-range part goes into the jumps if that takes at most this share of the work.
const CLEAR_GAIN: f64 = 0.8;

/// Nominal nanoseconds that the fit in an ordered phase may always take.
pub(super) const ORDERED_BUDGET: f64 = 1.5e8;

/// Past this budget, in nominal nanoseconds, a guide without clusters is fitted first.
const DEAR_RUN: f64 = 1e8;

const FAILED: &str = "the fitted guide failed in a pilot run";
const UNSETTLED: &str = "the state does not settle under the guide; Λ may be infinite at this k";

impl Guide {
    fn unused(pilot: &Pilot, reason: &str) -> Self {
        Self { variance_before: Some(pilot.variance), reason: Some(reason.into()), ..Self::default() }
    }
}

/// A guide, and the last pilot under it.
#[derive(Clone)]
pub struct Learned {
    pub guide: Guide,
    pub pilot: Pilot,
    /// Whether it was fitted to a few states, and so may hold clones that start elsewhere in a slower one.
    pub is_narrow: bool,
}

impl Learned {
    pub fn as_it_is(guide: Guide, pilot: &Pilot) -> Self {
        Self { guide, pilot: pilot.thinned(8), is_narrow: false }
    }
}

#[derive(Clone, Copy)]
pub struct Learner<'a> {
    pub subject: &'a Subject,
    pub planned: &'a PlannedRun<'a>,
    pub tilted: &'a Guidable,
    pub plan: PilotPlan<'a>,
}

impl Learner<'_> {
    /// The guide for the phase of the unguided pilot `first`. One that a scout found is fitted from nothing, since the
    /// next k and a shorter ring might not have it.
    pub fn choose(&self, first: &Pilot, is_scout: bool) -> Result<Learned> {
        let (subject, budget) = (self.subject, self.planned.budget(self.price(first), first.noise));
        // Clones in an ordered phase hardly jump, so that a run costs little, while its guide is as hard to fit.
        let budget = if is_scout { budget.max(ORDERED_BUDGET) } else { budget };
        let unfitted = |guide: Guide| Ok(Learned::as_it_is(guide, first));
        if subject.given(self.planned.k).is_some() {
            return unfitted(self.place_formula(first)?);
        }
        if first.noise * self.planned.time < 1e-12 {
            return unfitted(Guide::unused(first, "the potential is constant"));
        }
        let Some(features) = &subject.features(&Form::Full) else {
            let listed = eigenvector_guide(subject, self.planned.k, affordable_states(subject, 2.0 * budget)).ok();
            let whole = |_: &_| subject.space(usize::MAX).is_ok_and(|space| space.at_cap.is_empty());
            let none = || Guide::unused(first, "no family of guides suits this model");
            let usual = Learned::as_it_is(listed.filter(whole).map_or_else(none, |(guide, _)| guide), first);
            return Ok(self.or_summed_over_shifts(usual, first, budget));
        };
        let features = &**features;
        let (labels, caps) = (features.labels(), features.caps(&first.states));
        let zero = Fitted { coefficients: vec![0.0; labels.len()], labels, caps, ..Fitted::default() };
        let transitions = features.survey(self.planned.k, &zero, &[&first.states[0]])?[0].transitions;
        let warm = (!is_scout).then(|| self.warm_start(features, &zero)).flatten();
        if warm.is_none() && Descent::least_cost(features, zero.labels.len(), transitions) > MOST_OVERDRAFT * budget {
            return unfitted(Guide::unused(first, "the run is too short to repay a fit"));
        }
        let pairs =
            (!is_scout && budget > DEAR_RUN).then(|| self.of_pairs(features, first, warm.as_ref(), budget)).flatten();
        let warm = match pairs {
            Some((tested, true)) => return Ok(self.judge(features, first, false, tested)),
            Some((tested, false)) => Some(Warm { fitted: tested.fitted, standing: Standing::Guess }),
            None => warm,
        };
        let tested = self.fit(self.descent(features, (first, is_scout), 6), (zero, warm), budget);
        let failed = || Learned::as_it_is(Guide::unused(first, FAILED), first);
        let learned = tested.map_or_else(failed, |tested| self.judge(features, first, is_scout, tested));
        Ok(self.or_summed_over_shifts(learned, first, budget))
    }

    /// A guide without clusters, in the terms of `features`, and whether the clusters would cost more than they gain.
    fn of_pairs(
        &self,
        features: &dyn Features,
        first: &Pilot,
        warm: Option<&Warm>,
        budget: f64,
    ) -> Option<(Tested, bool)> {
        let pairs = self.subject.features(&Form::Pairs)?;
        let (zero, labels) = (Fitted::default().relabelled(pairs.labels()), features.labels());
        let warm = warm.map(|warm| (warm.fitted.relabelled(pairs.labels()), &warm.fitted));
        // The next k has shown that clusters pay.
        if warm.as_ref().is_some_and(|(own, whole)| own.relabelled(labels.clone()) != **whole) {
            return None;
        }
        let warm = warm.map(|(fitted, _)| Warm { fitted, standing: Standing::Guess });
        let tested = self
            .fit(self.descent(&*pairs, (first, false), 17), (zero, warm), 0.5 * budget)
            .filter(|own| !own.flow.is_narrow)?;
        let Tested { prices, flow, pilot, .. } = &tested;
        let (_, price, factor) = prices.best(flow.roughness, flow.wait, pilot.pace, false);
        let needed =
            self.planned.work_for_target(price * (factor * guided_noise(flow, 0.0)).max(pilot.measured_noise()));
        let is_enough = needed.is_some_and(|work| work < Descent::least_cost(features, labels.len(), flow.transitions));
        let gain = if is_enough { Some(0.0) } else { self.descent(features, (first, false), 18).gain_over(&tested) };
        Some((Tested { fitted: tested.fitted.relabelled(labels), ..tested }, gain.is_some_and(|gain| gain < 1.0)))
    }

    /// From the `first` pilot, which may be anchored, on the stream of this `pilot`.
    pub(super) fn descent<'a>(
        &'a self,
        features: &'a dyn Features,
        (first, is_anchored): (&'a Pilot, bool),
        pilot: u64,
    ) -> Descent<'a> {
        let key = self.planned.stream(pilot).random();
        Descent {
            features,
            tilted: self.tilted,
            plan: self.plan,
            first,
            is_anchored,
            must_steer: false,
            key,
            spent: 0.0,
            most: f64::INFINITY,
        }
    }

    /// It may spend `budget`, or more if the guided run is dear.
    pub(super) fn fit(
        &self,
        mut descent: Descent,
        (start, warm): (Fitted, Option<Warm>),
        budget: f64,
    ) -> Option<Tested> {
        let of_guided = |Tested { prices, flow, pilot, .. }: &Tested| {
            budget.max(self.planned.budget(prices.best(flow.roughness, flow.wait, pilot.pace, false).1, 1.0))
        };
        // A guide that misbehaves in a pilot is no fault of the run, which can do without.
        descent.run(start, warm, &of_guided).ok().flatten()
    }

    pub fn price(&self, pilot: &Pilot) -> f64 {
        self.planned.price(pilot.pace, self.tilted.plain.cost())
    }

    /// The guide that the family works out, or that of a short ring of the same kind, or else that of the next k.
    fn warm_start(&self, features: &dyn Features, zero: &Fitted) -> Option<Warm> {
        let warm = |fitted: Fitted, standing| Warm { fitted: Fitted { caps: zero.caps.clone(), ..fitted }, standing };
        if let Some(fitted) = features.solved(self.planned.k) {
            return Some(warm(fitted, Standing::Solved));
        }
        if let Some(fitted) = self.of_a_short_ring(zero) {
            return Some(warm(fitted, Standing::Final));
        }
        let (nearer, Guide { function: Function::Fitted(fitted), .. }) = self.planned.neighbour? else {
            return None;
        };
        let factor = Some(self.planned.k / nearer).filter(|factor| (0.5..=2.0).contains(factor))?;
        Some(warm(
            Fitted { form: Form::Full, ..fitted.scaled(factor).relabelled(zero.labels.clone()) },
            Standing::Guess,
        ))
    }

    fn of_a_short_ring(&self, zero: &Fitted) -> Option<Fitted> {
        let sites = Some(self.subject.model.width()).filter(|&sites| sites > 2 * LONGEST_WAVE)?;
        let short = Subject::new(self.subject.model.shrunk(LONGEST_WAVE)?);
        let clones = 0.3 * self.planned.work(1.0, 1.0) / self.planned.time * (sites / LONGEST_WAVE) as f64;
        let planned = PlannedRun { target: None, neighbour: None, clones, ..*self.planned };
        let tilted = Guidable::new(short.model.clone(), planned.k, Duty::Intervals).ok()?;
        let longest = PilotPlan::pace_and_longest(&*short.model, &*tilted.plain).ok()?.1;
        let plan = PilotPlan { model: &*short.model, duration: self.plan.duration.max(0.25 * longest), ..self.plan };
        let first =
            plan.run_pilot(&*tilted.plain, planned.k, Origin::InitialLaw, planned.stream(7), f64::INFINITY).ok()?;
        let guide =
            Learner { subject: &short, planned: &planned, tilted: &tilted, plan }.choose(&first, false).ok()?.guide;
        let Function::Fitted(fitted) = guide.function else { return None };
        let mut fitted = fitted.relabelled(zero.labels.clone());
        continue_tail(&mut fitted, sites);
        Some(fitted)
    }

    pub(super) fn judge(
        &self,
        features: &dyn Features,
        first: &Pilot,
        is_scout: bool,
        Tested { mut fitted, pilot, flow, prices }: Tested,
    ) -> Learned {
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
        let guide = Guide {
            function: Function::Fitted(fitted),
            used: reason.is_none(),
            acts,
            variance_before: Some(first.variance),
            variance_after: Some(flow.variance),
            reason,
            price: Some(price),
            cap: None,
            step: None,
        };
        Learned { guide, pilot, is_narrow: flow.is_narrow }
    }

    /// The user's own guide is always used. Only where it acts is chosen.
    fn place_formula(&self, first: &Pilot) -> Result<Guide> {
        let under = |acts: Acts| Guide { function: Function::Given, used: true, acts, ..Guide::default() };
        let (k, guided) = (self.planned.k, self.subject.kernel(self.planned.k, &under(Acts::Jumps))?);
        // Only where every guided jump lists all transitions can the weights be the cheaper place.
        let weighted =
            self.subject.kernel(k, &under(if guided.name() == PLAIN { Acts::Weights } else { Acts::Jumps }))?;
        let plan = self.plan.spaced(0.5 * first.spacing, 8);
        let pilot = plan.run_pilot(&*weighted, k, Origin::After(first), self.planned.stream(6), f64::INFINITY)?;
        let wait = self.subject.transitions_of(&pilot.states[0]) / pilot.pace;
        let acts = Prices::of(&*weighted, &*guided).best(pilot.noise, Some(wait), pilot.pace, false).0;
        Ok(Guide { variance_before: Some(first.variance), variance_after: Some(pilot.variance), ..under(acts) })
    }
}
