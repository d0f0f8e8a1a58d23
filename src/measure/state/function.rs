//! A function of the state, in the form of `observable.state`.

use crate::error::Result;
use crate::expr::Expr;
use crate::model::kmp::Kmp;
use crate::model::lattice::{Input, Lattice};
use crate::model::network::Network;
use crate::model::{Chain, Diffusion, Iid, JumpModel, Model, PeriodicChain, Recursion};
use smallvec::SmallVec;
use std::sync::Arc;

pub enum StateFunction {
    /// The values take the first slots, and the time the one after them.
    Formula(Expr),
    /// For each state of a chain, a formula in the time.
    Listed(Vec<Expr>),
    /// The sum of the sites' terms.
    Sites(Arc<Lattice>),
    Energies(Arc<Kmp>),
}

impl StateFunction {
    /// The f of a model's observable.
    pub fn of(model: &Arc<dyn Model>) -> Self {
        if let Some(chain) = model.of_family::<Chain>() {
            let (graph, mut terms) = (&chain.graph, chain.graph.state_terms.clone());
            // In discrete time f is a part of the g of each step that leads to the state.
            for (&target, &increment) in graph.targets.iter().zip(&graph.increments).filter(|_| graph.discrete) {
                terms[target as usize] = increment;
            }
            return Self::Listed(terms.into_iter().map(Expr::constant).collect());
        }
        let lattice = model.of_family::<Lattice>().filter(|own| own.state_term.as_constant() != Some(0.0));
        (lattice.map(Self::Sites))
            .or_else(|| model.of_family::<Kmp>().filter(|own| own.has_state_term()).map(Self::Energies))
            .or_else(|| model.of_family::<PeriodicChain>().map(|own| Self::Listed(own.state_terms.clone())))
            .or_else(|| model.of_family::<Network>().map(|own| Self::Formula(own.state_term.clone())))
            .or_else(|| model.of_family::<Diffusion>().map(|own| Self::Formula(own.state_term.clone())))
            .or_else(|| model.of_family::<Iid>().map(|own| Self::Formula(own.term.clone())))
            .or_else(|| model.of_family::<Recursion>().map(|own| Self::Formula(own.term.clone())))
            .unwrap_or(Self::Formula(Expr::constant(0.0)))
    }

    pub fn at(&self, values: &[f64], time: f64) -> Result<f64> {
        self.over(0..values.len(), values, time)
    }

    /// A part of it that holds all the terms which read the `changed` values.
    pub fn around(&self, changed: &[(usize, f64)], values: &[f64], time: f64) -> Result<f64> {
        let mut sites = SmallVec::<[usize; 16]>::new();
        for &(place, _) in changed {
            match self {
                Self::Sites(lattice) => lattice.dependents(place, &mut |site| sites.push(site)),
                _ => sites.push(place),
            }
        }
        sites.sort_unstable();
        sites.dedup();
        self.over(sites.into_iter(), values, time)
    }

    fn over(&self, sites: impl Iterator<Item = usize>, values: &[f64], time: f64) -> Result<f64> {
        match self {
            Self::Formula(formula) => Ok(formula.reading(&|slot| values.get(slot).copied().unwrap_or(time))),
            Self::Listed(terms) => Ok(terms[values[0] as usize].at(&[time])),
            Self::Sites(lattice) => {
                let state = |input: Input| input.given(lattice.geometry(), |site| values[site]);
                sites.map(|site| lattice.site_term(site, time, &state)).sum()
            }
            Self::Energies(kmp) => sites.map(|site| kmp.site_term(site, values[site])).sum(),
        }
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        match self {
            Self::Formula(formula) => 3.0 * formula.size() as f64,
            Self::Listed(_) => 5.0,
            Self::Sites(lattice) => 6.0 * (lattice.width() * lattice.state_term.size()) as f64,
            Self::Energies(kmp) => 10.0 * kmp.width() as f64,
        }
    }
}
