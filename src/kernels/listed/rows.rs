//! One draw from an alias table for each jump, at any number of states.

use super::few::{FEW, Few};
use crate::error::{Error, Result};
use crate::kernels::cpu::{self, Cpu};
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{Mutation, Round};
use crate::model::{Graph, Packing, StateIndex};
use crate::numeric::alias;
use crate::numeric::math::{BLOCK, LANES};
use crate::numeric::random::Stream;
use crate::stop;
use crate::tilt::{Local, Tilt, Tilted};
use std::sync::Arc;

/// A table of up to this many transitions stays in the cache.
const CACHED_SLOTS: usize = 30_000;

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Row {
    local: Local,
    first: u32,
    slots: u32,
}

/// The first target takes the share `keep`/2⁶⁴ of the slot, and the second the rest.
#[derive(Clone, Copy)]
struct Slot {
    keep: u64,
    targets: [u32; 2],
}

struct Table {
    rows: Vec<Row>,
    slots: Vec<Slot>,
    /// g for each slot's two targets; one pair stands for all where g is constant, which halves the cache misses.
    increments: Vec<[f64; 2]>,
    /// 0 for that one pair, and otherwise all ones.
    increment_mask: usize,
    /// The transition to each slot's second target.
    seconds: Vec<u32>,
    few: Option<Few>,
    /// The values of each state; without it a state's value is its number.
    index: Option<Arc<StateIndex>>,
    log_guide: Option<Arc<Vec<f64>>>,
}

/// The kernel of `graph` tilted by k and, if `log_guide` is given, guided by it.
pub fn listed_kernel(
    graph: &Graph,
    k: f64,
    index: Option<Arc<StateIndex>>,
    log_guide: Option<Arc<Vec<f64>>>,
) -> Result<Box<dyn Kernel>> {
    let constant = graph.increments.windows(2).all(|pair| pair[0] == pair[1]);
    let increments = graph.increments.first().filter(|_| constant).map(|&g| [g, g]).into_iter().collect();
    let few = (graph.discrete && graph.rates.len() <= FEW).then(Few::default);
    let increment_mask = if constant { 0 } else { usize::MAX };
    let mut table = Table {
        rows: Vec::with_capacity(graph.states()),
        slots: Vec::with_capacity(graph.rates.len()),
        seconds: Vec::with_capacity(if index.is_none() { graph.rates.len() } else { 0 }),
        increments,
        increment_mask,
        few,
        index,
        log_guide,
    };
    let (mut tilted, tilt, mut aliases) = (Vec::new(), Tilt::new(k), alias::Workspace::default());
    for state in 0..graph.states() {
        let (edges, state_term) = (graph.row(state), graph.state_terms[state]);
        let mut potential = tilt.state_term(state_term)?;
        tilted.clear();
        for edge in edges.clone() {
            let Tilted { rate, excess } = match &table.log_guide {
                Some(logs) => tilt.guided(
                    graph.rates[edge],
                    graph.increments[edge],
                    logs[graph.targets[edge] as usize] - logs[state],
                )?,
                None => tilt.transition(graph.rates[edge], graph.increments[edge])?,
            };
            tilted.push(rate);
            potential += excess;
        }
        // An empty sum is −0, whose inverse would be a wait of −∞.
        let rate = tilted.iter().sum::<f64>() + 0.0;
        if graph.discrete && rate <= 0.0 {
            return Err(Error::run(format!("the tilted probabilities underflow at k = {k:?}; use a smaller |k|")));
        }
        let potential = if graph.discrete && k != 0.0 { libm::log(rate) } else { potential };
        let local = Local { rate: if graph.discrete { 1.0 } else { rate }, potential, state_term };
        table.rows.push(Row { local, first: edges.start as u32, slots: edges.len() as u32 });
        if let Some(few) = &mut table.few {
            let transitions =
                edges.clone().zip(&tilted).map(|(edge, own)| (own / rate, graph.targets[edge], graph.increments[edge]));
            few.add(state, potential, transitions);
        }
        for (own, &(keep, other)) in edges.clone().zip(aliases.table(&tilted)) {
            let pair = [own, edges.start + other];
            table
                .slots
                .push(Slot { keep: (keep * 2f64.powi(64)) as u64, targets: pair.map(|edge| graph.targets[edge]) });
            table.seconds.extend(table.index.is_none().then_some(pair[1] as u32));
            table.increments.extend((!constant).then(|| pair.map(|edge| graph.increments[edge])));
        }
    }
    Ok(if graph.discrete { Box::new(Listed::<true>(table)) } else { Box::new(Listed::<false>(table)) })
}

impl Row {
    /// The slot at `share`, between 0 and 1, of the row, and how far into it that is. Whole numbers are far faster here.
    #[inline(always)]
    fn slot(&self, share: f64) -> (usize, u64) {
        let point = u128::from((share + 1.0).to_bits() << 12) * u128::from(self.slots);
        (self.first as usize + (point >> 64) as usize, point as u64)
    }
}

impl Table {
    /// The target and the increment of the transition that [`Row::slot`] has found.
    #[inline(always)]
    fn outcome(&self, (place, depth): (usize, u64)) -> (u32, f64) {
        let slot = &self.slots[place];
        let side = usize::from(depth >= slot.keep);
        (slot.targets[side], self.increments[place & self.increment_mask][side])
    }

    /// One step in discrete time. As arguments, the arrays are known not to overlap the table.
    #[inline(never)]
    fn step_all(&self, shares: &[f64], states: &mut [u64], log_factors: &mut [f64], observables: &mut [f64]) {
        for (((state, &share), log_factor), observable) in
            states.iter_mut().zip(shares).zip(log_factors).zip(observables)
        {
            let row = &self.rows[*state as usize];
            let (next, increment) = self.outcome(row.slot(share));
            (*state, *log_factor, *observable) =
                (next.into(), *log_factor + row.local.potential, *observable + increment);
        }
    }
}

struct Listed<const DISCRETE: bool>(Table);

impl<const DISCRETE: bool> Encoding for Listed<DISCRETE> {
    fn name(&self) -> &'static str {
        "listed states"
    }
    #[inline(always)]
    fn words(&self) -> usize {
        1
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        let found = self.0.index.as_ref().map_or(Some(values[0] as usize), |index| index.find(values));
        let found = found.filter(|&found| found < self.0.rows.len());
        state[0] = found.ok_or_else(|| Error::run("a clone is in a state that was not listed"))? as u64;
        Ok(())
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        let Some(index) = &self.0.index else { return rows.copy_from_slice(states) };
        let mut values = vec![0.0; packing.width];
        for (row, &state) in rows.chunks_exact_mut(packing.words()).zip(states) {
            if index.packing == packing {
                row.copy_from_slice(index.key(state as usize));
            } else {
                index.values(state as usize, &mut values);
                packing.pack(&values, row);
            }
        }
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.0.log_guide.as_ref().map(|logs| logs[state[0] as usize])
    }

    fn cost(&self) -> f64 {
        if self.0.slots.len() <= CACHED_SLOTS { 10.0 } else { 25.0 }
    }
}

impl Mutation for Listed<false> {
    const NUMBERS_MOVES: bool = true;

    fn numbers_its_moves(&self) -> bool {
        self.0.index.is_none()
    }
    #[inline(always)]
    fn foresee(&self, state: &[u64], target: f64) {
        if self.0.slots.len() > CACHED_SLOTS {
            let row = &self.0.rows[state[0] as usize];
            cpu::prefetch(&self.0.slots, row.slot(target / row.local.rate).0);
        }
    }

    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        self.0.rows[state[0] as usize].local
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let row = &self.0.rows[state[0] as usize];
        let (next, increment) = self.0.outcome(row.slot(target / row.local.rate));
        state[0] = next.into();
        Ok((increment, self.local(state)))
    }

    #[inline(always)]
    fn jump_all(&self, _: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (table, stride, mut slots, mut increments) = (&self.0, round.stride, [(0, 0); BLOCK], [0.0; BLOCK]);
        for ((slot, &clone), target) in slots.iter_mut().zip(round.clones).zip(round.targets) {
            let row = &table.rows[round.states[clone as usize * stride] as usize];
            *slot = row.slot(target / row.local.rate);
            cpu::prefetch(&table.slots, slot.0);
        }
        for ((increment, &clone), slot) in increments.iter_mut().zip(round.clones).zip(slots) {
            let next;
            (next, *increment) = table.outcome(slot);
            round.states[clone as usize * stride] = next.into();
            cpu::prefetch(&table.rows, next as usize);
        }
        for (place, (&clone, increment)) in round.clones.iter().zip(increments).enumerate() {
            done(place, increment, table.rows[round.states[clone as usize * stride] as usize].local);
        }
        for (made, &(place, depth)) in round.moves.iter_mut().zip(&slots) {
            *made = [place as u32, table.seconds[place]][usize::from(depth >= table.slots[place].keep)];
        }
        Ok(())
    }
}

impl Kernel for Listed<true> {
    fn local_at(&self, state: &[u64], _time: f64) -> Local {
        self.0.rows[state[0] as usize].local
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        let (count, steps) = (interval.log_factors.len(), interval.duration.round() as u64);
        let mut shares = [0.0; BLOCK];
        interval.log_factors.fill(0.0);
        for step in 0..steps {
            stop::check_at(step)?;
            interval.noise.uniforms(&mut shares[..count.next_multiple_of(LANES)]);
            match &self.0.few {
                Some(few) => {
                    few.step_all(&shares[..count], interval.states, interval.log_factors, interval.observables)
                }
                None => self.0.step_all(&shares[..count], interval.states, interval.log_factors, interval.observables),
            }
        }
        for (potential, &state) in interval.potentials.iter_mut().zip(&*interval.states) {
            *potential = self.0.rows[state as usize].local.potential;
        }
        Ok(steps * count as u64)
    }
}
