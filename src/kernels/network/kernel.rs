//! A state is three rows of numbers: the counts, and the two operands of each reaction's propensity. A reaction adds a
//! constant to each, so all propensities follow in a few vector instructions. That costs less than looking up which ones
//! have changed.

use super::plan::{Channel, Operand, Plan};
use crate::error::Result;
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::{Encoding, encode_reals};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{Mutation, NO_MOVE, REJECTED, Round};
use crate::kernels::periodic::driven::{Drive, Driven};
use crate::model::network::Network;
use crate::model::{JumpModel, Model};
use crate::numeric::math::BLOCK;
use crate::numeric::random::Stream;
use crate::periodic::Curve;
use crate::tilt::{Local, Tilt};
use bytemuck::{Pod, Zeroable};
use std::sync::Arc;

/// And the most species.
pub const MOST_REACTIONS: usize = 64;
/// The states that take turns to jump hold between one and two times as many, and so stay in the fastest cache.
const CACHED_WORDS: usize = 1024;

/// For `N` reactions and `S` species.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
struct Rows<const N: usize, const S: usize> {
    counts: [f64; S],
    first: [f64; N],
    second: [f64; N],
}

// SAFETY: it holds nothing but `f64`, with no padding between.
unsafe impl<const N: usize, const S: usize> Pod for Rows<N, S> {}

impl<const N: usize, const S: usize> Rows<N, S> {
    const WORDS: usize = S + 2 * N;

    #[inline(always)]
    fn of(state: &[u64]) -> &Self {
        bytemuck::from_bytes(bytemuck::cast_slice(&state[..Self::WORDS]))
    }

    #[inline(always)]
    fn of_mut(state: &mut [u64]) -> &mut Self {
        bytemuck::from_bytes_mut(bytemuck::cast_slice_mut(&mut state[..Self::WORDS]))
    }
}

/// `None` if the network does not fit this kernel.
pub fn network_kernel(network: &Arc<Network>, k: f64) -> Result<Option<Box<dyn Kernel>>> {
    let size = network.scheme.reactions.len().max(network.width());
    let plan = (size <= MOST_REACTIONS).then(|| Plan::of(network, &Tilt::new(k))).transpose()?.flatten();
    Ok(plan.map(|plan| match size {
        ..=4 if plan.channels.len() <= 2 => Small::<2, 4>::boxed(network, plan, k),
        ..=4 => Small::<4, 4>::boxed(network, plan, k),
        5..=8 => Small::<8, 8>::boxed(network, plan, k),
        9..=16 => Small::<16, 16>::boxed(network, plan, k),
        17..=32 => Small::<32, 32>::boxed(network, plan, k),
        _ => Small::<MOST_REACTIONS, MOST_REACTIONS>::boxed(network, plan, k),
    }))
}

/// `N` and `S` are powers of two. Reactions past the plan's are idle.
struct Small<const N: usize, const S: usize> {
    network: Arc<Network>,
    k: f64,
    plan: Plan,
    /// The tilted rate and the excess of each reaction, for unit operands.
    constants: [[f64; N]; 2],
    /// What each reaction adds to a state, and its g.
    changes: [Rows<N, S>; N],
    increments: [f64; N],
    /// For each curve, the reactions under it that add to V, and how much for unit operands.
    excesses: Vec<Vec<(usize, f64)>>,
}

/// The propensities times some `constants`, and a tree of their sums. Its level of w nodes lies from w to 2w, and node i
/// there adds the nodes i and i + w of the level below. So the second row is the leaves, and place 1 the total.
#[inline(always)]
fn tree<const N: usize, const S: usize>(
    Rows { first, second, .. }: &Rows<N, S>,
    constants: &[f64; N],
) -> [[f64; N]; 2] {
    let mut tree = [[0.0; N]; 2];
    for reaction in 0..N {
        tree[1][reaction] = first[reaction] * second[reaction] * constants[reaction];
    }
    let nodes = tree.as_flattened_mut();
    // Written out, so that each level has a known width.
    let mut sum_level = |width: usize| {
        for node in (0..width).filter(|_| width < N) {
            nodes[width + node] = nodes[2 * width + node] + nodes[3 * width + node];
        }
    };
    sum_level(32);
    sum_level(16);
    sum_level(8);
    sum_level(4);
    sum_level(2);
    sum_level(1);
    tree
}

impl<const N: usize, const S: usize> Small<N, S> {
    fn boxed(network: &Arc<Network>, plan: Plan, k: f64) -> Box<dyn Kernel> {
        let (mut constants, mut changes) = ([[0.0; N]; 2], [Rows::zeroed(); N]);
        let increments = std::array::from_fn(|reaction| plan.channels.get(reaction).map_or(0.0, |own| own.increment));
        let mut excesses = vec![Vec::new(); plan.curves.len()];
        for (reaction, Channel { tilted, drive, .. }) in plan.channels.iter().enumerate() {
            (constants[0][reaction], constants[1][reaction]) = (tilted.rate, tilted.excess);
            let Rows { counts, first, second } = &mut changes[reaction];
            network.scheme.reactions[reaction].changes.iter().for_each(|&(species, change)| counts[species] = change);
            for (other, channel) in plan.channels.iter().enumerate() {
                [first[other], second[other]] = channel.species.map(|own| own.map_or(0.0, |own| counts[own]));
            }
            if let Some((curve, tilted)) = drive.filter(|own| own.1.excess != 0.0) {
                excesses[curve].push((reaction, tilted.excess));
            }
        }
        let kernel = Self { network: network.clone(), k, plan, constants, changes, increments, excesses };
        match network.period() {
            Some(period) => Box::new(Driven { kernel, period }),
            None => Box::new(kernel),
        }
    }

    /// The reaction that `target` falls on, and what is left of the target. Rounding never leads to one without a rate.
    #[inline(always)]
    fn find(&self, state: &Rows<N, S>, target: f64) -> (usize, f64) {
        let tree = tree(state, &self.constants[0]);
        // The top two levels go by counting, since a choice between two registers would be compiled as a branch.
        let nodes = tree.as_flattened();
        let starts = match N {
            2 => [0.0, 0.0, nodes[2], f64::INFINITY],
            _ => [0.0, nodes[4], nodes[2], nodes[2] + nodes[5]],
        };
        let passed =
            usize::from(starts[1] <= target) + usize::from(starts[2] <= target) + usize::from(starts[3] <= target);
        let (mut node, mut target) = ((0b11_01_10_00 >> (2 * passed)) % 4 % N, target - starts[passed]);
        for width in (2..N.ilog2()).map(|level| 1 << level) {
            let children = &tree.as_flattened()[2 * width..4 * width];
            let (left, right) = (children[node % width], children[node % width + width]);
            let is_past = u8::from((left <= target) & (right > 0.0));
            (node, target) = (node + width * usize::from(is_past), target - f64::from(is_past) * left);
        }
        (node, target)
    }

    /// Whether a reaction that the `rest` of a target falls in happens at this `time`.
    #[inline(always)]
    fn is_due(&self, Rows { first, second, .. }: &Rows<N, S>, (reaction, rest): (usize, f64), time: f64) -> bool {
        self.plan.channels[reaction].drive.is_none_or(|(curve, tilted)| {
            rest < first[reaction] * second[reaction] * tilted.rate * self.plan.curves[curve].at_any(time)
        })
    }

    #[inline(always)]
    fn make(&self, state: &mut Rows<N, S>, reaction: usize) {
        #[inline(always)]
        fn add<const WIDTH: usize>(row: &mut [f64; WIDTH], changes: &[f64; WIDTH]) {
            let mut sums = *row;
            sums.iter_mut().zip(changes).for_each(|(sum, change)| *sum += change);
            *row = sums;
        }
        let changes = &self.changes[reaction % N];
        add(&mut state.counts, &changes.counts);
        add(&mut state.first, &changes.first);
        add(&mut state.second, &changes.second);
    }

    #[inline(always)]
    fn local_with(&self, state: &Rows<N, S>, state_term: f64) -> Local {
        let [rates, excesses] = &self.constants;
        let potential = self.k * state_term + tree(state, excesses)[0][1];
        Local { rate: tree(state, rates)[0][1], potential, state_term }
    }

    /// False if a propensity may have passed its limit.
    #[inline(always)]
    fn is_safe(&self, local: Local) -> bool {
        (local.rate <= self.plan.safe_rate) & local.state_term.is_finite()
    }

    /// Makes the reactions of a round, and then works out each formula for all its clones. Returns f if it is one.
    #[inline(always)]
    fn make_with_formulas(&self, round: &mut Round, made: &[u32; BLOCK]) -> Result<Vec<f64>> {
        let start = |clone: u32| clone as usize * round.stride;
        for (&reaction, &clone) in made.iter().zip(round.clones).filter(|own| *own.0 != NO_MOVE) {
            self.make(Rows::of_mut(&mut round.states[start(clone)..]), reaction as usize);
        }
        for operand in &self.plan.formulas {
            for &clone in round.clones {
                self.evaluate(Rows::of_mut(&mut round.states[start(clone)..]), operand)?;
            }
        }
        let mut terms = Vec::new();
        if let Some(term) = &self.plan.term {
            terms
                .extend(round.clones.iter().map(|&clone| term.at(bytemuck::cast_slice(&round.states[start(clone)..]))));
        }
        Ok(terms)
    }

    /// Fails if the formula is negative or NaN, or would let its reaction take a count below 0.
    #[inline(always)]
    fn evaluate(
        &self,
        Rows { counts, first, .. }: &mut Rows<N, S>,
        Operand { reaction, formula, needs }: &Operand,
    ) -> Result<()> {
        let value = formula.at(counts) + 0.0;
        let has_enough = needs.iter().fold(true, |all, &(species, count)| all & (counts[species % S] >= count));
        first[reaction % N] = value;
        if (value == 0.0) | (value > 0.0) & has_enough { Ok(()) } else { self.check(counts) }
    }

    #[cold]
    fn check(&self, counts: &[f64]) -> Result<()> {
        [0.0].into_iter().chain(self.plan.curves.iter().map(|curve| curve.peak)).try_for_each(|time| {
            let state_term = self.network.all_transitions(&counts[..self.network.width()], time, &mut |_| {})?;
            Tilt::new(self.k).state_term(state_term).map(drop)
        })
    }
}

impl<const N: usize, const S: usize> Encoding for Small<N, S> {
    fn name(&self) -> &'static str {
        "small network"
    }

    #[inline(always)]
    fn words(&self) -> usize {
        Rows::<N, S>::WORDS
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        encode_reals(values, state);
        let rows = Rows::of_mut(state);
        for (reaction, channel) in self.plan.channels.iter().enumerate() {
            let [first, second] = channel.species.map(|species| species.map_or(1.0, |species| values[species]));
            (rows.first[reaction], rows.second[reaction]) = (first, second - channel.taken);
        }
        self.plan.formulas.iter().try_for_each(|operand| self.evaluate(rows, operand))?;
        self.check(values)
    }

    fn cost(&self) -> f64 {
        8.0 + N as f64 + self.plan.formulas.iter().map(|own| own.formula.cost()).sum::<f64>()
    }
}

impl<const N: usize, const S: usize> Mutation for Small<N, S> {
    const THINS: bool = true;
    const NUMBERS_MOVES: bool = true;

    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        let state = Rows::of(state);
        self.local_with(state, self.plan.term.as_ref().map_or(self.plan.fixed_term, |term| term.at(&state.counts)))
    }

    fn running_at_once(&self) -> usize {
        (CACHED_WORDS / self.words()).next_power_of_two()
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let rows = Rows::of_mut(state);
        let reaction = self.find(rows, target).0;
        self.make(rows, reaction);
        for operand in &self.plan.formulas {
            self.evaluate(rows, operand)?;
        }
        let local = self.local(state);
        if !self.is_safe(local) {
            self.check(bytemuck::cast_slice(state))?;
        }
        Ok((self.increments[reaction % N], local))
    }

    /// In short passes that call nothing, so that the processor overlaps many clones.
    #[inline(always)]
    fn jump_all(&self, _: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (mut made, plan, stride) = ([0; BLOCK], &self.plan, round.stride);
        let each = made.iter_mut().zip(round.clones).zip(round.targets);
        if plan.curves.is_empty() {
            for ((made, &clone), &target) in each {
                *made = self.find(Rows::of(&round.states[clone as usize * stride..]), target).0 as u32;
            }
        } else {
            for (((made, &clone), &target), time) in each.zip(round.times) {
                let state = Rows::of(&round.states[clone as usize * stride..]);
                let found = self.find(state, target);
                *made = if self.is_due(state, found, round.from + time) { found.0 as u32 } else { NO_MOVE };
            }
        }
        let mut is_safe = true;
        if plan.formulas.is_empty() && plan.term.is_none() && plan.curves.is_empty() {
            for (place, (&reaction, &clone)) in made.iter().zip(round.clones).enumerate() {
                let state = Rows::of_mut(&mut round.states[clone as usize * stride..]);
                self.make(state, reaction as usize);
                let local = self.local_with(state, plan.fixed_term);
                is_safe &= local.rate <= plan.safe_rate;
                done(place, self.increments[reaction as usize % N], local);
            }
        } else {
            let terms = self.make_with_formulas(round, &made)?;
            for (place, (&reaction, &clone)) in made.iter().zip(round.clones).enumerate() {
                let state = Rows::of(&round.states[clone as usize * stride..]);
                let local = self.local_with(state, *terms.get(place).unwrap_or(&plan.fixed_term));
                is_safe &= self.is_safe(local);
                done(place, *self.increments.get(reaction as usize).unwrap_or(&REJECTED), local);
            }
        }
        round.moves.iter_mut().zip(&made).for_each(|(own, made)| *own = *made);
        for &clone in if is_safe { &[] } else { round.clones } {
            self.check(bytemuck::cast_slice(&round.states[clone as usize * stride..]))?;
        }
        Ok(())
    }
}

impl<const N: usize, const S: usize> Drive for Small<N, S> {
    fn curves(&self) -> &[Curve] {
        &self.plan.curves
    }

    #[inline(always)]
    fn weights(&self, state: &[u64], curve: usize) -> [f64; 2] {
        let Rows { counts, first, second } = Rows::<N, S>::of(state);
        let terms = self.plan.driven_terms.iter().filter(|own| own.0 == curve);
        let state_term = terms.fold(0.0, |sum, own| sum + own.1.at(counts));
        let excess = |&(reaction, excess): &(usize, f64)| excess * first[reaction] * second[reaction];
        [self.k * state_term + self.excesses[curve].iter().map(excess).sum::<f64>(), state_term]
    }
}
