//! The kernel for models in which a jump changes a few rates among many: a sum tree over *units* (sites or
//! reactions), so that a jump costs O(log units). Nodes are summed afresh from their children and never drift.

use crate::error::Result;
use crate::numeric::cpu::Cpu;
use crate::numeric::random::Stream;
use crate::process::{Encoding, Local, Move, Mutation, tilt_rate};
use bytemuck::Pod;

const FANOUT: usize = 4;
/// Rate, potential and drift.
type Node = [f64; 3];

/// A transition's Ŵ, Ŵ − W and g.
#[derive(Clone, Copy, Default)]
pub struct Tilted {
    pub rate: f64,
    pub excess: f64,
    pub increment: f64,
}

impl Tilted {
    pub fn new(rate: f64, k: f64, increment: f64) -> Result<Self> {
        tilt_rate(rate, k, increment).map(|(rate, excess)| Self { rate, excess, increment })
    }

    /// The same transition, `factor` times as fast.
    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self { rate: self.rate * factor, excess: self.excess * factor, increment: self.increment }
    }
}

/// The type in which a kernel stores a model's values.
pub trait Value: Pod + Into<f64> + Send + Sync {
    fn of(real: f64) -> Self;
}

macro_rules! value {
    ($($kind:ty),*) => {$(
        impl Value for $kind {
            #[inline(always)]
            fn of(real: f64) -> Self {
                real as Self
            }
        }
    )*};
}
value!(u8, i32, f64);

/// A model already tilted by some k, cut into units.
pub trait Units: Send + Sync {
    type Value: Value;
    fn units(&self) -> usize;
    /// Visits a unit's transitions with their changes, and returns its share of f.
    fn channels<V: Value>(&self, values: &[V], unit: usize, visit: impl FnMut(Tilted, &[(usize, f64)])) -> Result<f64>;
    /// Visits the units that depend on one value.
    fn dependents(&self, place: usize, visit: impl FnMut(usize));
    /// A last look before a unit's jump is made.
    fn check_jump(&self, _values: &[Self::Value], _unit: usize) -> Result<()> {
        Ok(())
    }
}

/// [`crate::process::Listing::moves`] from the units of a model at k = 0.
pub fn list_moves(units: &impl Units, values: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64> {
    let mut visit = |channel: Tilted, changes: &[(usize, f64)]| {
        if channel.rate > 0.0 {
            visit(Move { rate: channel.rate, increment: channel.increment, changes });
        }
    };
    (0..units.units()).map(|unit| units.channels(values, unit, &mut visit)).sum()
}

/// The most values that one transition changes.
pub const MOST_CHANGES: usize = 32;

pub struct Tree<U> {
    units: U,
    k: f64,
    core_words: usize,
    /// Where each level begins, from the leaves to the root.
    levels: Vec<usize>,
}

impl<U: Units> Tree<U> {
    pub fn new(units: U, width: usize, k: f64) -> Self {
        let (mut levels, mut nodes) = (vec![0], units.units());
        while nodes > 1 {
            levels.push(levels[levels.len() - 1] + nodes.next_multiple_of(FANOUT));
            nodes = nodes.div_ceil(FANOUT);
        }
        Self { units, k, core_words: (width * size_of::<U::Value>()).div_ceil(8), levels }
    }

    #[inline(always)]
    fn split<'a>(&self, state: &'a mut [u64]) -> (&'a mut [U::Value], &'a mut [Node]) {
        let (core, cache) = state.split_at_mut(self.core_words);
        (bytemuck::cast_slice_mut(core), bytemuck::cast_slice_mut(cache))
    }

    #[inline(always)]
    fn leaf(&self, values: &[U::Value], unit: usize) -> Result<Node> {
        let (mut rate, mut excess) = (0.0, 0.0);
        let drift = self.units.channels(values, unit, |channel, _| {
            rate += channel.rate;
            excess += channel.excess;
        })?;
        Ok([rate, excess + self.k * drift, drift])
    }

    #[inline(always)]
    fn sum_children(&self, nodes: &mut [Node], level: usize, node: usize) {
        let children = &nodes[self.levels[level - 1] + node * FANOUT..][..FANOUT];
        let sums =
            [0, 1, 2].map(|part| (children[0][part] + children[1][part]) + (children[2][part] + children[3][part]));
        nodes[self.levels[level] + node] = sums;
    }

    /// The unit that `target` falls in, and what is left of it. Rounding never leads to a unit without a rate.
    #[inline(always)]
    fn descend(&self, nodes: &[Node], mut target: f64) -> (usize, f64) {
        let mut node = 0;
        for &start in self.levels.iter().rev().skip(1) {
            let (mut chosen, mut rest, mut before) = (0, 0.0, 0.0);
            for (child, &[rate, ..]) in nodes[start + node * FANOUT..][..FANOUT].iter().enumerate() {
                if (target >= before) & (rate > 0.0) {
                    (chosen, rest) = (child, target - before);
                }
                before += rate;
            }
            (node, target) = (node * FANOUT + chosen, rest);
        }
        (node, target)
    }
}

impl<U: Units> Encoding for Tree<U> {
    fn words(&self) -> usize {
        self.core_words + 3 * (self.levels[self.levels.len() - 1] + 1)
    }

    fn core_words(&self) -> usize {
        self.core_words
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        self.split(state).0.iter_mut().zip(values).for_each(|(stored, &value)| *stored = Value::of(value));
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        let stored: &[U::Value] = bytemuck::cast_slice(core);
        values.iter_mut().zip(stored).for_each(|(value, &stored)| *value = stored.into());
    }

    fn rebuild(&self, state: &mut [u64]) -> Result<()> {
        let (values, nodes) = self.split(state);
        for (unit, node) in nodes[..self.units.units()].iter_mut().enumerate() {
            *node = self.leaf(values, unit)?;
        }
        for level in 1..self.levels.len() {
            (0..(self.levels[level] - self.levels[level - 1]) / FANOUT)
                .for_each(|node| self.sum_children(nodes, level, node));
        }
        Ok(())
    }

    fn cost(&self) -> f64 {
        30.0 + 20.0 * self.levels.len() as f64
    }
}

impl<U: Units> Mutation for Tree<U> {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        Local::at_end_of(state)
    }

    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let (values, nodes) = self.split(state);
        let (unit, mut rest) = self.descend(nodes, target);
        self.units.check_jump(values, unit)?;
        let (mut chosen, mut count, mut increment) = ([(0, 0.0); MOST_CHANGES], 0, 0.0);
        self.units.channels(values, unit, |channel, changes| {
            if rest >= 0.0 && channel.rate > 0.0 {
                chosen.iter_mut().zip(changes).for_each(|(kept, change)| *kept = *change);
                (count, increment) = (changes.len(), channel.increment);
            }
            rest -= channel.rate;
        })?;
        chosen[..count].iter().for_each(|&(place, value)| values[place] = Value::of(value));

        // A unit's ancestors are summed only when the next unit has another parent, which near units share.
        let (mut fault, mut pending) = (Ok(()), None);
        let settle = |nodes: &mut [Node], mut node: usize, next: Option<usize>| {
            let mut other = next;
            for level in 1..self.levels.len() {
                (node, other) = (node / FANOUT, other.map(|other| other / FANOUT));
                if other == Some(node) {
                    break;
                }
                self.sum_children(nodes, level, node);
            }
        };
        for &(place, _) in &chosen[..count] {
            self.units.dependents(place, |unit| {
                if let Some(last) = pending.replace(unit) {
                    settle(nodes, last, Some(unit));
                }
                match self.leaf(values, unit) {
                    Ok(leaf) => nodes[unit] = leaf,
                    Err(error) => fault = Err(error),
                }
            });
        }
        pending.into_iter().for_each(|last| settle(nodes, last, None));
        fault.map(|()| (increment, self.local(state)))
    }
}
