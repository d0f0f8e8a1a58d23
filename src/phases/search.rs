//! Proposes the phases that may have the highest Λ, and gives each a guide.

use super::budget::Budget;
use super::climb::{Aim, Landscape};
use super::prepared::{Growth, Prepared};
use super::race::{Candidate, ceiling_of};
use super::set::{Localised, localise};
use crate::error::Result;
use crate::guide::{CLONES, Fitted, Form, Guide, Learned, Learner, Origin, Pilot, PilotPlan};
use crate::model::Model;
use crate::numeric::random::{Stream, key, stream};
use crate::stats::{mean, variance};

/// Shares of the budget that is left: for each climb, and for the set.
const CLIMB_SHARE: f64 = 0.1;
const SET_SHARE: f64 = 0.5;
/// The set's share where its phase is known to lose. It then only gives the bound.
const LOSING_SET_SHARE: f64 = 0.02;
/// The standard errors by which an unguided pilot from another start must lead to be followed up.
const SUSPICIOUS: f64 = 3.0;
/// A pilot in a frozen phase lasts so many waits of a transition.
const FROZEN_WAITS: f64 = 40.0;

pub struct Search<'a> {
    pub learner: Learner<'a>,
    pub budget: &'a Budget,
    /// Whether the run is to have a guide. If not, a guide serves only to measure a bound, within the budget.
    pub is_guided: bool,
    /// The unguided pilot from the initial law, if there is work enough for one.
    pub first: Option<&'a Pilot>,
    pub key: u64,
}

/// The states that the search starts from.
pub struct Survey {
    landmarks: Vec<Vec<f64>>,
    pub frozen: Option<Localised>,
    /// About the most that the frozen phase may reach.
    pub ceiling: f64,
}

/// What a solver that can stick in one phase should know of the others.
pub struct Phases {
    /// A state in each phase that may lead.
    pub states: Vec<Vec<f64>>,
    /// What a set of states proves of Λ.
    pub bound: Option<f64>,
}

impl Phases {
    /// From so many nominal nanoseconds of `work`.
    pub fn of(model: &dyn Model, k: f64, work: f64) -> Self {
        let budget = &Budget::new(work);
        let Some(jumps) = model.jumps() else { return Self { states: Vec::new(), bound: None } };
        let landscape = Landscape { model, jumps, k, budget };
        let landmarks = landscape.landmarks();
        let state = landscape.summit(Aim::Stay, &landmarks, CLIMB_SHARE, &mut stream(&[]));
        Survey { landmarks, frozen: localise(landscape, &state, budget.left()), ceiling: f64::INFINITY }
            .phases(landscape)
    }
}

impl Survey {
    /// The likeliest state of the set, and the landmarks where V and the jumps are highest.
    fn phases(&self, landscape: Landscape) -> Phases {
        let highest = |aim: Aim| {
            let heights = self.landmarks.iter().map(|state| (landscape.height(aim, state), state));
            heights.reduce(|best, own| if own.0 > best.0 { own } else { best }).map(|own| own.1)
        };
        let mut states = Vec::new();
        for state in self
            .frozen
            .iter()
            .map(|set| &set.samples.states[0])
            .chain([Aim::Potential, Aim::Escape].into_iter().filter_map(highest))
        {
            states.extend((!states.contains(state)).then(|| state.clone()));
        }
        Phases { states, bound: self.frozen.as_ref().map(|set| set.bound) }
    }
}

impl Search<'_> {
    pub fn phases(&self, survey: &Survey) -> Option<Phases> {
        Some(survey.phases(self.landscape()?))
    }
    fn landscape(&self) -> Option<Landscape<'_>> {
        let model = self.learner.plan.model;
        Some(Landscape { model, jumps: model.jumps()?, k: self.learner.planned.k, budget: self.budget })
    }

    fn stream(&self, purpose: &str) -> Stream {
        stream(&[self.key, key(&Vec::from_iter(purpose.bytes().map(u64::from)))])
    }

    /// The state in which a path loses least by staying, and the set around it.
    pub fn survey(&self) -> Survey {
        let Some(landscape) = self.landscape() else {
            return Survey { landmarks: Vec::new(), frozen: None, ceiling: f64::NEG_INFINITY };
        };
        let mut landmarks = landscape.landmarks();
        landmarks.extend(self.first.and_then(|first| first.states.last().cloned()));
        let state = landscape.summit(Aim::Stay, &landmarks, CLIMB_SHARE, &mut self.stream("stay"));
        let ceiling = landscape.ceiling(&state);
        // Off a lattice a set can hold every phase, and so is worth growing in any case.
        let is_losing = self.first.is_some_and(|first| ceiling < first.growth.value)
            && self.learner.subject.model.lattice().is_some();
        let frozen =
            localise(landscape, &state, self.budget.left() * if is_losing { LOSING_SET_SHARE } else { SET_SHARE });
        Survey { landmarks, ceiling: frozen.as_ref().map_or(ceiling, |set| ceiling.max(set.bound)), frozen }
    }

    /// An unguided pilot from these states.
    fn scout(&self, plan: PilotPlan, states: &[f64], purpose: &str, first: &Pilot) -> Option<Pilot> {
        let (plan, plain) = (PilotPlan { snapshots: 8, ..plan }, &*self.learner.tilted.plain);
        let own_pace = plain.local_at(&plain.state(&states[..plan.model.width()]).ok()?, 0.0).rate;
        let usual = (first.jumps / first.duration).max(own_pace * CLONES as f64) * plan.duration;
        let most_jumps = (5.0 * usual).max(0.2 * self.budget.left() / plain.cost());
        let found = plan
            .run_pilot(plain, self.learner.planned.k, Origin::States(states), self.stream(purpose), most_jumps)
            .ok();
        self.budget.spend(plan.overhead() + plain.cost() * found.as_ref().map_or(most_jumps, |found| found.jumps));
        found
    }

    /// Every candidate that may lead. `neighbour` is what was found at a k nearby.
    pub fn candidates(&self, survey: &Survey, neighbour: Option<&Prepared>) -> Result<Vec<Candidate>> {
        let Some(first) = self.first else { return Ok(Vec::new()) };
        let mut found = self.frozen(survey, first);
        found.extend(neighbour.and_then(|neighbour| self.carried(neighbour, first)));
        let floor = found
            .iter()
            .map(|own| own.learned.pilot.least_growth())
            .fold(survey.frozen.as_ref().map_or(f64::MIN, |set| set.bound), f64::max);
        // A fit is dear, so a phase that cannot catch up gets none, unless no other phase has a guide.
        let is_held = found.iter().any(|own| !own.trails(Growth { scgf: floor, stderr: 0.0 }));
        let explains = |pilot: &Pilot| found.iter().any(|own| self.explains(own, pilot).unwrap_or(false));
        let is_open = |pilot: &Pilot| ceiling_of(pilot) >= floor && !explains(pilot);
        let guided = |pilot: &Pilot, is_scout: bool| match self.is_guided && (is_open(pilot) || !is_held) {
            true => self.learner.choose(pilot, is_scout),
            false => Ok(Learned::as_it_is(Guide::default(), pilot)),
        };
        let scouts = self.scouts(survey, first).filter(is_open).and_then(|scout| guided(&scout, true).ok());
        let mut initial = Candidate::new(guided(first, false)?, true);
        if let Some(set) = &survey.frozen {
            initial = initial.tested_on(set, &self.learner);
        }

        let found =
            [initial].into_iter().chain(found).chain(scouts.map(|learned| Candidate::new(learned, false))).collect();
        Ok(found)
    }

    /// Whether the guide of a `candidate` leaves no room for a higher phase among the states of a `pilot`. No phase grows
    /// faster than V_u on its states, under any guide.
    fn explains(&self, candidate: &Candidate, pilot: &Pilot) -> Option<bool> {
        let (Learned { guide, pilot: own, .. }, planned) = (&candidate.learned, self.learner.planned);
        let (target, kernel) =
            (planned.target?, self.learner.subject.kernel(planned.k, guide).ok().filter(|_| guide.used)?);
        let potentials = kernel.potentials_at(&mut pilot.thinned(4).states.iter()).ok()?;
        Some(mean(&potentials) + variance(&potentials).sqrt() < own.growth.value + target)
    }

    /// The unguided pilot that grows fastest from a state of high V or of many jumps, if it outgrows the `first`. Phases
    /// with many jumps need no guide to hold their clones.
    fn scouts(&self, survey: &Survey, first: &Pilot) -> Option<Pilot> {
        let (landscape, plain) = (self.landscape()?, &*self.learner.tilted.plain);
        let scout = |(aim, purpose): (Aim, &str)| {
            (self.budget.left() > 2.0 * first.jumps * plain.cost()).then_some(())?;
            let state = landscape.summit(aim, &survey.landmarks, CLIMB_SHARE, &mut self.stream(purpose));
            let found =
                self.scout(self.learner.plan, &state, purpose, first).filter(|own| own.outgrows(first, SUSPICIOUS))?;
            // A lead that is gone at a second look was only that of its start.
            self.scout(self.learner.plan, &found.last_states(), &purpose[1..], first)
                .filter(|own| own.outgrows(first, SUSPICIOUS))
        };
        [(Aim::Potential, "potential"), (Aim::Escape, "escape")]
            .into_iter()
            .filter_map(scout)
            .max_by(|a, b| a.growth.value.total_cmp(&b.growth.value))
    }

    /// The learner for a phase with few jumps, whose pilots last longer.
    fn patient(&self, first: &Pilot) -> Learner<'_> {
        let wait = self.learner.subject.transitions_of(&first.states[0]) / first.pace;
        let duration = Some(FROZEN_WAITS * wait)
            .filter(|own| own.is_finite())
            .unwrap_or(0.0)
            .clamp(first.duration, 20.0 * first.duration);
        Learner { plan: PilotPlan { duration, ..self.learner.plan }, ..self.learner }
    }

    /// The phase that the search chose at a k nearby, since its branch of Λ goes on smoothly.
    fn carried(&self, neighbour: &Prepared, first: &Pilot) -> Option<Candidate> {
        let (states, learner) =
            (neighbour.start.states.as_ref().filter(|_| !neighbour.starts_settled())?, self.patient(first));
        let unguided = self.scout(learner.plan, states, "neighbour", first)?;
        let guess =
            neighbour.guide.fitted().filter(|_| neighbour.guide.used).map(|own| Fitted { nearby: None, ..own.clone() });
        let held = guess.and_then(|guess| learner.hold(guess, states, &unguided, (key(&[self.key]), false)));
        Some(Candidate::new(held.unwrap_or_else(|| Learned::as_it_is(Guide::default(), &unguided)), false))
    }

    /// The phase of the set, without a guide and under ever richer ones, while a richer one may repay its fit.
    fn frozen(&self, survey: &Survey, first: &Pilot) -> Vec<Candidate> {
        let (learner, plain) = (self.patient(first), self.learner.tilted.plain.cost());
        let may_lead = survey.ceiling >= first.growth.value - SUSPICIOUS * first.stderr();
        let is_affordable =
            self.is_guided || first.pace * plain * learner.plan.duration * (CLONES as f64) < self.budget.left();
        let Some(set) = survey.frozen.as_ref().filter(|_| may_lead && is_affordable) else { return Vec::new() };
        let Some(unguided) = self.scout(learner.plan, &set.start, "frozen", first) else { return Vec::new() };
        let mut found = vec![Candidate::new(Learned::as_it_is(Guide::default(), &unguided), false)];
        for (number, form) in
            (1..).zip(set.samples.forms()).filter(|_| learner.subject.given(learner.planned.k).is_none())
        {
            let Some(cost) = learner.cost_of(&form, &set.samples.states[0]) else { continue };
            // A phase of the initial law that is no worse gets the richer forms itself.
            let is_ahead = |own: &Candidate| {
                set.bound > first.growth.value || own.learned.pilot.least_growth() > ceiling_of(first)
            };
            let is_left = form != Form::Shifted && found.len() > 1 && !found.iter().any(is_ahead);
            if is_left || cost >= self.worth(&found, set, first) {
                continue;
            }
            for (guess, own) in (0..).zip(learner.guesses(&form, &set.samples, found.get(1).map(|own| &own.learned))) {
                if cost < self.worth(&found, set, first) {
                    self.budget.spend(if self.is_guided { 0.0 } else { cost });
                    let is_trial = !found.iter().any(is_ahead) && form != Form::Shifted;
                    let held = learner.hold(own, &set.start, &unguided, (key(&[self.key, number, guess]), is_trial));
                    found.extend(held.map(|learned| Candidate::new(learned, false).tested_on(set, &learner)));
                }
            }
        }
        found
    }

    /// The work that one more guide for the phase of the set may take, after those that were `found`.
    fn worth(&self, found: &[Candidate], set: &Localised, first: &Pilot) -> f64 {
        // An unguided pilot may still be falling back from its start.
        let (learner, held) = (&self.learner, || found.iter().filter(|own| own.learned.guide.used));
        let growths = held().map(Candidate::scgf).chain([Growth { scgf: set.bound, stderr: 0.0 }]);
        let top = held().map(|own| own.learned.pilot.growth.value - 2.0 * own.learned.pilot.stderr());
        let top = top.fold(set.bound, f64::max);
        let is_sound = |own: &&Candidate| own.learned.guide.used || !own.learned.pilot.outgrows(first, SUSPICIOUS);
        let leaders = found.iter().filter(is_sound).filter(|own| !growths.clone().any(|growth| own.trails(growth)));
        match leaders.min_by(|a, b| a.effort(learner, top).total_cmp(&b.effort(learner, top))) {
            _ if (learner.plan.stop)() => 0.0,
            _ if !self.is_guided => self.budget.left(),
            Some(best) => (learner.planned.work_for_target(best.effort(learner, top)))
                .unwrap_or_else(|| learner.planned.budget(best.price(learner), 1.0)),
            None => learner.allowance(learner.price(first), first.noise),
        }
    }
}
