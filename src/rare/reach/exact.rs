//! `exact` for a set: the same questions as linear systems.

use super::answer::Answer;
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
        from_list(reach, listing, &answer).map_or_else(|| solve_listed(listing, limit, control), Ok)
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

/// For a whole list on which the set can be reached.
pub fn solve_listed(listing: &mut Listing, limit: &Limit, control: &Control) -> Result<Answer> {
    let (budget, states) = (Budget { left: MOST_WORK, control }, listing.roles.len());
    let mut answer = Answer { states: Some(states), ..Answer::open(limit, "exact") };
    let too_costly = || {
        Error::run(format!("solving on {} states takes too long; use `fkclone probability`", grouped(states as f64)))
    };
    let chance = |listing: &Listing| match limit {
        Limit::By(time) => chance_by(listing, *time, budget),
        _ => Some(listing.at_start(&listing.chances(&[listing.with_role(Role::Target)], &[], budget)?[0])),
    };
    let (value, weight_at_cap, what) = if answer.is_mean_time {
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
    if value.is_zero() && !answer.is_mean_time {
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
