//! A condition as it is written: comparisons, joined by `and`, `or` and `not`.

use crate::error::{Error, Result};
use crate::model::StateFunction;
use crate::model::region::{Region, Relation};

const DEEPEST: usize = 32;

/// Each symbol with its relation, and whether that holds with the sides exchanged.
const SYMBOLS: [(&str, Relation, bool); 8] = [
    (">=", Relation::AtLeast, false),
    ("≥", Relation::AtLeast, false),
    ("<=", Relation::AtLeast, true),
    ("≤", Relation::AtLeast, true),
    ("==", Relation::Equal, false),
    ("!=", Relation::Unequal, false),
    (">", Relation::Above, false),
    ("<", Relation::Above, true),
];

/// Compiles one side of a comparison.
type Side<'a> = &'a mut dyn FnMut(&str) -> Result<StateFunction>;

/// The places of the letters that lie outside all brackets and quotes.
fn outermost(text: &str) -> impl Iterator<Item = usize> {
    let (mut depth, mut quote) = (0, None);
    text.char_indices().filter_map(move |(place, letter)| {
        match (letter, quote) {
            ('"' | '\'', None) => quote = Some(letter),
            (_, Some(open)) => quote = quote.filter(|_| letter != open),
            _ => depth += i32::from(letter == '(') - i32::from(letter == ')'),
        }
        (depth == 0 && quote.is_none()).then_some(place)
    })
}

fn is_word_at(text: &str, place: usize, word: &str) -> bool {
    let is_part = |letter: char| letter.is_alphanumeric() || letter == '_';
    text[place..].get(..word.len()).is_some_and(|own| own.eq_ignore_ascii_case(word))
        && !text[..place].ends_with(is_part)
        && !text[place + word.len()..].starts_with(is_part)
}

/// The part of `whole` in this range. It keeps its place in the text, for the errors in it.
fn part(whole: &str, from: usize, to: usize) -> String {
    " ".repeat(whole[..from].chars().count()) + &whole[from..to]
}

fn read(text: &str, is_denied: bool, depth: usize, side: Side) -> Result<Region> {
    if depth > DEEPEST {
        return Err(Error::input(format!("is nested deeper than the limit of {DEEPEST}")));
    }
    let (start, end) = (text.len() - text.trim_start().len(), text.trim_end().len());
    for (word, needs_all) in [("or", false), ("and", true)] {
        let joints = Vec::from_iter(outermost(text).filter(|&place| place > start && is_word_at(text, place, word)));
        if !joints.is_empty() {
            let spans = [0]
                .into_iter()
                .chain(joints.iter().map(|own| own + word.len()))
                .zip(joints.iter().copied().chain([text.len()]));
            let parts = spans.map(|(from, to)| read(&part(text, from, to), is_denied, depth + 1, side));
            return Ok(Region::joined(parts.collect::<Result<_>>()?, needs_all != is_denied));
        }
    }
    if is_word_at(text, start, "not") {
        return read(&part(text, start + 3, text.len()), !is_denied, depth + 1, side);
    }
    if text[start..].starts_with('(') && outermost(text).find(|&place| place > start) == Some(end - 1) {
        return read(&part(text, start + 1, end - 1), is_denied, depth + 1, side);
    }
    let mut symbols: Vec<(usize, usize, Relation, bool)> = Vec::new();
    for place in outermost(text) {
        let is_new = symbols.last().is_none_or(|last| place >= last.1);
        let found = SYMBOLS.iter().find(|own| is_new && text[place..].starts_with(own.0));
        symbols.extend(
            found.map(|&(symbol, relation, is_exchanged)| (place, place + symbol.len(), relation, is_exchanged)),
        );
    }
    if symbols.is_empty() {
        return Err(Error::input("expected a comparison with >=, >, <=, <, == or !=, such as \"A + B >= 40\""));
    }
    // As in 1 < x < 2, each comparison of a row of them shares a side with the next.
    let comparison = |(place, &(from, to, relation, is_exchanged)): (usize, &(usize, usize, Relation, bool))| {
        let (before, after) = (
            place.checked_sub(1).map_or(0, |own| symbols[own].1),
            symbols.get(place + 1).map_or(text.len(), |own| own.0),
        );
        let mut sides = [side(&part(text, before, from))?, side(&part(text, to, after))?];
        let (relation, turns) = match relation {
            _ if !is_denied => (relation, false),
            Relation::AtLeast => (Relation::Above, true),
            Relation::Above => (Relation::AtLeast, true),
            Relation::Equal => (Relation::Unequal, false),
            Relation::Unequal => (Relation::Equal, false),
        };
        if is_exchanged != turns {
            sides.reverse();
        }
        Ok(Region::new(sides, relation))
    };
    Ok(Region::joined(symbols.iter().enumerate().map(comparison).collect::<Result<_>>()?, !is_denied))
}

pub fn condition(text: &str, side: Side) -> Result<Region> {
    const LONGEST: usize = 20_000;
    if text.len() > LONGEST {
        return Err(Error::input(format!("is longer than the limit of {LONGEST} bytes")));
    }
    let mut region = read(text, false, 0, side)?;
    region.text = text.into();
    match region.difference().and_then(|difference| difference.as_constant()) {
        Some(_) => Err(Error::input("does not depend on the state")),
        None => Ok(region),
    }
}
