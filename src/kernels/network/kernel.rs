//! The kernel for small networks. A reaction adds a constant to a state's [`Rows`], so all propensities follow in a few
//! vector instructions. That costs less than looking up which ones have changed.

use super::formula::look_up;
use super::plan::{Channel, Operand, Plan};
use super::rows::Rows;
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
use bytemuck::Zeroable;
use std::sync::Arc;

/// And the most species.
pub const MOST_REACTIONS: usize = 64;
/// The states that take turns to jump hold between one and two times as many, and so stay in the fastest cache.
const CACHED_WORDS: usize = 1024;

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

/// Reactions past the plan's are idle.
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

    /// Whether a reaction that the `rest` of a target falls in happens at this `time`.
    #[inline(always)]
    fn is_due(&self, Rows { first, second, .. }: &Rows<N, S>, (reaction, rest): (usize, f64), time: f64) -> bool {
        self.plan.channels[reaction].drive.is_none_or(|(curve, tilted)| {
            rest < first[reaction] * second[reaction] * tilted.rate * self.plan.curves[curve].at_any(time)
        })
    }

    #[inline(always)]
    fn local_with(&self, cpu: Cpu, state: &Rows<N, S>, state_term: f64) -> Local {
        let [rate, excess] = state.totals(cpu, &self.constants);
        Local { rate, potential: self.k * state_term + excess, state_term }
    }

    /// False if a propensity may have passed its limit.
    #[inline(always)]
    fn is_safe(&self, local: Local) -> bool {
        (local.rate <= self.plan.safe_rate) & local.state_term.is_finite()
    }

    /// Makes the reactions of a round, and then works out each formula for all its clones. Returns f if it is one.
    #[inline(always)]
    fn make_with_formulas(&self, round: &mut Round, made: &[u32; BLOCK]) -> Result<Vec<f64>> {
        let stride = round.stride;
        let start = |clone: u32| clone as usize * stride;
        for (&reaction, &clone) in made.iter().zip(round.clones).filter(|own| *own.0 != NO_MOVE) {
            Rows::of_mut(&mut round.states[start(clone)..]).add(&self.changes[reaction as usize % N]);
        }
        for operand in &self.plan.formulas {
            self.evaluate_all(round, operand)?;
        }
        let mut terms = Vec::new();
        if let Some(term) = &self.plan.term {
            let at = |&clone: &u32| term.at(bytemuck::cast_slice(&round.states[start(clone)..]));
            terms.extend(round.clones.iter().map(at));
        }
        Ok(terms)
    }

    /// [`Self::evaluate`] for the clones of a round. Most need only a look into a table, which is a loop with no call.
    #[inline(always)]
    fn evaluate_all(&self, round: &mut Round, operand: &Operand) -> Result<()> {
        let (stride, reaction, mut is_settled) = (round.stride, operand.reaction % N, false);
        let table = operand.formula.table().filter(|_| operand.needs.is_empty());
        if let Some((species, values)) = table {
            is_settled = true;
            for &clone in round.clones {
                let state = Rows::<N, S>::of_mut(&mut round.states[clone as usize * stride..]);
                let value = look_up(values, state.counts[species % S]).unwrap_or(f64::NAN) + 0.0;
                (state.first[reaction], is_settled) = (value, is_settled & (value >= 0.0));
            }
        }
        for &clone in if is_settled { &[] } else { round.clones } {
            let state = Rows::of_mut(&mut round.states[clone as usize * stride..]);
            if !(table.is_some() && state.first[reaction] >= 0.0) {
                self.evaluate(state, operand)?;
            }
        }
        Ok(())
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
        self.local_with(
            Cpu::PLAIN,
            state,
            self.plan.term.as_ref().map_or(self.plan.fixed_term, |term| term.at(&state.counts)),
        )
    }

    fn running_at_once(&self) -> usize {
        (CACHED_WORDS / self.words()).next_power_of_two()
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let rows = Rows::<N, S>::of_mut(state);
        let reaction = rows.find(&self.constants[0], target).0;
        rows.add(&self.changes[reaction % N]);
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
    fn jump_all(&self, cpu: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (mut made, plan, stride) = ([0; BLOCK], &self.plan, round.stride);
        let each = made.iter_mut().zip(round.clones).zip(round.targets);
        if plan.curves.is_empty() {
            for ((made, &clone), &target) in each {
                let state = Rows::<N, S>::of(&round.states[clone as usize * stride..]);
                *made = state.find(&self.constants[0], target).0 as u32;
            }
        } else {
            for (((made, &clone), &target), time) in each.zip(round.times) {
                let state = Rows::<N, S>::of(&round.states[clone as usize * stride..]);
                let found = state.find(&self.constants[0], target);
                *made = if self.is_due(state, found, round.from + time) { found.0 as u32 } else { NO_MOVE };
            }
        }
        let mut is_safe = true;
        if plan.formulas.is_empty() && plan.term.is_none() && plan.curves.is_empty() {
            for (place, (&reaction, &clone)) in made.iter().zip(round.clones).enumerate() {
                let state = Rows::of_mut(&mut round.states[clone as usize * stride..]);
                state.add(&self.changes[reaction as usize % N]);
                let local = self.local_with(cpu, state, plan.fixed_term);
                is_safe &= local.rate <= plan.safe_rate;
                done(place, self.increments[reaction as usize % N], local);
            }
        } else {
            let terms = self.make_with_formulas(round, &made)?;
            for (place, (&reaction, &clone)) in made.iter().zip(round.clones).enumerate() {
                let state = Rows::of(&round.states[clone as usize * stride..]);
                let local = self.local_with(cpu, state, *terms.get(place).unwrap_or(&plan.fixed_term));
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
