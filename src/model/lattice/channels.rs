//! Finds the reverse of each rule, for the entropy.

use super::rules::{Action, Rules};
use crate::error::{Error, Result};
use crate::model::observable::entropy;

/// Checks that every rule has a reverse. With `by_channel`, also writes the name of its own into each.
pub fn pair_with_reverses(rules: &mut Rules, by_channel: bool) -> Result<()> {
    let named = |name: &str| Some(rules.list.iter().find(|rule| rule.name == name)?.channel().to_string());
    let stated: Vec<(String, String)> = rules
        .list
        .iter()
        .filter_map(|rule| Some((rule.channel().to_string(), named(rule.reverse.as_ref()?)?)))
        .collect();
    let partner = |name: &str| stated.iter().find_map(|(a, b)| (a == name).then_some(b).or((b == name).then_some(a)));
    for index in 0..rules.list.len() {
        let Some(action) = rules.first_action(index) else { continue };
        let (rule, [_, mut undoing]) = (&rules.list[index], rules.parallel(&action));
        let name_of = |other: &Action| rules.list[other.rule].channel();
        if by_channel {
            undoing.retain(|other| match partner(rule.channel()) {
                Some(wanted) => name_of(other) == wanted,
                None => partner(name_of(other)).is_none(),
            });
            // A rule that is this one read backwards goes before any that merely can undo it.
            let mirrors = |other: &Action| {
                let own = &rules.list[other.rule];
                own.place == rule.place && other.sites == action.sites && own.from == rule.to()
            };
            if undoing.iter().any(mirrors) {
                undoing.retain(mirrors);
            }
        }
        entropy(1.0, undoing.len() as f64, || format!("the jump `{}`", rule.name))?;
        let reverse = name_of(&undoing[0]).to_string();
        if let Some(other) = undoing.iter().map(name_of).find(|&other| by_channel && *other != reverse) {
            return Err(Error::input(format!(
                "`{reverse}` and `{other}` could both be the reverse of `{}`; name one with reverse = \"…\"",
                rule.channel()
            )));
        }
        rules.list[index].reverse = Some(reverse);
    }
    for rule in rules.list.iter().filter(|_| by_channel) {
        let mut partners = rules.list.iter().filter(|other| Some(other.channel()) == rule.reverse.as_deref());
        let is_back = |own: &str| own == rule.channel();
        if rule.reverse.is_some() && !partners.any(|other| other.reverse.as_deref().is_some_and(is_back)) {
            return Err(Error::input(format!(
                "`{}` has no reverse of its own, since `{}` is that of another rule; add one, or use by = \"state\"",
                rule.channel(),
                rule.reverse.as_deref().unwrap_or_default()
            )));
        }
    }
    Ok(())
}
