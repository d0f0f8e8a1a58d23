//! All that is found for one k before its run begins: the guide, the start, and any sign of another phase.

use super::eigenvector::{affordable_states, eigenvector_guide, guided_law};
use super::learn::Learner;
use super::phases;
use super::pilot::{CLONES, Origin, Pilot, PilotPlan};
use super::planned::{PlannedRun, Wanted};
use super::sectors;
use super::stored::{Guide, Prospects, Rival};
use super::subject::Subject;
use crate::error::Result;
use crate::kernels::guided::choose::Guidable;
use rand::Rng;
use std::sync::Arc;

/// The share of the run's work that scouts may take, and the nominal nanoseconds that they may always take.
const SEARCH_SHARE: f64 = 0.025;
const LEAST_SEARCH: f64 = 5e6;
/// The share that may go into telling close sectors apart.
const SECTORS_SHARE: f64 = 0.1;
/// Nominal nanoseconds within which an exact guide counts as cheap, and the most that one may take unasked.
const CHEAP_EXACT: f64 = 4e8;
const DEAREST_EXACT: f64 = 4e9;
/// The most states that are solved only to learn whether a remedy may offer the exact guide.
const SOLVED_ON_THE_CHANCE: usize = 1500;
/// A scout that leads is followed for this many times as long, since it may only be slow to fall back.
const FOLLOW_UP: f64 = 8.0;

/// The outcome depends on the model and the planned run alone. `None` if it was stopped.
pub fn prepare(subject: &Subject, planned: &PlannedRun) -> Result<Option<Guide>> {
    let guide = attempt(subject, planned);
    if (planned.stop)() { Ok(None) } else { guide.map(Some) }
}

fn exact(subject: &Subject, planned: &PlannedRun, most: usize) -> Result<Guide> {
    let (guide, solution) = eigenvector_guide(subject, planned.k, most)?;
    let law = planned.may_move.then(|| Arc::new(guided_law(&solution)));
    Ok(Guide { start: law.as_ref().map(|_| subject.model.some_start()), law, ..guide })
}

/// The exact guide if it takes at most so many states, if need be under a cap that does not change Λ.
fn cheap_exact(subject: &Subject, planned: &PlannedRun, most: usize) -> Option<Guide> {
    if subject.has_at_most(most) {
        return exact(subject, planned, most).ok();
    }
    let cap = subject.highest_cap(most)?;
    Some(Guide { cap: Some(cap), ..exact(&subject.capped(cap), planned, most).ok()? })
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

fn attempt(subject: &Subject, planned: &PlannedRun) -> Result<Guide> {
    if planned.wanted == Wanted::Exact {
        return exact(subject, planned, usize::MAX);
    }
    let (k, model, tilted) =
        (planned.k, &*subject.model, Guidable::new(subject.model.clone(), planned.k, subject.in_lanes)?);
    let plain = &*tilted.plain;
    let (pace, longest) = PilotPlan::pace_and_longest(model, plain)?;
    let work = planned.work(planned.price(pace, plain.cost()));
    let for_exact = affordable_states(subject, (SEARCH_SHARE * work).clamp(CHEAP_EXACT, DEAREST_EXACT));
    if let Some(guide) = (planned.wanted == Wanted::Best).then(|| cheap_exact(subject, planned, for_exact)).flatten() {
        return Ok(guide);
    }

    let mut plan = PilotPlan::new(model, (planned.time / 6.0).min(longest), planned.stop);
    let (budget, is_unguided) = ((SEARCH_SHARE * work).max(LEAST_SEARCH), planned.wanted == Wanted::None);
    if is_unguided {
        plan.snapshots = 8;
        if 2.0 * (plan.overhead() + CLONES as f64 * plan.duration * pace * plain.cost()) > budget {
            return Ok(Guide { prospects: prospects(subject, k), ..Guide::default() });
        }
    }
    let first = match plan.run_pilot(plain, k, Origin::InitialLaw, planned.stream(0), f64::INFINITY) {
        // The run meets the same fault, and says more about it.
        Err(_) if is_unguided => return Ok(Guide::default()),
        first => first?,
    };
    let may_look = planned.has_burn_in && longest.is_finite();
    // The start may be far quieter than the states that a pilot reaches.
    let longest = if longest.is_finite() { longest.min(PilotPlan::ample_jumps(model) / first.pace) } else { longest };
    let scout = may_look.then(|| phases::scout(&plan, &tilted, &first, planned.stream(1).random(), budget)).flatten();
    let learner =
        Learner { subject, planned, tilted: &tilted, plan: PilotPlan::new(model, plan.duration, planned.stop) };
    let mut from_initial = if is_unguided { Guide::default() } else { learner.choose(&first, false)? };
    let home = from_initial.start.take().filter(|_| from_initial.used && longest.is_finite());
    let mut guide = match scout {
        Some(scout) => weigh_up(&learner, &first, &scout, from_initial, longest),
        None => from_initial,
    };
    if let Some(home) = home.filter(|_| guide.start.is_none())
        && is_a_trap(&learner, &guide, &home, longest)
    {
        let reason = Some("clones from the initial law get trapped under it".into());
        guide = if planned.may_move {
            Guide { start: Some(home), ..guide }
        } else {
            Guide { used: false, reason, ..guide }
        };
    }
    if may_look && guide.used && model.has_sectors() {
        guide = in_best_sector(&learner, &first, guide);
    }
    Ok(Guide { prospects: prospects(subject, k), ..guide })
}

/// Only under a guide are pilots precise enough to tell neighbouring sectors apart.
fn in_best_sector(learner: &Learner, first: &Pilot, guide: Guide) -> Guide {
    let (planned, plan) = (learner.planned, PilotPlan { snapshots: 8, ..learner.plan });
    let kernel = learner.subject.kernel(planned.k, &guide).ok();
    let (key, spare) = (planned.stream(12).random(), SECTORS_SHARE * planned.work(1.0) / CLONES as f64);
    let found = kernel.and_then(|kernel| sectors::best(&plan, &*kernel, planned.k, key, spare));
    let Some((best, states)) = found else { return guide };
    let rival = Rival { scgf: best.growth.value, stderr: best.growth.stderr.unwrap_or(0.0) };
    if guide.rival.is_some_and(|known| known.scgf - rival.scgf > 3.0 * known.stderr.hypot(rival.stderr)) {
        return guide;
    }
    // The fields of a guide suit the density that it was fitted at.
    let count = |pilot: &Pilot| pilot.states[pilot.states.len() - 1].iter().sum::<f64>();
    let refit = || {
        let (plain, stream) = (&*learner.tilted.plain, planned.stream(19));
        let own = learner.plan.run_pilot(plain, planned.k, Origin::After(&best), stream, f64::INFINITY).ok()?;
        let planned = PlannedRun { neighbour: Some((planned.k, &guide)), ..*planned };
        Learner { planned: &planned, ..*learner }.choose(&own, false).ok().filter(|own| own.used)
    };
    let guide = (planned.may_move && count(&best) != count(first)).then(refit).flatten().unwrap_or(guide);
    Guide { start: planned.may_move.then_some(states), rival: Some(rival), ..guide }
}

/// Whether a guide that was fitted around the state `home` holds clones from the initial law in some slower state, as
/// the mirror image of an ordered one may be. A run needs all its replicas to escape, so several pilots must.
fn is_a_trap(learner: &Learner, guide: &Guide, home: &[f64], longest: f64) -> bool {
    let (planned, plan) = (learner.planned, PilotPlan { duration: longest, snapshots: 8, ..learner.plan });
    let Ok(kernel) = learner.subject.kernel(planned.k, guide) else { return false };
    let most_jumps = CLONES as f64 * 1e4 * (10.0 + home.len() as f64);
    let run = |plan: &PilotPlan, origin: Origin, pilot: u64| {
        plan.run_pilot(&*kernel, planned.k, origin, planned.stream(pilot), most_jumps)
    };
    let Ok(brief) = run(&learner.plan, Origin::State(home), 20) else { return true };
    let plan = PilotPlan { duration: longest.min(PilotPlan::ample_jumps(learner.plan.model) / brief.pace), ..plan };
    let Ok(settled) = run(&plan, Origin::State(home), 8) else { return true };
    (9..12).any(|pilot| run(&plan, Origin::InitialLaw, pilot).ok().is_none_or(|fresh| settled.outgrows(&fresh, 4.0)))
}

/// Follows up a scout under a guide of its own, without which its few clones might lose a phase that is there.
fn weigh_up(learner: &Learner, first: &Pilot, scout: &Pilot, from_initial: Guide, longest: f64) -> Guide {
    let (subject, planned) = (learner.subject, learner.planned);
    let longest = longest.min(PilotPlan::ample_jumps(&*subject.model) / scout.pace);
    // However short the run, only a long pilot tells a trap from a slow start.
    let shortest = if planned.only_if_trapped { longest } else { 0.0 };
    let duration = (FOLLOW_UP * learner.plan.duration).clamp(shortest, 2.0 * longest);
    let long = PilotPlan { duration, snapshots: 16, ..learner.plan };
    let follow = |guide: &Guide, origin: Origin, pilot: u64| {
        let most_jumps = 10.0 * duration / first.duration * first.jumps.max(scout.jumps) + 1e6;
        long.run_pilot(&*subject.kernel(planned.k, guide).ok()?, planned.k, origin, planned.stream(pilot), most_jumps)
            .ok()
    };
    // A scout whose lead is small beside the spread of V is in the same phase, and only further on.
    let is_apart = scout.growth.value - first.growth.value > 0.5 * first.variance.sqrt();
    let own = if is_apart { learner.choose(scout, true).unwrap_or_default() } else { from_initial.clone() };
    let Some(held) = follow(&own, Origin::Anchored(scout, scout), 2) else { return from_initial };
    let rival = held.growth.stderr.map(|stderr| Rival { scgf: held.growth.value, stderr });
    // The first pilot is too low by the bias of its few clones.
    let is_ahead =
        held.outgrows(first, 3.0) && held.growth.value - first.growth.value > 2.0 * first.noise / CLONES as f64;
    // One lucky pilot may reach a phase in which a run would leave some of its replicas behind.
    let is_far = held.growth.value - first.growth.value > first.variance.sqrt();
    let is_far = is_far && (!planned.only_if_trapped || learner.plan.duration > 0.05 * longest);
    let stays = (planned.may_move && (from_initial.used || planned.only_if_trapped))
        .then(|| follow(&from_initial, Origin::InitialLaw, 3))
        .flatten();
    let is_better =
        stays.map_or(is_ahead, |stays| held.outgrows(&stays, 3.0) || is_ahead && is_far && !stays.outgrows(&held, 2.0));
    if !(planned.may_move && is_better) {
        return Guide { rival, ..from_initial };
    }
    let start = Some(held.states[held.states.len() - CLONES..].concat());
    Guide { start, rival, ..if planned.wanted == Wanted::None { from_initial } else { own } }
}
