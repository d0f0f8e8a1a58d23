//! The kernel for a few reactions, each of mass action up to order 2 or with a formula. Recomputing them all without a
//! branch costs less than looking up which ones have changed.

use super::cpu::Cpu;
use super::encoding::{Encoding, encode_reals};
use super::kernel::Kernel;
use super::mutation::{Mutation, Round};
use crate::error::Result;
use crate::expr::Expr;
use crate::model::network::{Network, Propensity};
use crate::model::{JumpModel, Model};
use crate::numeric::math::BLOCK;
use crate::numeric::random::Stream;
use crate::tilt::{Local, Tilt, Tilted};
use std::sync::Arc;

/// The propensity is constant · (count[a]) · (count[b] − taken); the last place of a state holds the count 1.
/// The value of a formula is kept in a place after the species, as if it were one more count.
#[derive(Clone, Copy)]
struct Channel<const PLACES: usize> {
    species: [usize; 2],
    taken: f64,
    /// For unit counts.
    tilted: Tilted,
    increment: f64,
    changes: [f64; PLACES],
}

struct Small<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> {
    network: Arc<Network>,
    k: f64,
    channels: [Channel<PLACES>; REACTIONS],
    /// Each formula with its reaction.
    formulas: Vec<(Expr, usize)>,
    /// f where it is constant.
    fixed_term: Option<f64>,
    /// Below this total rate no propensity can have passed its limit.
    safe_rate: f64,
}

/// `None` if the network does not fit this kernel.
pub fn mass_action_kernel(network: &Arc<Network>, k: f64) -> Result<Option<Box<dyn Kernel>>> {
    let tilt = Tilt::new(k);
    let factors = network
        .scheme
        .reactions
        .iter()
        .map(|one| tilt.transition(1.0, one.increment_at(0.0)))
        .collect::<Result<Vec<_>>>()?;
    Ok((Small::<2, 4, false>::boxed(network, &factors, k))
        .or_else(|| Small::<4, 4, false>::boxed(network, &factors, k))
        .or_else(|| Small::<8, 8, false>::boxed(network, &factors, k))
        .or_else(|| Small::<4, 4, true>::boxed(network, &factors, k))
        .or_else(|| Small::<8, 12, true>::boxed(network, &factors, k)))
}

impl<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> Small<REACTIONS, PLACES, FORMULAS> {
    fn boxed(network: &Arc<Network>, factors: &[Tilted], k: f64) -> Option<Box<dyn Kernel>> {
        let one = PLACES - 1;
        if factors.len() > REACTIONS || network.width() > one || network.parallel.is_some() {
            return None;
        }
        let idle = Channel {
            species: [one; 2],
            taken: 0.0,
            tilted: Tilted::default(),
            increment: 0.0,
            changes: [0.0; PLACES],
        };
        let (mut channels, mut formulas) = ([idle; REACTIONS], Vec::new());
        for (index, ((channel, reaction), factor)) in
            channels.iter_mut().zip(&network.scheme.reactions).zip(factors).enumerate()
        {
            let (species, taken, rate) = match &reaction.propensity {
                Propensity::MassAction { rate, reactants } => match reactants[..] {
                    [] => ([one, one], 0.0, *rate),
                    [(a, 1)] => ([a, one], 0.0, *rate),
                    [(a, 1), (b, 1)] => ([a, b], 0.0, *rate),
                    [(a, 2)] => ([a, a], 1.0, *rate),
                    _ => return None,
                },
                Propensity::Formula(formula) => {
                    let place = Some(network.width() + formulas.len()).filter(|&place| FORMULAS && place < one)?;
                    formulas.push((formula.clone(), index));
                    ([place, one], 0.0, 1.0)
                }
            };
            *channel = Channel {
                species,
                taken,
                tilted: factor.times(rate / (1.0 + taken)),
                increment: reaction.increment_at(0.0),
                ..idle
            };
            reaction.changes.iter().for_each(|&(species, change)| channel.changes[species] = change);
        }
        let safe_rate = network.max_propensity * factors.iter().fold(1.0, |least, factor| factor.rate.min(least));
        let fixed_term = network.state_term.as_constant();
        Some(Box::new(Self { network: network.clone(), k, channels, formulas, fixed_term, safe_rate }))
    }

    #[inline(always)]
    fn ways(channel: &Channel<PLACES>, counts: &[f64]) -> f64 {
        counts[channel.species[0] % PLACES] * (counts[channel.species[1] % PLACES] - channel.taken)
    }

    /// Makes the reaction that `target` falls on, and returns its g.
    #[inline(always)]
    fn fire(&self, state: &mut [u64], target: f64) -> f64 {
        let counts: &mut [f64] = bytemuck::cast_slice_mut(&mut state[..PLACES]);
        // The running sum repeats that of `local`, so a target below the rate falls on a reaction that can fire.
        let (mut passed, mut end) = (0, 0.0);
        for channel in &self.channels[..REACTIONS - 1] {
            end += Self::ways(channel, counts) * channel.tilted.rate;
            passed += usize::from(end <= target);
        }
        let channel = &self.channels[passed];
        counts.iter_mut().zip(channel.changes).for_each(|(count, change)| *count += change);
        channel.increment
    }

    /// The [`Local`] after a reaction.
    #[inline(always)]
    fn settle(&self, state: &mut [u64]) -> Result<Local> {
        let is_sound = !FORMULAS || self.evaluate_formulas(bytemuck::cast_slice_mut(state));
        let local = self.local(state);
        if !(is_sound && local.rate <= self.safe_rate && local.state_term.is_finite()) {
            self.check(bytemuck::cast_slice(state))?;
        }
        Ok(local)
    }

    /// False if one of them is negative or NaN, or would let its reaction take a count below 0.
    #[inline(always)]
    fn evaluate_formulas(&self, counts: &mut [f64]) -> bool {
        let mut is_sound = true;
        for (place, (formula, reaction)) in (self.network.width()..).zip(&self.formulas) {
            let (value, changes) = (formula.at(counts) + 0.0, &self.network.scheme.reactions[*reaction].changes);
            is_sound &= value == 0.0 || value > 0.0 && changes.iter().all(|&(own, change)| counts[own] + change >= 0.0);
            counts[place] = value;
        }
        is_sound
    }

    #[cold]
    fn check(&self, counts: &[f64]) -> Result<()> {
        let state_term = self.network.all_transitions(&counts[..self.network.width()], 0.0, &mut |_| {})?;
        Tilt::new(self.k).state_term(state_term).map(drop)
    }
}

impl<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> Encoding
    for Small<REACTIONS, PLACES, FORMULAS>
{
    #[inline(always)]
    fn words(&self) -> usize {
        PLACES
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        encode_reals(values, state);
        state[PLACES - 1] = 1f64.to_bits();
        self.evaluate_formulas(bytemuck::cast_slice_mut(state));
        self.check(bytemuck::cast_slice(state))
    }

    fn cost(&self) -> f64 {
        8.0 + 2.0 * REACTIONS as f64 + self.formulas.iter().map(|own| 5.0 + 2.0 * own.0.size() as f64).sum::<f64>()
    }
}

impl<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> Mutation
    for Small<REACTIONS, PLACES, FORMULAS>
{
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        let counts: &[f64] = bytemuck::cast_slice(&state[..PLACES]);
        let state_term = self.fixed_term.unwrap_or_else(|| self.network.state_term.at(counts));
        let mut local = Local { rate: 0.0, potential: self.k * state_term, state_term };
        for channel in &self.channels {
            let ways = Self::ways(channel, counts);
            local.rate += ways * channel.tilted.rate;
            local.potential += ways * channel.tilted.excess;
        }
        local
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        Ok((self.fire(state, target), self.settle(state)?))
    }

    /// In two passes, since reading a state back at once would wait for its store.
    #[inline(always)]
    fn jump_all(&self, _: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (states, mut increments) = (round.states.as_chunks_mut::<PLACES>().0, [0.0; BLOCK]);
        for ((increment, &clone), &target) in increments.iter_mut().zip(round.clones).zip(round.targets) {
            *increment = self.fire(&mut states[clone as usize], target);
        }
        for (place, (&increment, &clone)) in increments.iter().zip(round.clones).enumerate() {
            done(place, increment, self.settle(&mut states[clone as usize])?);
        }
        Ok(())
    }
}
