//! `lattice`: rules of the user's own.

use super::draft::{Draft, Surroundings};
use super::geometry::offsets;
use super::initial::{MOST_PARTICLES, largest_named, start};
use crate::config::lattice_spec::{Boundaries, Boundary, LatticeSpec, RuleSpec};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::lattice::{LONGEST_RULE, Offset, Place, Read, Rule};
use crate::text::suggest;
use std::sync::Arc;

/// After `*` has been spelt out where `to` sets a site.
const MOST_RULES: usize = 4096;
const LARGEST_CHANGE: i64 = 10_000;

fn patterns<'a>(key: &str, spec: &'a RuleSpec, longest: usize) -> Result<[&'a str; 2]> {
    let checked = |name: &str, pattern: &'a Option<String>| match pattern {
        None => Err(Error::at(
            format!("{key}.{name}"),
            format!("is missing; add `{name} = …`, or give `change` in place of `from` and `to`"),
        )),
        Some(text) if (1..=longest).contains(&text.len()) && text.chars().all(|c| c.is_ascii_digit() || c == '*') => {
            Ok(text.as_str())
        }
        Some(_) => {
            Err(Error::at(format!("{key}.{name}"), format!("give from 1 to {longest} characters, each a digit or *")))
        }
    };
    let (from, to) = (checked("from", &spec.from)?, checked("to", &spec.to)?);
    if from.len() != to.len() {
        return Err(Error::at(
            format!("{key}.to"),
            format!("must be as long as `from`, {} sites; * leaves a site as it is", from.len()),
        ));
    }
    Ok([from, to])
}

/// The parts of one rule. `top` is `None` for counts, and `room` is the number of parts that may still be added.
fn parts(key: &str, spec: &RuleSpec, top: Option<u8>, room: usize, draft: &mut Draft) -> Result<Vec<Rule>> {
    let longest = if draft.geometry.grid().is_some() { LONGEST_RULE.min(draft.sites()) } else { 2 };
    let rate_key = format!("{key}.rate");
    let Some(change) = &spec.change else {
        let [from, to] = patterns(key, spec, longest)?;
        let open = from.chars().zip(to.chars()).filter(|&(from, to)| from == '*' && to != '*').count();
        if open > 0 && top.is_none() {
            return Err(Error::at(
                format!("{key}.from"),
                "cannot overwrite a * where the values are counts; name the old value",
            ));
        }
        if (f64::from(top.unwrap_or(0)) + 1.0).powi(open as i32) > room as f64 {
            let message = format!(
                "the rules come to more than the limit of {MOST_RULES}, counting each value of a * that is overwritten"
            );
            return Err(Error::at(key, message));
        }
        let name = spec.name();
        return Ok(Rule::replacing(&name, from, to, top.unwrap_or(0), draft.rate(&rate_key, &spec.rate, from.len())?));
    };
    if spec.from.is_some() || spec.to.is_some() {
        return Err(Error::at(format!("{key}.change"), "takes the place of `from` and `to`; remove one or the other"));
    }
    if !(1..=longest).contains(&change.len())
        || change.iter().any(|amount| amount.unsigned_abs() > LARGEST_CHANGE as u64)
        || room == 0
    {
        let message = format!(
            "give from 1 to {longest} whole numbers of size at most {LARGEST_CHANGE}, in at most {MOST_RULES} rules"
        );
        return Err(Error::at(format!("{key}.change"), message));
    }
    let (name, amounts) = (spec.name(), change.iter().map(|&amount| amount as f64));
    let rule = Rule::adding(&name, &amounts.collect::<Vec<_>>(), draft.rate(&rate_key, &spec.rate, change.len())?);
    Ok(Some(rule).filter(|rule| !rule.changes.is_empty()).into_iter().collect())
}

/// Lays the parts of a rule on the geometry.
fn placed(key: &str, spec: &RuleSpec, mut parts: Vec<Rule>, draft: &Draft) -> Result<Vec<Rule>> {
    let pattern_key = format!("{key}.{}", if spec.change.is_some() { "change" } else { "to" });
    let length = parts
        .first()
        .ok_or_else(|| Error::at(&pattern_key, "changes no site; a jump must change the state"))?
        .from
        .len();
    let along = match (&spec.along, draft.geometry.grid()) {
        (_, None) if spec.at != Place::Bulk => {
            return Err(Error::at(
                format!("{key}.at"),
                "a graph has no faces; multiply the rate by a field, or by (i == 0)",
            ));
        }
        (Some(_), None) => {
            return Err(Error::at(
                format!("{key}.along"),
                "a graph has no offsets; a rule acts along each of its bonds",
            ));
        }
        (Some(_), _) if length == 1 => {
            return Err(Error::at(format!("{key}.along"), "a pattern of one site lies along nothing; remove this key"));
        }
        (Some(along), Some(grid)) => offsets(&format!("{key}.along"), along, grid.axes)?,
        (None, _) => draft.geometry.offsets().to_vec(),
    };
    draft.check_wrapping(&pattern_key, &along, length)?;
    if let Some(grid) = draft.geometry.grid().filter(|_| length > 1) {
        let fits = |offset: &Offset| {
            (0..3).all(|axis| {
                grid.periodic[axis] || (length - 1) * (offset[axis].unsigned_abs() as usize) < grid.shape[axis]
            })
        };
        if !along.iter().any(fits) {
            return Err(Error::at(pattern_key, format!("a pattern of {length} sites fits nowhere on this lattice")));
        }
    }
    parts
        .iter_mut()
        .for_each(|rule| (rule.along, rule.place, rule.reverse) = (along.clone(), spec.at, spec.reverse.clone()));
    Ok(parts)
}

pub fn own_rules(spec: &mut LatticeSpec, around: &mut Surroundings) -> Result<Arc<dyn Model>> {
    if spec.graph.is_none() {
        spec.boundary.get_or_insert(Boundaries::All(Boundary::Ring));
    }
    let (mut draft, has_counts) =
        (Draft::new(&spec.keys(), None, true, around.files)?, spec.rule.iter().any(|rule| rule.change.is_some()));
    let start = start(&spec.initial, draft.sites(), if has_counts { MOST_PARTICLES as u64 } else { 9 })?;
    let patterns = spec.rule.iter().flat_map(|rule| rule.from.iter().chain(&rule.to));
    let digits = patterns.flat_map(|pattern| pattern.chars()).filter_map(|c| c.to_digit(10)).map(|digit| digit as u8);
    let outside = draft.geometry.outside().map(|value| value.min(9.0) as u8);
    let top = (!has_counts).then(|| digits.chain(outside).fold(largest_named(&start).max(1), u8::max));
    if spec.rule.is_empty() {
        return Err(Error::at("model.rule", "add at least one [[model.rule]]"));
    }
    let mut rules = Vec::new();
    for (index, rule) in spec.rule.iter().enumerate() {
        let key = format!("model.rule[{index}]");
        let mut parts = parts(&key, rule, top, MOST_RULES - rules.len(), &mut draft)?;
        for part in parts.iter_mut().filter(|_| rule.name.is_none()) {
            part.own_channel = Some(format!("{} ({key})", part.name));
        }
        rules.extend(placed(&key, rule, parts, &draft)?);
    }
    for (index, name) in spec.rule.iter().enumerate().filter_map(|(index, rule)| Some((index, rule.reverse.as_ref()?)))
    {
        if !rules.iter().any(|rule| rule.name == *name) {
            let known = suggest(name, rules.iter().map(|rule| rule.name.as_str()));
            return Err(Error::at(format!("model.rule[{index}].reverse"), format!("no rule has this name; {known}")));
        }
    }
    if draft.reads.slots.iter().any(|read| matches!(read, Read::Neighbours { .. })) {
        draft.check_wrapping("model.sites", draft.geometry.offsets(), 2)?;
    }
    draft.finish(rules, top, start, around)
}
