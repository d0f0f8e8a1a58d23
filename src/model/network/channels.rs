//! Which reactions are set against which in the entropy.

use crate::error::{Error, Result};
use crate::model::observable::entropy;
use std::collections::HashMap;

/// The reactions whose propensities add up to W(x, y) in the entropy of one of them, and those that make up W(y, x).
pub type Counterparts = [Vec<usize>; 2];

/// What pairing needs to know of a reaction.
pub struct Channel<'a> {
    pub name: &'a str,
    /// (species, net change), in the order of the species.
    pub changes: &'a [(usize, f64)],
    /// The two sides of its equation in the same form, where they are known.
    pub sides: Option<[Vec<(usize, f64)>; 2]>,
    /// The reaction that is stated to be its reverse.
    pub reverse: Option<usize>,
}

/// All reactions that make the same change, and all that undo it.
pub fn by_state(channels: &[Channel]) -> Result<Vec<Counterparts>> {
    let change = |channel: &Channel, sign: i64| -> Vec<(usize, i64)> {
        channel.changes.iter().map(|&(species, change)| (species, sign * change as i64)).collect()
    };
    let mut making: HashMap<_, Vec<usize>> = HashMap::new();
    channels.iter().enumerate().for_each(|(index, channel)| making.entry(change(channel, 1)).or_default().push(index));
    let both = |channel: &Channel| {
        let both = [1, -1].map(|sign| making.get(&change(channel, sign)).cloned().unwrap_or_default());
        entropy(1.0, both[1].len() as f64, || format!("the reaction `{}`", channel.name)).map(|_| both)
    };
    channels.iter().map(both).collect()
}

/// Each reaction alone, against its own reverse.
pub fn by_channel(channels: &[Channel]) -> Result<Vec<Counterparts>> {
    let mut partners: Vec<Option<usize>> = channels.iter().map(|channel| channel.reverse).collect();
    for (index, channel) in channels.iter().enumerate() {
        channel.reverse.into_iter().for_each(|reverse| _ = partners[reverse].get_or_insert(index));
    }
    let ambiguous = |own: usize, [first, second]: [usize; 2]| {
        let [own, first, second] = [own, first, second].map(|index| channels[index].name);
        Error::input(format!(
            "`{first}` and `{second}` could both be the reverse of `{own}`; give each reaction a reverse of its own, \
             and name it with reverse = \"…\""
        ))
    };
    let mut reverses = Vec::new();
    for (index, [_, mut undoing]) in by_state(channels)?.into_iter().enumerate() {
        undoing.retain(|&other| partners[index].map_or(partners[other].is_none(), |partner| partner == other));
        // A reaction that is this one read backwards goes before any that merely can undo it.
        let mirrors = |&other: &usize| {
            channels[index].sides.iter().zip(&channels[other].sides).any(|(own, theirs)| own[0] == theirs[1])
        };
        if undoing.iter().any(mirrors) {
            undoing.retain(mirrors);
        }
        entropy(1.0, undoing.len() as f64, || format!("the reaction `{}`", channels[index].name))?;
        if let [first, second, ..] = undoing[..] {
            return Err(ambiguous(index, [first, second]));
        }
        reverses.push(undoing[0]);
    }
    let pair = |(index, &reverse): (usize, &usize)| match reverses[reverse] {
        back if back == index => Ok([vec![index], vec![reverse]]),
        back => Err(ambiguous(reverse, [back, index])),
    };
    reverses.iter().enumerate().map(pair).collect()
}
