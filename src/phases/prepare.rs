//! Chooses the guide and the start for one k.

use super::budget::Budget;
use super::prepared::{Evidence, Growth, Prepared, Prospects, Start};
use super::race::{Candidate, ceiling_of, race};
use super::request::{Request, Wanted};
use super::search::Search;
use super::{mps, relaxation, sectors};
use crate::error::Result;
use crate::guide::{CLONES, Guide, Learned, Learner, Origin, Pilot, PilotPlan, PlannedRun, Subject};
use crate::guide::{affordable_states, eigenvector_guide, guided_law};
use crate::kernels::guided::choose::Guidable;
use rand::Rng;
use std::sync::Arc;

/// The share of the run's work that the search may take, apart from fitting the guide of a guided run.
const SEARCH_SHARE: f64 = 0.02;
/// Nominal nanoseconds that it may always take: where it only checks the run, and where the run may follow it.
const LEAST_CHECK: f64 = 4e6;
const LEAST_SEARCH: f64 = 2e7;
/// The same for a target, which promises its error; and the most that it takes in any run.
const LEAST_FOR_A_TARGET: f64 = 3e8;
const LONGEST_SEARCH: f64 = 2e9;
/// The share of that which is kept for the race.
const RACE_SHARE: f64 = 0.3;
/// The share of the run's work that may go into telling close sectors apart.
const SECTORS_SHARE: f64 = 0.1;
/// Nominal nanoseconds within which an exact guide counts as cheap, and the most that one may take unasked.
const CHEAP_EXACT: f64 = 4e8;
const DEAREST_EXACT: f64 = 4e9;
/// The most states that are solved only to learn whether a remedy may offer the exact guide.
const SOLVED_ON_THE_CHANCE: usize = 1500;

/// The outcome depends on the model and the request alone. `None` if it was stopped.
pub fn prepare(subject: &Subject, request: &Request) -> Result<Option<Prepared>> {
    let prepared = match (&subject.steady, subject.model.period()) {
        (Some((_, steady)), _) => attempt(steady, request),
        (_, Some(_)) => attempt(subject, &Request { wanted: Wanted::None, ..*request }),
        (_, None) => attempt(subject, request),
    };
    if (request.planned.stop)() { Ok(None) } else { prepared.map(Some) }
}

/// A range that Λ all but surely lies in, in a few milliseconds.
pub fn rough_range(subject: &Subject, planned: &PlannedRun) -> Option<[f64; 2]> {
    let (tilted, budget) =
        (Guidable::new(subject.model.clone(), planned.k, subject.duty).ok()?, &Budget::new(LEAST_CHECK));
    let plan = PilotPlan { snapshots: 8, ..usual_plan(&tilted, planned).ok()?.0 };
    let first = plan.run_pilot(&*tilted.plain, planned.k, Origin::InitialLaw, planned.stream(0), f64::INFINITY).ok()?;
    let learner = Learner { subject, planned, tilted: &tilted, plan };
    let survey = Search { learner, budget, is_guided: false, first: Some(&first), key: planned.seed }.survey();
    let low = survey.frozen.map_or(f64::MIN, |set| set.bound).max(first.least_growth());
    Some([low, survey.ceiling.max(ceiling_of(&first)).max(low)]).filter(|_| !(planned.stop)())
}

fn exact(subject: &Subject, request: &Request, most: usize) -> Result<Prepared> {
    let (guide, solution) = eigenvector_guide(subject, request.planned.k, most)?;
    let law = request.may_move.then(|| Arc::new(guided_law(&solution)));
    let start = Start { states: law.as_ref().map(|_| subject.model.some_start()), law, follows_guide: false };
    // Rounding leaves V_u uneven by a little.
    let proven = solution.scgf - 1e-9 * solution.scgf.abs() - guide.variance_after.unwrap_or(0.0).sqrt();
    Ok(Prepared {
        guide,
        start,
        evidence: Evidence { proven: request.has_burn_in.then_some(proven), ..Evidence::default() },
    })
}

/// The exact guide if it takes at most so many states, if need be under a cap that does not change Λ.
fn cheap_exact(subject: &Subject, request: &Request, most: usize) -> Option<Prepared> {
    if subject.has_at_most(most) {
        return exact(subject, request, most).ok();
    }
    let cap = subject.highest_cap(most)?;
    let capped = exact(&subject.capped(cap), request, most).ok()?;
    Some(Prepared { guide: Guide { cap: Some(cap), ..capped.guide }, ..capped })
}

fn prospects(subject: &Subject, k: f64) -> Prospects {
    let (most, is_learnable) = (affordable_states(subject, CHEAP_EXACT), subject.may_have_features());
    let is_whole = || subject.space(most).is_ok_and(|space| space.at_cap.is_empty());
    if subject.model.period().is_none() && subject.has_at_most(most) && is_whole() {
        return Prospects { is_listable: true, cap: None, is_learnable };
    }
    // Only the solution shows whether a cap does harm.
    let cap = subject.highest_cap(SOLVED_ON_THE_CHANCE).filter(|&cap| subject.capped(cap).eigenvector(k, most).is_ok());
    Prospects { is_listable: cap.is_some(), cap, is_learnable }
}

/// The plan of a pilot, and the jumps in unit time at the start.
fn usual_plan<'a>(tilted: &'a Guidable, planned: &PlannedRun<'a>) -> Result<(PilotPlan<'a>, f64)> {
    let (pace, longest) = PilotPlan::pace_and_longest(&*tilted.model, &*tilted.plain)?;
    Ok((PilotPlan::new(&*tilted.model, (planned.time / 6.0).min(longest), planned.stop), pace))
}

/// A jump under a matrix product state costs a hundred others. So a run gets it unasked only if a target lets it make
/// that many fewer.
fn tries_chain(subject: &Subject, Request { wanted, planned, may_move, needs_jumps, .. }: &Request) -> bool {
    let is_open =
        *wanted != Wanted::None && planned.target.is_some() && *may_move && subject.given(planned.k).is_none();
    *wanted == Wanted::Chain || is_open && !needs_jumps && subject.open_chain().is_ok()
}

fn attempt(subject: &Subject, request: &Request) -> Result<Prepared> {
    let (planned, is_guided) = (&request.planned, request.wanted != Wanted::None);
    if request.wanted == Wanted::Exact {
        return exact(subject, request, usize::MAX);
    }
    let tilted = &Guidable::new(subject.model.clone(), planned.k, subject.duty)?;
    let ((plan, pace), plain) = (usual_plan(tilted, planned)?, &*tilted.plain);
    let work = planned.work(planned.price(pace, plain.cost()), 1.0);
    let for_exact = affordable_states(subject, (SEARCH_SHARE * work).clamp(CHEAP_EXACT, DEAREST_EXACT));
    let exact = (request.wanted == Wanted::Best).then(|| cheap_exact(subject, request, for_exact)).flatten();
    // A cap may cut off a phase that lies far beyond it.
    if let Some(exact) = exact.as_ref().filter(|exact| exact.guide.cap.is_none() || !request.has_burn_in) {
        return Ok(exact.clone());
    }

    let least = if planned.target.is_some() {
        LEAST_FOR_A_TARGET
    } else if is_guided || request.may_move {
        LEAST_SEARCH
    } else {
        LEAST_CHECK
    };
    let whole = (SEARCH_SHARE * work).clamp(least, LONGEST_SEARCH);
    let budget = &Budget::new((1.0 - RACE_SHARE) * whole);
    let brief = if is_guided { plan } else { PilotPlan { snapshots: 8, ..plan } };
    let cost = brief.overhead() + CLONES as f64 * plan.duration * pace * plain.cost();
    let first = (is_guided || 2.0 * cost < budget.left())
        .then(|| brief.run_pilot(plain, planned.k, Origin::InitialLaw, planned.stream(0), f64::INFINITY));
    // An unguided run meets the same fault, and says more about it.
    let first = first.filter(|first| is_guided || first.is_ok()).transpose()?;
    budget.spend(if first.is_some() && !is_guided { cost } else { 0.0 });

    let learner = Learner { subject, planned, tilted, plan };
    let search = Search { learner, budget, is_guided, first: first.as_ref(), key: planned.stream(1).random() };
    let survey = (request.has_burn_in || request.wanted == Wanted::Chain).then(|| search.survey());
    let proven = survey.as_ref().and_then(|survey| Some(survey.frozen.as_ref()?.bound));
    if let Some(exact) = exact.filter(|exact| proven <= exact.evidence.proven.map(|own| own + 1e-7 * own.abs())) {
        return Ok(exact);
    }
    let mut evidence = Evidence { proven, prospects: prospects(subject, planned.k), ..Evidence::default() };
    let Some(first) = &first else { return Ok(Prepared { evidence, ..Prepared::default() }) };
    let mut claim = None;
    if let Some(phases) = survey.as_ref().filter(|_| tries_chain(subject, request)).and_then(|own| search.phases(own)) {
        match mps::solve(&learner, request, first, phases) {
            Ok(own) if own.stands || request.wanted == Wanted::Chain => {
                return Ok(Prepared {
                    evidence: Evidence { prospects: evidence.prospects, ..own.prepared.evidence },
                    ..own.prepared
                });
            }
            Err(error) if request.wanted == Wanted::Chain => return Err(error),
            own => claim = own.ok(),
        }
    }
    evidence.proven = claim.as_ref().map_or(proven, |own| own.prepared.evidence.proven);
    let mut candidates = match &survey {
        Some(survey) => search.candidates(survey, request.neighbour)?,
        None => vec![Candidate::new(learner.choose(first, false)?, true)],
    };
    candidates.extend(claim.and_then(|own| own.candidate(&learner)));
    budget.spend(-RACE_SHARE * whole);
    let (guide, states) = Choice { request, search: &search, first, evidence: &mut evidence }.among(candidates);
    evidence.least_scgf = guide.fitted().map(|_| first.least_growth());
    Ok(Prepared { guide, start: Start { states, ..Start::default() }, evidence })
}

struct Choice<'a> {
    request: &'a Request<'a>,
    search: &'a Search<'a>,
    first: &'a Pilot,
    evidence: &'a mut Evidence,
}

impl Choice<'_> {
    /// The guide, and the states to start from. The first of the candidates is that from the initial law.
    fn among(mut self, candidates: Vec<Candidate>) -> (Guide, Option<Vec<f64>>) {
        let (Request { planned, may_move, only_if_trapped, .. }, learner) = (*self.request, &self.search.learner);
        let initial = candidates[0].clone();
        // A run without a guide can follow only a candidate that has none.
        let can_follow = |own: &Candidate| self.search.is_guided || !own.learned.guide.used;
        let fallback =
            candidates.iter().rfind(|own| can_follow(own) && own.learned.pilot.outgrows(self.first, 3.0)).cloned();
        let leaders = if candidates.len() > 1 || planned.target.is_some() {
            self.race(candidates, self.search.budget)
        } else {
            candidates
        };
        let mut best = leaders.into_iter().find(can_follow).or(fallback).unwrap_or_else(|| initial.clone());
        // A slow mode shifts Λ by no more than the potential varies.
        if planned.target.is_some_and(|target| best.learned.pilot.variance > target * target)
            && self.request.has_burn_in
        {
            self.measure_relaxation(&mut best);
        }
        let Learned { guide, pilot, is_narrow } = best.learned;
        (self.evidence.pace, self.evidence.least_noise) = (Some(pilot.pace), best.unseen_noise);
        if best.is_initial && guide.used && self.request.has_burn_in && learner.plan.model.has_sectors() {
            return self.in_best_sector(guide);
        }
        // Without a guide, the initial law gives what it gives.
        let is_asked_to_move = may_move && !only_if_trapped;
        if best.is_initial && !(is_narrow && guide.used) || !may_move && !guide.used && !self.search.is_guided {
            return (if best.is_initial { guide } else { initial.learned.guide }, None);
        }
        let is_there = |fresh: &Pilot| !pilot.outgrows(fresh, 4.0) && fresh.variance < 10.0 * pilot.variance;
        if !is_asked_to_move && self.works_from_the_start(&guide, &pilot, is_there) {
            return (guide, None);
        }
        if may_move {
            return (guide, Some(pilot.last_states()));
        }
        let Learned { guide, pilot, is_narrow } = initial.learned;
        let is_no_worse = |fresh: &Pilot| !self.first.outgrows(fresh, 2.0) && fresh.variance < self.first.variance;
        if is_narrow && guide.used && !self.works_from_the_start(&guide, &pilot, is_no_worse) {
            let reason = Some("clones from the initial law get trapped under it".into());
            return (Guide { used: false, reason, ..guide }, None);
        }
        (guide, None)
    }

    fn race(&mut self, candidates: Vec<Candidate>, budget: &Budget) -> Vec<Candidate> {
        let planned = &self.request.planned;
        // The error that the run would have without a guide.
        let tolerance = planned.target.unwrap_or((self.first.noise / (planned.clones * planned.time)).sqrt());
        let outcome =
            race((&self.search.learner, self.first), candidates, tolerance, planned.stream(2).random(), budget);
        let higher = |a: &Growth, b: &Growth| a.least().total_cmp(&b.least());
        self.evidence.measured =
            outcome.bound.into_iter().chain(self.evidence.measured).max_by(higher).filter(|_| self.request.has_burn_in);
        outcome.leaders
    }

    /// From an ordered start the waves have yet to grow, so the pilot goes on until it has outlasted what it finds.
    fn measure_relaxation(&mut self, best: &mut Candidate) {
        let (Search { learner, budget, key, .. }, k) = (self.search, self.request.planned.k);
        for round in 0.. {
            self.evidence.relaxation = relaxation::slowest(&learner.subject.model, k, &best.learned.pilot);
            let duration = best.learned.pilot.duration;
            let goes_on = self.evidence.relaxation > 0.5 * duration
                && 2.0 * duration * best.price(learner) * (CLONES as f64) < budget.left();
            match goes_on.then(|| best.go_on(learner, 2.0, [*key, u64::MAX, round], budget)).flatten() {
                Some(next) => *best = next,
                None => return,
            }
        }
    }

    /// Whether pilots from the initial law end well under the guide of the `settled` one. That may hold them in some
    /// slower state, such as the mirror image of an ordered one. A run needs all its replicas, so several pilots must.
    fn works_from_the_start(&self, guide: &Guide, settled: &Pilot, ends_well: impl Fn(&Pilot) -> bool) -> bool {
        let (learner, planned) = (&self.search.learner, &self.request.planned);
        let duration = (PilotPlan::ample_jumps(learner.plan.model) / self.first.pace.max(settled.pace))
            .min(1e3 * settled.duration);
        let (plan, most_jumps) = (
            PilotPlan { duration, snapshots: 8, ..learner.plan },
            10.0 * CLONES as f64 * PilotPlan::ample_jumps(learner.plan.model),
        );
        let Ok(kernel) = learner.subject.kernel(planned.k, guide) else { return false };
        let fresh =
            |pilot: u64| plan.run_pilot(&*kernel, planned.k, Origin::InitialLaw, planned.stream(pilot), most_jumps);
        (9..12).all(|pilot| fresh(pilot).is_ok_and(|fresh| ends_well(&fresh)))
    }

    /// Sectors that are close would go on competing in the run, so the clones start in all that may be the best.
    fn in_best_sector(&mut self, guide: Guide) -> (Guide, Option<Vec<f64>>) {
        let (learner, planned, first) = (&self.search.learner, &self.request.planned, self.first);
        let Some(candidates) = sectors::candidates(learner, &guide, planned.stream(12).random()) else {
            return (guide, None);
        };
        let budget = Budget::new(SECTORS_SHARE * planned.work(candidates[0].price(learner), 1.0));
        let leaders = self.race(candidates, &budget);
        let best = leaders.iter().max_by(|a, b| a.scgf().scgf.total_cmp(&b.scgf().scgf));
        let Some(best) = best.map(|own| &own.learned.pilot).filter(|_| self.request.may_move) else {
            return (guide, None);
        };
        // The fields of a guide suit the density that it was fitted at.
        let count = |pilot: &Pilot| pilot.states[pilot.states.len() - 1].iter().sum::<f64>();
        let refit = || {
            let (plain, stream) = (&*learner.tilted.plain, planned.stream(19));
            let own = learner.plan.run_pilot(plain, planned.k, Origin::After(best), stream, f64::INFINITY).ok()?;
            let planned = PlannedRun { neighbour: Some((planned.k, &guide)), ..*planned };
            Some(Learner { planned: &planned, ..*learner }.choose(&own, false).ok()?.guide).filter(|own| own.used)
        };
        let refitted = (count(best) != count(first)).then(refit).flatten();
        (refitted.unwrap_or(guide), Some(leaders.iter().flat_map(|own| own.learned.pilot.last_states()).collect()))
    }
}
