//! `exact` for a set: the same questions as linear systems.

use super::answer::Answer;
use super::committor::lists;
use super::settled::{at_sight, from_list};
use crate::config::event::{Limit, Reach};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::rare::listed::{Budget, Listing, Role, Wide, chance_by};
use crate::rare::rounds::go_on;
use crate::results::Warning;
use crate::text::format::{grouped, short};

/// Multiplications that each solver may take: about a minute.
const MOST_WORK: f64 = 2e10;
const QUICK_WORK: f64 = 3e8;
const NEGLIGIBLE_WEIGHT: f64 = 1e-8;

/// One answer for each limit. Those that a stop leaves open have a warning and no number.
pub fn solve(reach: &Reach, control: &Control) -> Result<Vec<Answer>> {
    let mut listing = None;
    let mut solved = |limit: &Limit| {
        go_on(control)?;
        let answer = Answer::open(limit, "exact");
        if let Some(settled) = at_sight(reach, limit, &answer, control) {
            return Ok(settled);
        }
        let listing = match &mut listing {
            Some(listing) => listing,
            empty => empty.insert(list(reach, limit, control)?),
        };
        let answer = Answer { states: Some(listing.roles.len()), ..answer };
        settle_or_solve(reach, listing, limit, &answer, Budget { left: MOST_WORK, control })
    };
    let one = |limit: &Limit| match solved(limit) {
        Err(_) if control.stopped() => {
            let message = "the run was stopped before this was solved; allow more --max-wall";
            Ok(Answer::open(limit, "exact").warning(Warning::new("not-converged", message)))
        }
        outcome => outcome,
    };
    reach.limits.iter().map(one).collect()
}

fn list(reach: &Reach, limit: &Limit, control: &Control) -> Result<Listing> {
    Listing::new(reach, limit, None, control).map_err(|error| {
        let message = error.message().replace("a plain `fkclone run`", "`fkclone probability`");
        Error::at("model", message)
    })
}

/// From a short list and in about a second; `None` where that does not give it.
pub fn solve_at_once(reach: &Reach, limit: &Limit, control: &Control) -> Option<Answer> {
    // A share of the time hardly depends on states that lie far enough beyond the set.
    let mut usable = lists(reach, limit, control).filter(|own| own.is_whole() || matches!(limit, Limit::Stationary));
    usable.find_map(|mut listing| {
        let (budget, answer) = (Budget { left: QUICK_WORK, control }, Answer::open(limit, "exact"));
        let answer = settle_or_solve(reach, &mut listing, limit, &answer, budget).ok()?;
        (answer.weight_at_cap.unwrap_or(0.0) <= NEGLIGIBLE_WEIGHT).then_some(answer)
    })
}

fn settle_or_solve(
    reach: &Reach,
    listing: &mut Listing,
    limit: &Limit,
    open: &Answer,
    budget: Budget,
) -> Result<Answer> {
    if let Some(settled) = (!open.is_stationary).then(|| from_list(reach, listing, open)).flatten() {
        return Ok(settled);
    }
    let states = listing.roles.len();
    let mut answer = Answer { states: Some(states), ..Answer::open(limit, "exact") };
    let too_costly = || {
        Error::run(format!("solving on {} states takes too long; use `fkclone probability`", grouped(states as f64)))
    };
    let chance = |listing: &Listing| match limit {
        &(Limit::By(time) | Limit::Before(_, time)) if time.is_finite() => chance_by(listing, time, budget),
        _ => Some(listing.at_start(&listing.chances(&[listing.with_role(Role::Target)], &[], budget)?[0])),
    };
    let (value, weight_at_cap, what) = if answer.is_stationary {
        let [inside, at_cap] = listing.shares_of_time(&reach.target, budget)?.ok_or_else(too_costly)?;
        if inside.is_zero() && at_cap.is_zero() {
            return Ok(answer.impossible(format!("no path keeps coming back to `{}`", reach.target.text)));
        }
        (inside, at_cap.over(inside).min(1.0), "of the time in the set is matched by time at")
    } else if answer.is_mean_time {
        let times = listing.mean_times(budget).ok_or_else(too_costly)?;
        let whole = listing.at_start(&times[0]);
        (whole, listing.at_start(&times[1]).over(whole), "of the time is spent at")
    } else {
        let whole = chance(listing).ok_or_else(too_costly)?;
        let untouched =
            if listing.at_cap.is_empty() { whole } else { short_of_cap(listing, chance).ok_or_else(too_costly)? };
        (
            whole,
            if whole.is_zero() { 0.0 } else { (1.0 - untouched.over(whole)).max(0.0) },
            "of the paths that get there touch",
        )
    };
    if value.is_zero() && !answer.is_mean_time && !answer.is_stationary {
        return Ok(answer.impossible("no path gets there in so few steps".into()));
    }
    answer.weight_at_cap = (!listing.at_cap.is_empty()).then_some(weight_at_cap);
    if weight_at_cap > NEGLIGIBLE_WEIGHT {
        let cap = listing.at_cap.iter().fold(0.0, |top: f64, &state| {
            let mut values = vec![0.0; listing.index.packing.width];
            listing.index.values(state, &mut values);
            values.into_iter().fold(top, f64::max)
        });
        let warning =
            Warning::new("weight-at-cap", format!("a share {} {what} the cap on counts", short(weight_at_cap, 2)));
        answer = answer.warning(warning.with_remedy([("exact.max_count", (2 * cap as u64 + 2).into())]));
    }
    Ok(answer.with_log(value.log(), Some(0.0)))
}

/// The chance if every path that touches the cap is lost: the states there are given no way out.
fn short_of_cap(listing: &mut Listing, chance: impl Fn(&Listing) -> Option<Wide>) -> Option<Wide> {
    let targets = listing.graph.targets.clone();
    for &state in &listing.at_cap {
        let row = listing.graph.row(state);
        listing.graph.targets[row].fill(state as u32);
    }
    let found = chance(listing);
    listing.graph.targets = targets;
    found
}
