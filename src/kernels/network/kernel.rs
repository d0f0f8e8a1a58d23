//! The kernel for small networks. A reaction adds a constant to a state's [`Rows`], so all propensities follow in a few
//! vector instructions. That costs less than looking up which ones have changed.

use super::formula::Places;
use super::plan::{Channel, FIRST_WEIGHT, Plan};
use super::rows::Rows;
use crate::error::Result;
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::{Encoding, encode_reals};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{Mutation, NO_MOVE, REJECTED, Round};
use crate::kernels::periodic::driven::Driven;
use crate::kernels::stage::Stage;
use crate::model::network::Network;
use crate::model::{JumpModel, Model, Transition};
use crate::numeric::math::BLOCK;
use crate::numeric::random::Stream;
use crate::tilt::{Local, Tilt};
use bytemuck::Zeroable;
use std::slice::from_raw_parts_mut;
use std::sync::Arc;

/// And the most species.
pub const MOST_REACTIONS: usize = 64;
/// The states that take turns to jump hold between one and two times as many, and so stay in the fastest cache.
const CACHED_WORDS: usize = 1024;

/// The clones whose formulas are worked out side by side.
const TOGETHER: usize = 32;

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
    tilt: Tilt,
    plan: Plan,
    /// The tilted rate and the excess of each reaction, for unit operands.
    constants: [[f64; N]; 2],
    /// What each reaction adds to a state, and its g.
    changes: [Rows<N, S>; N],
    increments: [f64; N],
}

impl<const N: usize, const S: usize> Small<N, S> {
    fn boxed(network: &Arc<Network>, plan: Plan, k: f64) -> Box<dyn Kernel> {
        let (mut constants, mut changes) = ([[0.0; N]; 2], [Rows::zeroed(); N]);
        let increments = std::array::from_fn(|reaction| plan.channels.get(reaction).map_or(0.0, |own| own.increment));
        for (reaction, Channel { tilted, .. }) in plan.channels.iter().enumerate() {
            (constants[0][reaction], constants[1][reaction]) = (tilted.rate, tilted.excess);
            let Rows { counts, first, second } = &mut changes[reaction];
            network.scheme.reactions[reaction].changes.iter().for_each(|&(species, change)| counts[species] = change);
            for (other, channel) in plan.channels.iter().enumerate() {
                [first[other], second[other]] = channel.species.map(|own| own.map_or(0.0, |own| counts[own]));
            }
        }
        let varying = plan.varying.clone();
        let kernel = Self { network: network.clone(), tilt: Tilt::new(k), plan, constants, changes, increments };
        match network.period() {
            Some(period) => Box::new(Driven::new(kernel, period, varying, Rows::<N, S>::WORDS + FIRST_WEIGHT)),
            None => Box::new(kernel),
        }
    }

    /// Whether a reaction that the `rest` of a target falls in happens at this `time`.
    #[inline(always)]
    fn is_due(&self, Rows { first, second, .. }: &Rows<N, S>, (reaction, rest): (usize, f64), time: f64) -> bool {
        self.plan.channels[reaction].drive.is_none_or(|(curve, factor)| {
            rest < first[reaction] * second[reaction] * factor * self.plan.curves[curve].at_any(time)
        })
    }

    #[inline(always)]
    fn local_with(&self, cpu: Cpu, state: &Rows<N, S>, [state_term, of_entropy]: [f64; 2]) -> Local {
        let [rate, excess] = state.totals(cpu, &self.constants);
        Local { rate, potential: self.tilt.k * state_term + of_entropy + excess, state_term }
    }

    #[inline(always)]
    fn local_of(&self, cpu: Cpu, state: &[u64]) -> Local {
        let tail = |word: usize| f64::from_bits(state[Rows::<N, S>::WORDS + word]);
        let terms = if self.plan.tail > 0 { [tail(0), tail(1)] } else { [self.plan.fixed_term, 0.0] };
        self.local_with(cpu, Rows::of(state), terms)
    }

    /// Works out the formulas of some `states`, `M` at a time, after they have `made` these reactions. Where g is the
    /// entropy, it goes into their `increments`. False if one may show a fault.
    ///
    /// # Safety
    /// They are whole states, to which nothing else refers.
    #[inline(always)]
    unsafe fn refresh<const M: usize>(&self, states: &[*mut f64], made: &[u32], increments: &mut [f64]) -> bool {
        let (places, reverses) = (Places { operands: S, tail: Rows::<N, S>::WORDS }, &self.plan.reverses);
        let is_read = !reverses.is_empty() && !made.is_empty();
        let read = |place: usize, value: &dyn Fn(usize) -> f64| {
            increments[place] = 0.0 - value(reverses[made[place] as usize])
        };
        // SAFETY: as above.
        unsafe { self.plan.formulas.refresh::<M>(states, places, is_read.then_some(read)) }
    }

    #[cold]
    fn check(&self, counts: &[f64]) -> Result<()> {
        [0.0].into_iter().chain(self.plan.curves.iter().map(|curve| curve.peak)).try_for_each(|time| {
            let list = |visit: &mut dyn FnMut(Transition)| {
                self.network.all_transitions(&counts[..self.network.width()], time, visit)
            };
            self.tilt.local(list, |_| None, |_, _| {}).map(drop)
        })
    }
}

impl<const N: usize, const S: usize> Encoding for Small<N, S> {
    fn name(&self) -> &'static str {
        "small network"
    }

    #[inline(always)]
    fn words(&self) -> usize {
        Rows::<N, S>::WORDS + self.plan.tail
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        encode_reals(values, state);
        let rows = Rows::<N, S>::of_mut(state);
        for (reaction, channel) in self.plan.channels.iter().enumerate() {
            let [first, second] = channel.species.map(|species| species.map_or(1.0, |species| values[species]));
            (rows.first[reaction], rows.second[reaction]) = (first, second - channel.taken);
        }
        // SAFETY: that is a whole state.
        unsafe { self.refresh::<1>(&[state[..self.words()].as_mut_ptr().cast()], &[], &mut []) };
        self.check(values)
    }

    fn cost(&self) -> f64 {
        8.0 + N as f64 + self.plan.formulas.cost()
    }
}

impl<const N: usize, const S: usize> Mutation for Small<N, S> {
    const THINS: bool = true;
    const NUMBERS_MOVES: bool = true;

    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        self.local_of(Cpu::PLAIN, state)
    }

    fn running_at_once(&self) -> usize {
        (CACHED_WORDS / Rows::<N, S>::WORDS).next_power_of_two()
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let rows = Rows::<N, S>::of_mut(state);
        let reaction = rows.find(&self.constants[0], target).0;
        rows.add(&self.changes[reaction % N]);
        let mut increments = [self.increments[reaction % N]];
        // SAFETY: that is a whole state.
        let is_sound = self.plan.formulas.is_empty()
            || unsafe {
                self.refresh::<1>(&[state[..self.words()].as_mut_ptr().cast()], &[reaction as u32], &mut increments)
            };
        let local = self.local(state);
        if !is_sound || local.rate > self.plan.safe_rate {
            self.check(bytemuck::cast_slice(state))?;
        }
        Ok((increments[0], local))
    }

    /// In short passes that call nothing, so that the processor overlaps many clones.
    #[inline(always)]
    fn jump_all(&self, cpu: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (plan, clones, stride, words) = (&self.plan, round.clones, round.stride, self.words());
        let (mut states, mut made, first) =
            (Stage::<_, BLOCK>::new(), Stage::<_, BLOCK>::new(), round.first_state(words));
        let states =
            states.fill(clones.len(), |place| first.wrapping_add(clones[place] as usize * stride).cast::<f64>());
        // SAFETY: the states lie within the slice, and no two references to one are alive together.
        let rows = |state: *mut f64| unsafe { &mut *state.cast::<Rows<N, S>>() };
        // SAFETY: as above.
        let whole = |state: *mut f64| unsafe { from_raw_parts_mut(state.cast::<u64>(), words) };
        let (targets, times, from) = (round.targets, round.times, round.from);
        let made = if plan.curves.is_empty() {
            made.fill(
                states.len(),
                #[inline(always)]
                |place| rows(states[place]).find(&self.constants[0], targets[place]).0 as u32,
            )
        } else {
            made.fill(
                states.len(),
                #[inline(always)]
                |place| {
                    let found = rows(states[place]).find(&self.constants[0], targets[place]);
                    if self.is_due(rows(states[place]), found, from + times[place]) { found.0 as u32 } else { NO_MOVE }
                },
            )
        };
        let (mut is_safe, safe_rate) = (true, plan.safe_rate);
        if plan.formulas.is_empty() {
            for (place, (&reaction, &state)) in made.iter().zip(&*states).enumerate() {
                let state = rows(state);
                state.add(&self.changes[reaction as usize % N]);
                let local = self.local_with(cpu, state, [plan.fixed_term, -0.0]);
                is_safe &= local.rate <= safe_rate;
                done(place, self.increments[reaction as usize % N], local);
            }
        } else {
            let mut increments = Stage::<_, BLOCK>::new();
            let increments = increments.fill(
                states.len(),
                #[inline(always)]
                |place| {
                    let Some(changes) = self.changes.get(made[place] as usize) else { return REJECTED };
                    rows(states[place]).add(changes);
                    self.increments[made[place] as usize]
                },
            );
            // SAFETY: as above.
            is_safe = unsafe { self.refresh::<TOGETHER>(states, made, increments) };
            for (place, (&increment, &state)) in increments.iter().zip(&*states).enumerate() {
                let local = self.local_of(cpu, whole(state));
                is_safe &= local.rate <= safe_rate;
                done(place, increment, local);
            }
        }
        round.moves.iter_mut().zip(&*made).for_each(|(own, made)| *own = *made);
        if is_safe {
            Ok(())
        } else {
            states.iter().try_for_each(|&state| self.check(bytemuck::cast_slice(whole(state))))
        }
    }
}
