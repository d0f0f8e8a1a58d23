//! Each reaction is of mass action up to order 2, or has a formula. Recomputing them all without a branch costs less
//! than looking up which ones have changed.

use super::formula::Formula;
use crate::error::Result;
use crate::expr::Expr;
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::{Encoding, encode_reals};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{Mutation, NO_MOVE, REJECTED, Round};
use crate::kernels::periodic::driven::{Drive, Driven};
use crate::model::network::{Network, Propensity};
use crate::model::{JumpModel, Model};
use crate::numeric::math::BLOCK;
use crate::numeric::random::Stream;
use crate::periodic::Curve;
use crate::tilt::{Local, Tilt, Tilted};
use indexmap::IndexMap;
use std::sync::Arc;

pub const MOST_REACTIONS: usize = 32;

/// The propensity is constant · (count[a]) · (count[b] − taken); the last place of a state holds the count 1.
/// The value of a formula is kept in a place after the species, as if it were one more count.
#[derive(Clone, Copy, Default)]
struct Channel {
    /// `None` is that last place.
    species: [Option<usize>; 2],
    taken: f64,
    /// For unit counts. Under a curve it has the largest rate and no excess.
    tilted: Tilted,
    increment: f64,
    /// The curve that the propensity is a multiple of, and what it multiplies for unit counts.
    drive: Option<(usize, Tilted)>,
}

/// A network as the kernel reads it, at any size.
#[derive(Default)]
struct Plan {
    channels: Vec<Channel>,
    /// Each formula, with the counts that its reaction needs.
    formulas: Vec<(Formula, Vec<(usize, f64)>)>,
    /// f is a constant, a formula, and formulas that multiply curves.
    fixed_term: f64,
    term: Option<Formula>,
    driven_terms: Vec<(usize, Formula)>,
    curves: Vec<Curve>,
    /// Below this total rate no propensity can have passed its limit.
    safe_rate: f64,
}

impl Plan {
    /// `None` unless the time enters the propensities and the terms of f as a factor, and g is constant.
    fn of(network: &Network, tilt: &Tilt) -> Result<Option<Self>> {
        let (mut plan, mut curves, time) = (Self::default(), IndexMap::new(), network.width());
        let mut separate = |formula: &Expr, is_rate: bool| {
            let [factor, rest] = formula.separated(time)?;
            let ((weight, shape), Some(period)) = (factor.split_factor(), network.period()) else {
                return Some((None, rest));
            };
            if factor.as_constant().is_some() {
                return Some((None, factor * rest));
            }
            let key = (shape.substituting(&|_| Expr::slot(0)), is_rate);
            if !curves.contains_key(&key) {
                curves.insert(key.clone(), Curve::fit(&key.0, period, is_rate).ok()?);
            }
            Some((curves.get_index_of(&key).map(|place| (place, curves[place].bound)), Expr::constant(weight) * rest))
        };
        let mut least_factor: f64 = 1.0;
        for reaction in &network.scheme.reactions {
            let (Some(increment), None) = (reaction.increment.as_constant(), &network.parallel) else {
                return Ok(None);
            };
            let (species, taken, rate, curve) = match &reaction.propensity {
                Propensity::MassAction { rate, reactants } if reactants.iter().map(|own| own.1).sum::<u32>() <= 2 => {
                    match reactants[..] {
                        [(a, 2)] => ([Some(a); 2], 1.0, *rate, None),
                        _ => ([0, 1].map(|own| reactants.get(own).map(|own| own.0)), 0.0, *rate, None),
                    }
                }
                propensity => {
                    let Some((curve, formula)) = separate(&propensity.formula(), true) else { return Ok(None) };
                    let needs = reaction.changes.iter().filter(|own| own.1 < 0.0).map(|own| (own.0, -own.1));
                    plan.formulas.push((Formula::new(&formula), needs.collect()));
                    ([Some(time + plan.formulas.len() - 1), None], 0.0, 1.0, curve)
                }
            };
            let factor = tilt.transition(1.0, increment)?;
            let (tilted, increment) = (factor.times(rate / (1.0 + taken)), increment + 0.0);
            let drive = curve.map(|(curve, _)| (curve, tilted));
            let tilted = curve.map_or(tilted, |(_, bound)| Tilted { rate: bound * tilted.rate, excess: 0.0 });
            plan.channels.push(Channel { species, taken, tilted, increment, drive });
            least_factor = least_factor.min(factor.rate);
        }
        let (mut steady, whole) = (Expr::constant(0.0), &network.state_term);
        for term in if whole.slots().contains(&time) { whole.terms() } else { vec![whole.clone()] } {
            match separate(&term, false) {
                None => return Ok(None),
                Some((None, term)) => steady = steady + term,
                Some((Some((curve, _)), term)) => plan.driven_terms.push((curve, Formula::new(&term))),
            }
        }
        plan.fixed_term = steady.as_constant().unwrap_or(0.0);
        plan.term = steady.as_constant().is_none().then(|| Formula::new(&steady));
        Ok(Some(Self {
            curves: curves.into_values().collect(),
            safe_rate: network.max_propensity * least_factor,
            ..plan
        }))
    }
}

/// `None` if the network does not fit this kernel.
pub fn network_kernel(network: &Arc<Network>, k: f64) -> Result<Option<Box<dyn Kernel>>> {
    let fits = network.scheme.reactions.len() <= MOST_REACTIONS;
    let Some(plan) = fits.then(|| Plan::of(network, &Tilt::new(k))).transpose()?.flatten() else { return Ok(None) };
    let is_bare = plan.formulas.is_empty() && network.period().is_none();
    Ok(Some(match (plan.channels.len(), network.width() + plan.formulas.len() + 1, is_bare) {
        (..=2, ..=4, true) => Small::<2, 4, false>::boxed(network, plan, k),
        (..=4, ..=4, true) => Small::<4, 4, false>::boxed(network, plan, k),
        (..=8, ..=8, true) => Small::<8, 8, false>::boxed(network, plan, k),
        (..=4, ..=8, _) => Small::<4, 8, true>::boxed(network, plan, k),
        (..=8, ..=8, _) => Small::<8, 8, true>::boxed(network, plan, k),
        (..=16, ..=16, _) => Small::<16, 16, true>::boxed(network, plan, k),
        (_, ..=64, _) => Small::<MOST_REACTIONS, 64, true>::boxed(network, plan, k),
        _ => return Ok(None),
    }))
}

struct Small<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> {
    network: Arc<Network>,
    k: f64,
    plan: Plan,
    /// The plan's channels, and idle ones, with the places that they read and what they add to each.
    channels: [Channel; REACTIONS],
    places: [[usize; 2]; REACTIONS],
    changes: [[f64; PLACES]; REACTIONS],
    /// For each curve, the reactions under it that add to V, and how much for unit counts.
    excesses: Vec<Vec<(usize, f64)>>,
}

impl<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> Small<REACTIONS, PLACES, FORMULAS> {
    fn boxed(network: &Arc<Network>, plan: Plan, k: f64) -> Box<dyn Kernel> {
        let channels = std::array::from_fn(|own| plan.channels.get(own).copied().unwrap_or_default());
        let places = channels.map(|own: Channel| own.species.map(|place| place.unwrap_or(PLACES - 1)));
        let mut changes = [[0.0; PLACES]; REACTIONS];
        for (changes, reaction) in changes.iter_mut().zip(&network.scheme.reactions) {
            reaction.changes.iter().for_each(|&(species, change)| changes[species] = change);
        }
        let mut excesses = vec![Vec::new(); plan.curves.len()];
        for (reaction, (curve, tilted)) in
            (0..).zip(&plan.channels).filter_map(|(place, own)| Some((place, own.drive?)))
        {
            excesses[curve].extend((tilted.excess != 0.0).then_some((reaction, tilted.excess)));
        }
        let kernel = Self { network: network.clone(), k, plan, channels, places, changes, excesses };
        match network.period() {
            Some(period) if FORMULAS => Box::new(Driven { kernel, period }),
            _ => Box::new(kernel),
        }
    }

    #[inline(always)]
    fn ways(&self, reaction: usize, counts: &[f64]) -> f64 {
        let [a, b] = self.places[reaction];
        counts[a % PLACES] * (counts[b % PLACES] - self.channels[reaction].taken)
    }

    /// The reaction that `target` falls on, and where its share of the rate begins.
    #[inline(always)]
    fn find(&self, counts: &[f64], target: f64) -> (usize, f64) {
        // The running sum repeats that of `local`, so a target below the rate falls on a reaction that can fire.
        let (mut passed, mut starts) = (0, [0.0; REACTIONS]);
        for reaction in 0..REACTIONS - 1 {
            starts[reaction + 1] = starts[reaction] + self.ways(reaction, counts) * self.channels[reaction].tilted.rate;
            passed += usize::from(starts[reaction + 1] <= target);
        }
        (passed, starts[passed])
    }

    /// Makes that reaction, and returns it. At a `time`, one under a curve may be turned down.
    #[inline(always)]
    fn fire(&self, state: &mut [u64], target: f64, time: Option<f64>) -> u32 {
        let counts: &mut [f64] = bytemuck::cast_slice_mut(&mut state[..PLACES]);
        let (reaction, start) = self.find(counts, target);
        if let (Some(time), Some((curve, tilted))) = (time, self.channels[reaction].drive)
            && target - start >= self.ways(reaction, counts) * tilted.rate * self.plan.curves[curve].at_any(time)
        {
            return NO_MOVE;
        }
        counts.iter_mut().zip(&self.changes[reaction]).for_each(|(count, change)| *count += change);
        reaction as u32
    }

    /// The g of a reaction that has been made, and the [`Local`] after it and [`Self::evaluate_formulas`].
    #[inline(always)]
    fn settle(&self, state: &[u64], reaction: u32) -> Result<(f64, Local)> {
        let local = self.local(state);
        if !(local.rate <= self.plan.safe_rate && local.state_term.is_finite()) {
            self.check(bytemuck::cast_slice(state))?;
        }
        Ok((self.channels.get(reaction as usize).map_or(REJECTED, |channel| channel.increment), local))
    }

    /// Fails if one of them is negative or NaN, or would let its reaction take a count below 0.
    #[inline(always)]
    fn evaluate_formulas(&self, state: &mut [u64]) -> Result<()> {
        let (counts, mut is_sound): (&mut [f64], _) = (bytemuck::cast_slice_mut(&mut state[..PLACES]), true);
        for (place, (formula, needs)) in (self.network.width()..).zip(&self.plan.formulas).filter(|_| FORMULAS) {
            let value = formula.at(counts) + 0.0;
            let has_enough = needs.iter().fold(true, |all, &(species, count)| all & (counts[species] >= count));
            is_sound &= (value == 0.0) | (value > 0.0) & has_enough;
            counts[place] = value;
        }
        if is_sound { Ok(()) } else { self.check(counts) }
    }

    #[cold]
    fn check(&self, counts: &[f64]) -> Result<()> {
        [0.0].into_iter().chain(self.plan.curves.iter().map(|curve| curve.peak)).try_for_each(|time| {
            let state_term = self.network.all_transitions(&counts[..self.network.width()], time, &mut |_| {})?;
            Tilt::new(self.k).state_term(state_term).map(drop)
        })
    }
}

impl<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> Encoding
    for Small<REACTIONS, PLACES, FORMULAS>
{
    fn name(&self) -> &'static str {
        "small network"
    }

    #[inline(always)]
    fn words(&self) -> usize {
        PLACES
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        encode_reals(values, state);
        state[PLACES - 1] = 1f64.to_bits();
        self.evaluate_formulas(state)?;
        self.check(bytemuck::cast_slice(state))
    }

    fn cost(&self) -> f64 {
        8.0 + 2.0 * REACTIONS as f64 + self.plan.formulas.iter().map(|own| own.0.cost()).sum::<f64>()
    }
}

impl<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> Mutation
    for Small<REACTIONS, PLACES, FORMULAS>
{
    const THINS: bool = FORMULAS;
    const NUMBERS_MOVES: bool = true;

    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        let counts: &[f64] = bytemuck::cast_slice(&state[..PLACES]);
        let state_term = self.plan.term.as_ref().map_or(self.plan.fixed_term, |term| term.at(counts));
        let mut local = Local { rate: 0.0, potential: self.k * state_term, state_term };
        for (reaction, channel) in self.channels.iter().enumerate() {
            let ways = self.ways(reaction, counts);
            local.rate += ways * channel.tilted.rate;
            local.potential += ways * channel.tilted.excess;
        }
        local
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let reaction = self.fire(state, target, None);
        self.evaluate_formulas(state)?;
        self.settle(state, reaction)
    }

    /// In passes, since reading a state back at once would wait for its store.
    #[inline(always)]
    fn jump_all(&self, _: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (mut made, is_driven, stride) = ([0; BLOCK], FORMULAS && !self.plan.curves.is_empty(), round.stride);
        for (place, ((made, &clone), &target)) in made.iter_mut().zip(round.clones).zip(round.targets).enumerate() {
            let time = is_driven.then(|| round.from + round.times[place]);
            *made = self.fire(&mut round.states[clone as usize * stride..], target, time);
        }
        for &clone in round.clones.iter().filter(|_| FORMULAS) {
            self.evaluate_formulas(&mut round.states[clone as usize * stride..])?;
        }
        for (place, (&reaction, &clone)) in made.iter().zip(round.clones).enumerate() {
            let (increment, local) = self.settle(&round.states[clone as usize * stride..], reaction)?;
            done(place, increment, local);
        }
        round.moves.iter_mut().zip(&made).for_each(|(own, made)| *own = *made);
        Ok(())
    }
}

impl<const REACTIONS: usize, const PLACES: usize, const FORMULAS: bool> Drive for Small<REACTIONS, PLACES, FORMULAS> {
    fn curves(&self) -> &[Curve] {
        &self.plan.curves
    }

    #[inline(always)]
    fn weights(&self, state: &[u64], curve: usize) -> [f64; 2] {
        let counts: &[f64] = bytemuck::cast_slice(&state[..PLACES]);
        let terms = self.plan.driven_terms.iter().filter(|own| own.0 == curve);
        let state_term = terms.fold(0.0, |sum, own| sum + own.1.at(counts));
        let excess = |&(reaction, excess): &(usize, f64)| excess * self.ways(reaction, counts);
        [self.k * state_term + self.excesses[curve].iter().map(excess).sum::<f64>(), state_term]
    }
}
