//! The linear system of a chain that is stopped when it leaves some of its states.

use super::wide::Wide;
use crate::control::Control;
use crate::model::Graph;

/// For each state x inside, (leak(x) + Σ W(x,y))·v(x) = source(x) + Σ W(x,y)·v(y), summed over the other y inside.
///
/// A source of 1 gives the mean time to leave, and the rate into some states outside gives the chance to leave by them.
#[derive(Clone)]
pub struct System {
    /// (y, W(x,y)), sorted by y.
    pub rows: Vec<Vec<(u32, Wide)>>,
    /// The rate from each state to the outside.
    pub leaks: Vec<Wide>,
}

impl System {
    /// `members` are the graph's states that are inside, in the order of the rows.
    pub fn new(graph: &Graph, members: &[usize]) -> Self {
        let mut places = vec![None; graph.states()];
        (0..).zip(members).for_each(|(place, &state)| places[state] = Some(place));
        let row = |&state: &usize| {
            let (mut row, mut leak) = (Vec::new(), Wide::ZERO);
            for edge in graph.row(state).filter(|&edge| graph.targets[edge] as usize != state) {
                match places[graph.targets[edge] as usize] {
                    Some(place) => row.push((place, Wide::new(graph.rates[edge]))),
                    None => leak += Wide::new(graph.rates[edge]),
                }
            }
            row.sort_by_key(|entry| entry.0);
            let merged = row.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|own| own.1).sum()));
            (merged.collect::<Vec<_>>(), leak)
        };
        let (rows, leaks) = members.iter().map(row).unzip();
        Self { rows, leaks }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn entries(&self) -> usize {
        self.rows.iter().map(Vec::len).sum()
    }

    pub fn escape_rate(&self, state: usize) -> Wide {
        self.leaks[state] + self.rows[state].iter().map(|entry| entry.1).sum()
    }

    /// Σ W(x,y)·v(y).
    #[inline]
    pub fn onward(&self, state: usize, values: &[Wide]) -> Wide {
        self.rows[state].iter().map(|&(to, rate)| rate * values[to as usize]).sum()
    }
}

/// What a solver may spend, unless the run is stopped first. Each solver gets a copy.
#[derive(Clone, Copy)]
pub struct Budget<'a> {
    /// Multiplications.
    pub left: f64,
    pub control: &'a Control<'a>,
}

impl Budget<'_> {
    /// `None` once it is used up.
    pub fn spend(&mut self, work: usize) -> Option<()> {
        self.left -= work as f64;
        (self.left > 0.0 && !self.control.stopped()).then_some(())
    }
}
