//! A sum tree over the units of a model, so that a jump costs O(log units).
//!
//! Nodes are summed afresh from their children, so rounding errors never pile up.

use super::cpu::Cpu;
use super::encoding::{Encoding, PLAIN, cached_local, encode_reals};
use super::mutation::{Mutation, Round};
use crate::error::Result;
use crate::model::Packing;
use crate::numeric::math::lesser;
use crate::numeric::random::Stream;
use crate::tilt::Local;
use smallvec::SmallVec;

const FANOUT: usize = 4;
/// The clones that go through each stage of a jump together.
const TOGETHER: usize = 32;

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
        let mut sums = [0.0; 3];
        for (part, sum) in sums.iter_mut().enumerate() {
            *sum = (children[0][part] + children[1][part]) + (children[2][part] + children[3][part]);
        }
        nodes[self.levels[level] + node] = bytemuck::cast(sums);
    }

    /// The child of `node` that `target` falls in, on the level that begins at `start`, and what is left of the target.
    /// Rounding never leads to a unit without a rate.
    #[inline(always)]
    fn descend(&self, state: &[u64], start: usize, (node, target): (usize, f64)) -> (usize, f64) {
        let children: &[f64] = bytemuck::cast_slice(&state[self.seen + 3 * (start + node * FANOUT)..][..3 * FANOUT]);
        let (a, b, c, d) = (children[0], children[3], children[6], children[9]);
        let starts = [0.0, a, a + b, (a + b) + c];
        let target = lesser(target, ((a + b) + (c + d)) * (1.0 - 4.0 * f64::EPSILON));
        let child =
            usize::from(starts[1] <= target) + usize::from(starts[2] <= target) + usize::from(starts[3] <= target);
        (node * FANOUT + child, target - starts[child])
    }

    #[inline(always)]
    fn refresh_leaves(&self, state: &mut [u64], stale: &Stale) -> Result<()> {
        let (seen, nodes) = self.split(state);
        for &unit in stale {
            nodes[unit] = self.leaves.leaf(seen, unit)?;
        }
        Ok(())
    }

    /// Sums the nodes of a level that lie above these units. Units that change together mostly lie close together, so
    /// the first and the last are summed without asking whether they differ.
    #[inline(always)]
    fn refresh_level(&self, state: &mut [u64], level: usize, stale: &[usize]) {
        let (nodes, above) = (self.split(state).1, |unit: &usize| unit >> (FANOUT.ilog2() as usize * level));
        let Some((first, last)) = stale.first().map(above).zip(stale.last().map(above)) else { return };
        self.sum_children(nodes, level, first);
        if level + 1 < self.levels.len() {
            self.sum_children(nodes, level, last);
            for unit in stale {
                if (above(unit) ^ first).min(above(unit) ^ last) != 0 {
                    self.sum_children(nodes, level, above(unit));
                }
            }
        }
    }
}

impl<L: Leaves> Encoding for Tree<L> {
    fn name(&self) -> &'static str {
        PLAIN
    }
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

    fn running_at_once(&self) -> usize {
        TOGETHER
    }

    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        let (mut stale, starts) = (Stale::new(), self.levels.iter().rev().skip(1));
        let (unit, rest) = starts.fold((0, target), |search, &start| self.descend(state, start, search));
        let increment = self.leaves.jump(self.split(state).0, unit, rest, stream, &mut stale)?;
        self.refresh_leaves(state, &stale)?;
        (1..self.levels.len()).for_each(|level| self.refresh_level(state, level, &stale));
        Ok((increment, self.local(state)))
    }

    #[inline(always)]
    fn jump_all(&self, _: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (words, count) = (self.words(), round.clones.len());
        let place = |own: usize| round.clones[own] as usize * words..(round.clones[own] as usize + 1) * words;
        let mut searches = [(0, 0.0); TOGETHER];
        for (search, &target) in searches.iter_mut().zip(round.targets) {
            search.1 = target;
        }
        let (mut increments, mut stale) = ([0.0; TOGETHER], [const { Stale::new_const() }; TOGETHER]);
        for &start in self.levels.iter().rev().skip(1) {
            for (own, search) in searches[..count].iter_mut().enumerate() {
                *search = self.descend(&round.states[place(own)], start, *search);
            }
        }
        for (own, &(unit, rest)) in searches[..count].iter().enumerate() {
            let seen = self.split(&mut round.states[place(own)]).0;
            increments[own] = self.leaves.jump(seen, unit, rest, round.stream, &mut stale[own])?;
        }
        for (own, stale) in stale[..count].iter().enumerate() {
            self.refresh_leaves(&mut round.states[place(own)], stale)?;
        }
        for level in 1..self.levels.len() {
            for (own, stale) in stale[..count].iter().enumerate() {
                self.refresh_level(&mut round.states[place(own)], level, stale);
            }
        }
        for (own, &increment) in increments[..count].iter().enumerate() {
            done(own, increment, self.local(&round.states[place(own)]));
        }
        Ok(())
    }
}
