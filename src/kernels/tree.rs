//! A sum tree over the units of a model, so that a jump costs O(log units).
//!
//! Nodes are summed afresh from their children, so rounding errors never pile up.

use super::cpu::Cpu;
use super::encoding::{Encoding, cached_local, encode_reals};
use super::mutation::Mutation;
use crate::error::Result;
use crate::model::Packing;
use crate::numeric::random::Stream;
use crate::tilt::Local;
use smallvec::SmallVec;

const FANOUT: usize = 4;

/// The units that a jump has made out of date.
pub type Stale = SmallVec<[usize; 16]>;

/// The units of a tilted model. They see a state as its values, followed by any cache of their own.
pub trait Leaves: Send + Sync {
    fn count(&self) -> usize {
        1
    }
    fn cache_length(&self) -> usize {
        0
    }
    fn fill_cache(&self, _state: &mut [f64]) {}
    fn log_guide(&self, _state: &[f64]) -> Option<f64> {
        None
    }
    fn leaf(&self, state: &[f64], unit: usize) -> Result<Local>;
    /// Makes the jump of `unit` that `target`, uniform below its rate, falls on, and returns g.
    fn jump(&self, state: &mut [f64], unit: usize, target: f64, stream: &mut Stream, stale: &mut Stale) -> Result<f64>;
    /// The nominal nanoseconds that the leaves take in one jump.
    fn cost(&self) -> f64;
}

/// A state is the part that the leaves see, then the nodes with the root last.
pub struct Tree<L> {
    leaves: L,
    /// The words before the nodes.
    seen: usize,
    /// Where each level begins, from the leaves to the root.
    levels: Vec<usize>,
}

impl<L: Leaves> Tree<L> {
    pub fn new(leaves: L, width: usize) -> Self {
        let (mut levels, mut nodes) = (vec![0], leaves.count());
        while nodes > 1 {
            levels.push(levels[levels.len() - 1] + nodes.next_multiple_of(FANOUT));
            nodes = nodes.div_ceil(FANOUT);
        }
        Self { seen: width + leaves.cache_length(), leaves, levels }
    }

    #[inline(always)]
    fn split<'a>(&self, state: &'a mut [u64]) -> (&'a mut [f64], &'a mut [Local]) {
        let (seen, nodes) = state.split_at_mut(self.seen);
        (bytemuck::cast_slice_mut(seen), bytemuck::cast_slice_mut(nodes))
    }

    #[inline(always)]
    fn sum_children(&self, nodes: &mut [Local], level: usize, node: usize) {
        let children: &[[f64; 3]] = bytemuck::cast_slice(&nodes[self.levels[level - 1] + node * FANOUT..][..FANOUT]);
        let sums =
            [0, 1, 2].map(|part| (children[0][part] + children[1][part]) + (children[2][part] + children[3][part]));
        nodes[self.levels[level] + node] = bytemuck::cast(sums);
    }

    /// The unit that `target` falls in, and what is left of it. Rounding never leads to a unit without a rate.
    #[inline(always)]
    fn descend(&self, nodes: &[Local], mut target: f64) -> (usize, f64) {
        let mut node = 0;
        for &start in self.levels.iter().rev().skip(1) {
            let (mut chosen, mut rest, mut before) = (0, 0.0, 0.0);
            for (child, &Local { rate, .. }) in nodes[start + node * FANOUT..][..FANOUT].iter().enumerate() {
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

impl<L: Leaves> Encoding for Tree<L> {
    fn words(&self) -> usize {
        self.seen + 3 * (self.levels[self.levels.len() - 1] + 1)
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        encode_reals(values, state);
        let (seen, nodes) = self.split(state);
        self.leaves.fill_cache(seen);
        for (unit, node) in nodes[..self.leaves.count()].iter_mut().enumerate() {
            *node = self.leaves.leaf(seen, unit)?;
        }
        for level in 1..self.levels.len() {
            (0..(self.levels[level] - self.levels[level - 1]) / FANOUT)
                .for_each(|node| self.sum_children(nodes, level, node));
        }
        Ok(())
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        for (row, state) in rows.chunks_exact_mut(packing.words()).zip(states.chunks_exact(self.words())) {
            packing.pack(bytemuck::cast_slice(&state[..packing.width]), row);
        }
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.leaves.log_guide(bytemuck::cast_slice(&state[..self.seen]))
    }

    fn cost(&self) -> f64 {
        self.leaves.cost() + 20.0 * self.levels.len() as f64
    }
}

impl<L: Leaves> Mutation for Tree<L> {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        cached_local(state)
    }

    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        let ((seen, nodes), mut stale) = (self.split(state), Stale::new());
        let (unit, rest) = self.descend(nodes, target);
        let increment = self.leaves.jump(seen, unit, rest, stream, &mut stale)?;
        for (place, &unit) in stale.iter().enumerate() {
            nodes[unit] = self.leaves.leaf(seen, unit)?;
            // A node that lies above the next unit too is summed after that one.
            let (mut node, mut next) = (unit, stale.get(place + 1).copied());
            for level in 1..self.levels.len() {
                (node, next) = (node / FANOUT, next.map(|next| next / FANOUT));
                if next == Some(node) {
                    break;
                }
                self.sum_children(nodes, level, node);
            }
        }
        Ok((increment, self.local(state)))
    }
}
