//! `guide = "auto"`: learns a guide from pilot populations, and decides by counted work whether it pays.

use super::descent::{Descent, Proven};
use super::eigenvector::{affordable_states, eigenvector_guide};
use super::gain::{Prices, guided_noise, unguided_noise};
use super::phases;
use super::pilot::{Origin, Pilot, PilotPlan};
use super::stored::{Fitted, Function, Guide};
use super::subject::Subject;
use super::survey::Features;
use super::terms::{LONGEST_WAVE, continue_tail};
use crate::error::Result;
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::numeric::random::{self, Stream};
use rand::Rng;

/// The share of the run's work that learning may take.
const BUDGET_SHARE: f64 = 0.1;
/// Nominal nanoseconds that learning may always take.
const LEAST_BUDGET: f64 = 4e7;
/// The smallest fit may take this many budgets, since a guide nearly always repays it many times.
const MOST_OVERDRAFT: f64 = 10.0;

const FAILED: &str = "the fitted guide failed in a pilot run";
const UNSETTLED: &str = "the state does not settle under the guide; Λ may be infinite at this k";

/// The run that a guide is learned for.
pub struct PlannedRun<'a> {
    pub k: f64,
    pub seed: u64,
    pub time: f64,
    /// Clones times replicas.
    pub clones: f64,
    pub event_driven: bool,
    /// Whether the run forgets its start, and so may be given another.
    pub has_burn_in: bool,
    /// The guide of the next k towards 0.
    pub neighbour: Option<(f64, &'a Guide)>,
    pub stop: &'a (dyn Fn() -> bool + Sync),
}

impl PlannedRun<'_> {
    /// The stream of one pilot. No replica has such a number.
    pub(super) fn stream(&self, pilot: u64) -> Stream {
        random::stream(&[self.seed, self.k.to_bits(), u64::MAX - pilot])
    }

    /// Nominal nanoseconds for one unguided clone and unit time.
    fn price(&self, tilted: &Guidable, pilot: &Pilot) -> f64 {
        pilot.pace * (tilted.plain.cost() + if self.event_driven { 10.0 } else { 0.0 }) + 2000.0 / self.time
    }

    /// What learning may spend on a run at this price.
    fn budget(&self, price: f64) -> f64 {
        (BUDGET_SHARE * price * self.clones * self.time).max(LEAST_BUDGET)
    }
}

/// The guide depends on the model and the planned run alone. `None` if it was stopped.
pub fn learn(subject: &Subject, planned: &PlannedRun) -> Result<Option<Guide>> {
    let guide = attempt(subject, planned);
    if (planned.stop)() { Ok(None) } else { guide.map(Some) }
}

fn attempt(subject: &Subject, planned: &PlannedRun) -> Result<Guide> {
    let (k, tilted) = (planned.k, Guidable::new(subject.model.clone(), planned.k)?);
    let plain = &*tilted.plain;
    let longest = PilotPlan::longest(&*subject.model, plain)?;
    let plan = PilotPlan::new(&*subject.model, (planned.time / 6.0).min(longest), planned.stop);
    let first = plan.run_pilot(plain, k, Origin::InitialLaw, planned.stream(0), f64::INFINITY)?;
    if first.noise * planned.time < 1e-12 {
        return Ok(Guide::unused(&first, "the potential is constant"));
    }
    let may_move = planned.has_burn_in && longest.is_finite();
    let ordered = if may_move { phases::scout(&plan, plain, k, &first, planned.stream(1))? } else { None };
    let learner = Learner { subject, planned, tilted: &tilted, plan, is_ordered: ordered.is_some() };
    let mut guide = learner.choose(ordered.as_ref().map_or(&first, |ordered| &ordered.pilot))?;
    if let Some(ordered) = ordered {
        // However short the run, only a long pilot tells a trap from a slow start.
        let (long, kernel) = (PilotPlan { duration: longest, ..plan }, subject.kernel(k, &guide)?);
        let streams = [2, 3, 4, 5].map(|pilot| planned.stream(pilot));
        guide.start = ordered.is_out_of_reach(&long, &*kernel, k, streams).then_some(ordered.start);
    }
    Ok(guide)
}

impl Guide {
    fn unused(pilot: &Pilot, reason: &str) -> Self {
        Self { variance_before: Some(pilot.variance), reason: Some(reason.into()), ..Self::default() }
    }
}

struct Learner<'a> {
    subject: &'a Subject,
    planned: &'a PlannedRun<'a>,
    tilted: &'a Guidable,
    plan: PilotPlan<'a>,
    /// Whether the pilots are in an ordered phase, which a shorter ring might not have.
    is_ordered: bool,
}

impl Learner<'_> {
    fn choose(&self, first: &Pilot) -> Result<Guide> {
        let (subject, budget) = (self.subject, self.planned.budget(self.planned.price(self.tilted, first)));
        if subject.has_formula() {
            return self.place_formula(first);
        }
        let Some(features) = subject.features() else {
            let listed = eigenvector_guide(subject, self.planned.k, affordable_states(subject, 2.0 * budget)).ok();
            let whole = |_: &_| subject.space(usize::MAX).is_ok_and(|space| space.at_cap.is_empty());
            let none = || Guide::unused(first, "no family of guides suits this model");
            return Ok(listed.filter(whole).map_or_else(none, |(guide, _)| guide));
        };
        let key = self.planned.stream(6).random();
        let mut descent = Descent { features, tilted: self.tilted, plan: self.plan, first, key, spent: 0.0 };
        let (labels, caps) = (features.labels(), features.caps(&first.states));
        let zero = Fitted { coefficients: vec![0.0; labels.len()], labels, caps };
        let transitions = features.survey(self.planned.k, &zero, &[&first.states[0]])?[0].transitions;
        let warm = self.warm_start(&zero);
        if warm.is_none() && descent.least_cost(zero.labels.len(), transitions) > MOST_OVERDRAFT * budget {
            return Ok(Guide::unused(first, "the run is too short to repay a fit"));
        }
        let of_guided = |proven: &Proven| {
            let price = proven.prices.best(proven.flow.roughness, proven.flow.wait, proven.pilot.pace).1;
            budget.max(self.planned.budget(price))
        };
        // A guide that misbehaves in a pilot is no fault of the run, which can do without.
        let proven = descent.run(zero, warm, &of_guided).ok().flatten();
        Ok(proven.map_or_else(|| Guide::unused(first, FAILED), |proven| self.judge(features, first, proven)))
    }

    /// Coefficients to start from: those of the next k, or else those of a short ring of the same kind.
    fn warm_start(&self, zero: &Fitted) -> Option<Fitted> {
        let relabelled = |fitted: &Fitted| Fitted { caps: zero.caps.clone(), ..fitted.relabelled(zero.labels.clone()) };
        if let Some((nearer, Guide { function: Function::Fitted(fitted), .. })) = self.planned.neighbour
            && (0.5..=2.0).contains(&(self.planned.k / nearer))
        {
            return Some(relabelled(&fitted.scaled(self.planned.k / nearer)));
        }
        let sites = Some(self.subject.model.width()).filter(|&sites| sites > 2 * LONGEST_WAVE && !self.is_ordered)?;
        let short = Subject::new(self.subject.model.shrunk(LONGEST_WAVE)?);
        let clones = 0.3 * self.planned.clones * (sites / LONGEST_WAVE) as f64;
        let planned = PlannedRun { has_burn_in: false, neighbour: None, clones, ..*self.planned };
        let Function::Fitted(fitted) = attempt(&short, &planned).ok()?.function else { return None };
        let mut fitted = relabelled(&fitted);
        continue_tail(&mut fitted, sites);
        Some(fitted)
    }

    fn judge(&self, features: &dyn Features, first: &Pilot, Proven { fitted, pilot, flow, prices }: Proven) -> Guide {
        let memory = first.noise / (2.0 * first.variance);
        let (mut acts, price, factor) = prices.best(flow.roughness, flow.wait, pilot.pace);
        let without = unguided_noise(&flow, memory) * self.planned.price(self.tilted, first);
        let with = guided_noise(&flow, memory) * factor * (price + 2000.0 / self.planned.time);
        if std::env::var("DEV_LOG").is_ok() {
            eprintln!(
                "{acts:?} price {price:.1} factor {factor:.2} gain {:.2} noise {:.4} {:.4} pace {:.1} size {}",
                without / with,
                unguided_noise(&flow, memory),
                guided_noise(&flow, memory),
                pilot.pace,
                fitted.labels.len()
            );
        }
        if let Ok(own) = std::env::var("DEV_ACTS") {
            acts = if own == "w" { Acts::Weights } else { Acts::Jumps };
        }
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
        let acts = Prices::of(&*weighted, &*guided).best(pilot.noise, Some(wait), pilot.pace).0;
        Ok(Guide { variance_before: Some(first.variance), variance_after: Some(pilot.variance), ..under(acts) })
    }
}
