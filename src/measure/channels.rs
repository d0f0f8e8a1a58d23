//! A model's transitions, each with its *channel*: the rule, the reaction or the entry of a matrix that makes it.

use crate::error::Result;
use crate::model::kmp::{Counted, Kmp};
use crate::model::lattice::{Action, Input, Lattice};
use crate::model::network::Network;
use crate::model::{Chain, Family, Graph, JumpModel, Model, PeriodicChain, Transition, Walk};
use indexmap::IndexSet;
use smallvec::SmallVec;
use std::sync::Arc;

pub enum Channels {
    /// Rules of one name share a channel.
    Rules {
        lattice: Arc<Lattice>,
        names: Vec<String>,
        of_rule: Vec<usize>,
    },
    /// With the reactions that change each species.
    Reactions(Arc<Network>, Vec<Vec<usize>>),
    Entries(Arc<Chain>),
    PeriodicEntries(Arc<PeriodicChain>),
    /// Forward and backward along each axis.
    Hops(Arc<Walk>),
    /// In the bulk, and to the reservoir on the left and on the right.
    Bonds(Arc<Kmp>),
}

type Visit<'a> = &'a mut dyn FnMut(usize, &Transition);

impl Channels {
    /// `None` for a model that has none. The rules in `written` come first, even if their rate is 0.
    pub fn of(model: &Arc<dyn Model>, written: Vec<String>) -> Option<Self> {
        Some(match model.family() {
            Family::Lattice(lattice) => {
                let mut names = IndexSet::<String>::from_iter(written);
                let of_rule = lattice.rules.list.iter().map(|rule| names.insert_full(rule.name.clone()).0).collect();
                Self::Rules { lattice, names: names.into_iter().collect(), of_rule }
            }
            Family::Network(network) => {
                let mut changing = vec![Vec::new(); network.width()];
                for (index, reaction) in network.scheme.reactions.iter().enumerate() {
                    reaction.changes.iter().for_each(|&(species, _)| changing[species].push(index));
                }
                Self::Reactions(network, changing)
            }
            Family::Chain(chain) => Self::Entries(chain),
            Family::PeriodicChain(chain) => Self::PeriodicEntries(chain),
            Family::Walk(walk) => Self::Hops(walk),
            Family::Kmp(kmp) => Self::Bonds(kmp),
            Family::Diffusion(_) | Family::Recursion(_) | Family::OwnSteps(_) => return None,
            Family::OwnListed(_) | Family::OwnSampled(_) | Family::OwnChannels(_) | Family::General => return None,
        })
    }

    pub fn names(&self) -> Vec<String> {
        let entries = |graph: &Graph| {
            let row = |from: usize| graph.targets[graph.row(from)].iter().map(move |to| format!("{from} -> {to}"));
            (0..graph.states()).flat_map(row).collect()
        };
        match self {
            Self::Rules { names, .. } => names.clone(),
            Self::Reactions(network, _) => network.scheme.reactions.iter().map(|own| own.name.clone()).collect(),
            Self::Entries(chain) => entries(&chain.graph),
            Self::PeriodicEntries(chain) => entries(&chain.outline.graph),
            Self::Hops(walk) => {
                (0..walk.width()).flat_map(|axis| ["forward", "backward"].map(|way| format!("{way} {axis}"))).collect()
            }
            Self::Bonds(kmp) => {
                let count = if kmp.temperatures.is_empty() { 1 } else { 3 };
                ["bulk", "left", "right"].into_iter().take(count).map(String::from).collect()
            }
        }
    }

    /// Visits the channel and the rate of each transition out of a state.
    pub fn each_rate(&self, values: &[f64], time: f64, mut visit: impl FnMut(usize, f64)) -> Result<()> {
        match self {
            Self::Rules { lattice, of_rule, .. }
                if lattice.each_rate(values, |rule, rate| visit(of_rule[rule], rate)) =>
            {
                Ok(())
            }
            _ => self.each(values, time, &[], &mut |channel, own| visit(channel, own.rate)),
        }
    }

    /// Visits the transitions out of a state, in an order that does not depend on the observable. Given the `changes`
    /// of a jump, as (index, new value), it may leave out those that cannot have made it.
    pub fn each(&self, values: &[f64], time: f64, changes: &[(usize, f64)], visit: Visit) -> Result<()> {
        let changed = changes.first().map(|change| change.0);
        let of_chain = |graph: &Graph, chain: &dyn JumpModel, visit: Visit| {
            let edge = |own: &Transition| graph.edge(values[0] as usize, own.changes[0].1 as usize).unwrap_or_default();
            chain.transitions(values, 0, time, &mut |own| visit(edge(&own), &own)).map(drop)
        };
        match self {
            Self::Rules { lattice, of_rule, .. } => {
                each_action(lattice, values, time, changed, &mut |rule, own| visit(of_rule[rule], own))
            }
            Self::Reactions(network, changing) => {
                let mut fire = |unit| network.transitions(values, unit, time, &mut |own| visit(unit, &own)).map(drop);
                match changed {
                    Some(species) => changing[species].iter().copied().try_for_each(&mut fire),
                    None => (0..network.scheme.reactions.len()).try_for_each(&mut fire),
                }
            }
            Self::Entries(chain) => of_chain(&chain.graph, &**chain, visit),
            Self::PeriodicEntries(chain) => of_chain(&chain.outline.graph, &**chain, visit),
            Self::Hops(walk) => {
                let hop = |&(axis, new): &(usize, f64)| {
                    // A hop round the torus is longer than 1, and seems to go the other way.
                    let step = new - values[axis];
                    2 * axis + usize::from((step < 0.0) == (step.abs() == 1.0))
                };
                walk.transitions(values, 0, time, &mut |own| visit(hop(&own.changes[0]), &own)).map(drop)
            }
            Self::Bonds(kmp) => {
                each_bond(kmp, values, changes, visit);
                Ok(())
            }
        }
    }
}

/// The actions that change the site `changed`, or all of them, each with the index of its rule.
fn each_action(lattice: &Lattice, values: &[f64], time: f64, changed: Option<usize>, visit: Visit) -> Result<()> {
    let (state, mut fault) = (|input: Input| input.given(lattice.geometry(), |site| values[site]), Ok(()));
    for (index, rule) in lattice.rules.list.iter().enumerate() {
        let mut take = |action: Action| match lattice.outcome(&action, time, &state) {
            Ok(Some((rate, increment))) => {
                let new = |&(j, amount): &(usize, f64)| (action.sites[j], values[action.sites[j]] + amount);
                let changes: SmallVec<[_; 4]> = rule.changes.iter().map(new).collect();
                visit(index, &Transition { rate, increment, changes: &changes });
            }
            Ok(None) => {}
            Err(error) => fault = Err(error),
        };
        let mut place = |j: usize, site: usize| {
            if rule.from[j].is_none_or(|wanted| values[site] == f64::from(wanted)) {
                lattice.rules.place(index, j, site, &mut take);
            }
        };
        match changed {
            Some(site) => rule.changes.iter().for_each(|&(j, _)| place(j, site)),
            None => (0..values.len()).for_each(|site| place(0, site)),
        }
    }
    fault
}

/// A firing can share energy in any way, so a bond is shown with the `changes` themselves if it can have made them.
fn each_bond(kmp: &Kmp, energies: &[f64], changes: &[(usize, f64)], visit: Visit) {
    let mut fire = |bond: usize| {
        let ([first, second], rate) = (kmp.web.bonds[bond].0.map(|end| end as usize), kmp.web.bonds[bond].1);
        let is_reservoir = first >= energies.len();
        let fits = changes.len() == 2 - usize::from(is_reservoir)
            && changes.iter().all(|own| [first, second].contains(&own.0));
        if fits || changes.is_empty() {
            let gained = changes.iter().find(|own| own.0 == second).map_or(0.0, |own| own.1 - energies[second]);
            let increment = kmp.worths[bond] * if kmp.counted == Counted::Firings { 1.0 } else { gained };
            let channel = if is_reservoir { 1 + usize::from(second % kmp.shape()[0] > 0) } else { 0 };
            visit(channel, &Transition { rate, increment, changes });
        }
    };
    match changes.first() {
        Some(&(site, _)) => kmp.web.bonds_at(site).for_each(|(bond, ..)| fire(bond)),
        None => (0..kmp.worths.len()).for_each(fire),
    }
}
