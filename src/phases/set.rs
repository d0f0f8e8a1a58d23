//! A growing set of states. The leading eigenvalue of the tilted generator, cut down to any set, is at most Λ.
//!
//! The set grows from one state, by those outside it that get the largest inflow Σ μ(x)·Ŵ(x, y). That suits a phase
//! that is localised: a few excitations, a jam, a condensate, or one well of a network.

use super::climb::{Aim, LISTING_COST, Landscape};
use crate::exact::{Solution, solve_within};
use crate::guide::{CLONES, Samples};
use crate::model::{Clock, Graph, Packing, StateIndex};
use crate::numeric::math::{exp, log_sum_exp};
use crate::numeric::resample::Systematic;
use std::collections::BinaryHeap;

/// The set is solved each time it has grown by this factor.
const GROWTH: usize = 3;
/// Nominal nanoseconds for each transition that is kept, and for each word of its target.
const KEEPING_COST: (f64, f64) = (150.0, 4.0);
/// Solving may take this many times what listing did, and always this long.
const SOLVING: (f64, f64) = (40.0, 2e7);
/// The most words of states, in the set or beside it.
const MOST_WORDS: usize = 10_000_000;
/// The most values that are kept for a fit.
const MOST_SAMPLED: usize = 2_000_000;
const OUTSIDE: u32 = u32::MAX;

/// What a set has shown.
pub struct Localised {
    pub bound: f64,
    /// The states with log h, by falling μ·h.
    pub samples: Samples,
    /// The share of μ·h on each of those.
    pub shares: Vec<f64>,
    /// A pilot's worth of states, drawn from μ·h.
    pub start: Vec<f64>,
}

impl Localised {
    fn at(state: &[f64], bound: f64) -> Option<Self> {
        let samples = Samples { states: vec![state.to_vec()], logs: vec![0.0] };
        bound.is_finite().then(|| Self { bound, samples, shares: vec![1.0], start: state.to_vec() })
    }
}

struct Set<'a> {
    landscape: Landscape<'a>,
    /// The members, and the states one move away.
    index: StateIndex,
    /// For each of those, its place among the members, and the log of its inflow.
    places: Vec<u32>,
    inflows: Vec<f64>,
    members: Vec<u32>,
    /// A row for each member, with targets in `index`.
    graph: Graph,
}

/// A number that rises with the log of an inflow.
fn rank(log: f64) -> i64 {
    (1e6 * log) as i64
}

impl Set<'_> {
    /// Makes a state a member. `None` for one with a fault, or if there is no room for its neighbours.
    fn admit(&mut self, state: usize) -> Option<()> {
        let Landscape { jumps, budget, .. } = self.landscape;
        let (key, mut values) = (self.index.key(state).to_vec(), vec![0.0; self.index.packing.width]);
        let (mut packed, mut found) = (key.clone(), Vec::new());
        self.index.values(state, &mut values);
        let term = jumps.all_transitions(&values, 0.0, &mut |step| {
            packed.copy_from_slice(&key);
            step.changes.iter().for_each(|&(place, value)| self.index.packing.set(&mut packed, place, value));
            found.push(
                self.index.find_or_add(&packed, MOST_WORDS / key.len()).map(|to| (to, step.rate, step.increment)),
            );
        });
        budget.spend(
            jumps.units() as f64 * LISTING_COST.0
                + found.len() as f64 * (KEEPING_COST.0 + KEEPING_COST.1 * key.len() as f64),
        );
        self.places.resize(self.index.len(), OUTSIDE);
        self.inflows.resize(self.index.len(), f64::NEG_INFINITY);
        let (term, found) = (term.ok()?, found.into_iter().collect::<Result<Vec<_>, _>>().ok()?);
        found.into_iter().for_each(|(to, rate, increment)| self.graph.push(to, rate, increment));
        self.graph.close_row(term);
        self.places[state] = self.members.len() as u32;
        self.members.push(state as u32);
        Some(())
    }

    /// Passes the weight of a member on to the states outside.
    fn spill(&mut self, member: usize, log_weight: f64, open: &mut BinaryHeap<(i64, u32)>) {
        for edge in self.graph.row(member) {
            let to = self.graph.targets[edge] as usize;
            if self.places[to] == OUTSIDE {
                let flow =
                    log_weight + libm::log(self.graph.rates[edge]) + self.landscape.k * self.graph.increments[edge];
                self.inflows[to] = log_sum_exp(&[self.inflows[to], flow.max(f64::MIN)]);
                open.push((rank(self.inflows[to]), to as u32));
            }
        }
    }

    /// Up to `size` members. A new one's weight is its inflow over the rate at which that leaves or dies.
    fn grow(&mut self, solution: &Solution, size: usize) {
        let mut open = BinaryHeap::new();
        self.inflows.fill(f64::NEG_INFINITY);
        (0..self.members.len()).for_each(|member| self.spill(member, solution.log_left[member], &mut open));
        while self.members.len() < size
            && let Some((_, state)) = open.pop()
        {
            let (state, member) = (state as usize, self.members.len());
            if self.places[state] == OUTSIDE && self.admit(state).is_some() {
                let escape: f64 = self.graph.rates[self.graph.row(member)].iter().sum();
                let loss = solution.scgf + escape - self.landscape.k * self.graph.state_terms[member];
                self.spill(member, self.inflows[state] - libm::log(loss.max(0.1 * escape).max(1e-300)), &mut open);
            }
        }
    }

    fn solve(&self, most_work: f64) -> Option<Solution> {
        let targets = self.graph.targets.iter().map(|&to| self.places[to as usize]).collect();
        let mut solution = solve_within(&Graph { targets, ..self.graph.clone() }, self.landscape.k, most_work).ok()?;
        // The solver's last digits depend on the processor, and a run should not.
        solution
            .log_left
            .iter_mut()
            .chain(&mut solution.log_right)
            .for_each(|log| *log = (*log * 1024.0).round() / 1024.0);
        Some(solution)
    }

    fn conclude(&self, solution: &Solution) -> Localised {
        let values = |member: usize| {
            let mut values = vec![0.0; self.index.packing.width];
            self.index.values(self.members[member] as usize, &mut values);
            values
        };
        let weight = |member: usize| solution.log_left[member] + solution.log_right[member];
        let mut order: Vec<usize> = (0..solution.log_left.len()).filter(|&member| weight(member).is_finite()).collect();
        // Classes that tie have no common states.
        if order.is_empty() {
            order.extend((0..solution.log_left.len()).find(|&member| solution.log_left[member].is_finite()));
        }
        order.sort_by(|&a, &b| weight(b).total_cmp(&weight(a)));
        order.truncate(1 + MOST_SAMPLED / self.index.packing.width);
        let logs: Vec<f64> = order.iter().map(|&member| weight(member).max(f64::MIN)).collect();
        let (total, mut draws) = (log_sum_exp(&logs), Systematic::new(0.5, CLONES));
        let shares: Vec<f64> = logs.iter().map(|log| exp(log - total)).collect();
        let copies = |(&member, share): (&usize, &f64)| values(member).repeat(draws.offspring(CLONES as f64 * share));
        let start = order.iter().zip(&shares).flat_map(copies).collect();
        // The eigenvalue is right to this share of the rates that make it.
        let rates = &self.graph.rates[self.graph.row(order[0])];
        Localised {
            bound: solution.scgf - 1e-9 * (solution.scgf.abs() + rates.iter().sum::<f64>()),
            start,
            shares,
            samples: Samples {
                states: order.iter().map(|&member| values(member)).collect(),
                logs: order.iter().map(|&member| solution.log_right[member]).collect(),
            },
        }
    }
}

/// Grows a set from `state` until it closes, or until it has spent `work`. `None` if even that state proves nothing.
pub fn localise(landscape: Landscape, state: &[f64], work: f64) -> Option<Localised> {
    let (model, budget) = (landscape.model, landscape.budget);
    if model.period().is_some() {
        return Localised::at(state, landscape.periodic_bound(state));
    }
    let (mut index, floor) = (StateIndex::new(Packing::of(model)), budget.left() - work);
    index.find_or_add(&index.pack(state), 1).ok()?;
    let graph = Graph::empty(model.clock() == Clock::Discrete);
    let mut set = Set { landscape, index, places: Vec::new(), inflows: Vec::new(), members: Vec::new(), graph };
    if set.admit(0).is_none() {
        // Its neighbours may be too many to keep.
        return Localised::at(state, landscape.height(Aim::Stay, state)).filter(|_| model.clock() == Clock::Jumps);
    }
    // In discrete time a few states may hold no cycle, and so no eigenvalue.
    let unsolved = |size: usize| Solution { scgf: f64::NEG_INFINITY, log_left: vec![0.0; size], ..Solution::default() };
    let (mut solution, mut each) =
        (set.solve(f64::INFINITY).unwrap_or_else(|| unsolved(1)), floor + work - budget.left());
    loop {
        let (size, before) = (set.members.len(), budget.left());
        let room = ((before - floor) / (2.0 * each)) as usize;
        if 2 * room < size {
            break;
        }
        set.grow(&solution, size + room.min((GROWTH - 1) * size));
        if set.members.len() == size {
            break;
        }
        let listed = (before - budget.left()).max(1.0);
        each = listed / (set.members.len() - size) as f64;
        budget.spend(listed);
        match set.solve((SOLVING.0 * listed).max(SOLVING.1).min(2.0 * (before - floor))) {
            Some(next) => solution = next,
            None if solution.scgf == f64::NEG_INFINITY => solution = unsolved(set.members.len()),
            None => break,
        }
    }
    solution.scgf.is_finite().then(|| set.conclude(&solution))
}
