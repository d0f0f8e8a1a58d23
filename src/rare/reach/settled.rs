//! The questions that need no sampling and no solving.

use super::answer::Answer;
use crate::config::event::{Limit, Reach};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::model::network::LARGEST_COUNT;
use crate::model::{Family, Model};
use crate::rare::listed::{Listing, Role};
use crate::rare::rounds::go_on;
use std::sync::Arc;

/// Values of initial states that are looked at before giving up.
const MOST_VALUES: usize = 10_000_000;

/// True only if that is known of every state that the initial law can give.
fn always_starts(model: &Arc<dyn Model>, control: &Control, holds: impl Fn(&[f64]) -> Result<bool>) -> bool {
    let Some(jumps) = model.jumps() else {
        return !model.starts_at_random() && holds(&model.some_start()).unwrap_or(false);
    };
    let mut seen = 0;
    let mut look = |values: &[f64]| {
        go_on(control)?;
        seen += values.len();
        let is_fine = seen <= MOST_VALUES && (jumps.log_start_weight(values) == f64::NEG_INFINITY || holds(values)?);
        if is_fine { Ok(()) } else { Err(Error::run("a start lies outside")) }
    };
    jumps.starts(&mut look).is_ok()
}

/// From the start and the form of the sets.
pub fn at_sight(reach: &Reach, limit: &Limit, answer: &Answer, control: &Control) -> Option<Answer> {
    let (model, target, answer) = (&reach.model, &reach.target, answer.clone());
    if !answer.is_stationary && always_starts(model, control, |values| target.holds(values)) {
        return Some(answer.certain(format!("`{}` holds at the start", target.text)));
    }
    if let Limit::Before(before, _) = limit
        && always_starts(model, control, |values| Ok(before.holds(values)? && !target.holds(values)?))
    {
        return Some(answer.impossible(format!(
            "`{}` holds at the start; for the chance before a return to it, start one jump away",
            before.text
        )));
    }
    let (least, most) = match model.family() {
        Family::Network(_) => (0.0, LARGEST_COUNT),
        Family::Recursion(own) if own.is_independent() && own.draws.len() == 1 => {
            own.draws[0].law.support(own.draws[0].known_keys()).into()
        }
        _ => (-1e100, 1e100),
    };
    target.is_empty_within(least, most).then(|| answer.impossible(format!("`{}` holds in no state", target.text)))
}

/// From which states lead to which.
pub fn from_list(reach: &Reach, listing: &Listing, answer: &Answer) -> Option<Answer> {
    let (text, answer) = (&reach.target.text, answer.clone());
    let capped = if listing.at_cap.is_empty() { "" } else { " within exact.max_count" };
    if listing.is_whole() && !listing.is_possible() {
        let first = if listing.roles.contains(&Role::Failed) { " before the other set" } else { "" };
        return Some(answer.impossible(format!("no path{capped} gets to `{text}`{first}")));
    }
    (answer.is_mean_time && listing.may_miss())
        .then(|| answer.impossible(format!("some paths come to states from which none{capped} gets to `{text}`")))
}
