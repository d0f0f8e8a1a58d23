//! Reaction networks with unbounded counts.

mod advice;
mod small;

use super::relisted::Relisted;
use super::tree::{self, Tilted, Tree, Units, Value, list_moves};
use super::{Family, Model, entropy};
use crate::engine::Kernel;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::numeric::random::Stream;
use crate::process::{Extent, Listing, Move, Process, tilt_drift};
use std::sync::Arc;

/// Counts up to this are exact.
pub const LARGEST_COUNT: f64 = 9e15;
/// The most species that one reaction changes.
pub const MOST_CHANGES: usize = tree::MOST_CHANGES;
/// By default a propensity this many times the largest near the start counts as an explosion.
const EXPLOSIVE_GROWTH: f64 = 1e8;

pub enum Propensity {
    /// rate · Π C(count, coefficient) over the (species, coefficient).
    MassAction {
        rate: f64,
        reactants: Vec<(usize, u32)>,
    },
    Formula(Expr),
}

impl Propensity {
    #[inline(always)]
    fn at(&self, counts: &[f64]) -> f64 {
        match self {
            Self::Formula(formula) => formula.at(counts),
            Self::MassAction { rate, reactants } => reactants.iter().fold(*rate, |product, &(species, coefficient)| {
                let count = counts[species];
                (1..coefficient)
                    .map(f64::from)
                    .fold(product * count, |ways, taken| ways * (count - taken).max(0.0) / (taken + 1.0))
            }),
        }
    }

    fn species(&self) -> Vec<usize> {
        match self {
            Self::Formula(formula) => formula.slots(),
            Self::MassAction { reactants, .. } => reactants.iter().map(|&(species, _)| species).collect(),
        }
    }
}

pub struct Reaction {
    pub name: String,
    /// (species, net change), in the order of the species and never 0.
    pub changes: Vec<(usize, f64)>,
    pub propensity: Propensity,
    /// g.
    pub increment: f64,
}

impl Reaction {
    /// Adds up signed coefficients into [`Self::changes`].
    pub fn net_changes(terms: impl IntoIterator<Item = (usize, f64)>) -> Vec<(usize, f64)> {
        let mut net = std::collections::BTreeMap::new();
        terms.into_iter().for_each(|(species, change)| *net.entry(species).or_insert(0.0) += change);
        net.into_iter().filter(|&(_, change)| change != 0.0).collect()
    }

    fn undoes(&self, other: &Self) -> bool {
        self.changes.iter().copied().eq(other.changes.iter().map(|&(species, change)| (species, -change)))
    }
}

/// What a config or an SBML file says of a network.
pub struct Scheme {
    pub species: Vec<String>,
    pub initial: Vec<f64>,
    pub reactions: Vec<Reaction>,
    /// Species that rules set, as formulas in the others.
    pub derived: Vec<(String, Expr)>,
    /// Other names that an observable may use.
    pub constants: Vec<(String, Expr)>,
}

pub struct Network {
    scheme: Scheme,
    /// f.
    state_term: Expr,
    /// Whether g is the entropy, in place of each reaction's increment.
    entropy: bool,
    max_propensity: f64,
    max_count: Option<f64>,
    /// For each species, the reactions that depend on it; f counts as one more reaction.
    dependents: Vec<Vec<usize>>,
}

impl Network {
    pub fn new(
        scheme: Scheme,
        state_term: Expr,
        entropy: bool,
        max_propensity: Option<f64>,
        max_count: Option<f64>,
    ) -> Result<Self> {
        let mut dependents = vec![Vec::new(); scheme.species.len()];
        for (unit, reaction) in scheme.reactions.iter().enumerate() {
            reaction.propensity.species().into_iter().for_each(|species| dependents[species].push(unit));
            if entropy && !scheme.reactions.iter().any(|other| other.undoes(reaction)) {
                super::entropy(1.0, 0.0, || format!("the reaction `{}`", reaction.name))?;
            }
        }
        state_term.slots().into_iter().for_each(|species| dependents[species].push(scheme.reactions.len()));
        let raised: Vec<f64> = scheme.initial.iter().map(|count| count + 3.0).collect();
        let near_start =
            scheme.reactions.iter().flat_map(|one| [one.propensity.at(&scheme.initial), one.propensity.at(&raised)]);
        let usual = near_start.filter(|rate| rate.is_finite()).fold(1.0, f64::max);
        let max_propensity = max_propensity.unwrap_or(EXPLOSIVE_GROWTH * usual);
        Ok(Self { scheme, state_term, entropy, max_propensity, max_count, dependents })
    }

    fn describe(&self, counts: &[f64]) -> String {
        const SHOWN: usize = 30;
        let parts: Vec<String> = self
            .scheme
            .species
            .iter()
            .zip(counts)
            .take(SHOWN)
            .map(|(name, count)| format!("{name} = {count}"))
            .collect();
        parts.join(", ") + if self.scheme.species.len() > SHOWN { ", …" } else { "" }
    }

    #[cold]
    fn fault(&self, reaction: &Reaction, counts: &[f64], what: &str) -> Error {
        Error::run(format!("the reaction `{}` {what}, in the state {}", reaction.name, self.describe(counts)))
    }

    #[inline(always)]
    fn propensity(&self, reaction: &Reaction, counts: &[f64]) -> Result<f64> {
        match reaction.propensity.at(counts) {
            // Adding 0 turns −0 into 0, whose inverse is the wait of a clone that cannot move.
            rate if rate >= 0.0 && rate <= self.max_propensity => Ok(rate + 0.0),
            rate if rate > 0.0 => {
                let what = format!(
                    "explodes: its propensity is {rate:.3e}, past model.max_propensity = {:.3e}",
                    self.max_propensity
                );
                Err(self.fault(reaction, counts, &what))
            }
            rate => Err(self.fault(reaction, counts, &format!("has the propensity {rate}"))),
        }
    }

    /// Checks that a reaction that can fire leaves every count in range.
    #[inline(always)]
    fn check_firing(&self, reaction: &Reaction, counts: &[f64]) -> Result<()> {
        match reaction
            .changes
            .iter()
            .find(|&&(species, change)| !(0.0..=LARGEST_COUNT).contains(&(counts[species] + change)))
        {
            None => Ok(()),
            Some(&(species, change)) => {
                let name = &self.scheme.species[species];
                let bound = if change < 0.0 {
                    let is_used = reaction.propensity.species().contains(&species);
                    format!("below 0 ({})", advice::for_shortage(name, counts[species], -change, is_used))
                } else {
                    "past 9e15, an explosion".into()
                };
                Err(self.fault(reaction, counts, &format!("has a positive propensity and would take {name} {bound}")))
            }
        }
    }

    fn drift(&self, counts: &[f64]) -> Result<f64> {
        let drift = self.state_term.at(counts);
        tilt_drift(1.0, drift)
            .map_err(|_| Error::run(format!("observable.state is {drift} in the state {}", self.describe(counts))))
    }

    /// g = log W(x,y)/W(y,x), where W sums the reactions that make the same change.
    fn entropy_of(&self, reaction: &Reaction, counts: &[f64]) -> Result<f64> {
        let mut after = counts.to_vec();
        reaction.changes.iter().for_each(|&(species, change)| after[species] += change);
        let total = |counts: &[f64], counted: &dyn Fn(&Reaction) -> bool| -> Result<f64> {
            self.scheme
                .reactions
                .iter()
                .filter(|other| counted(other))
                .map(|other| self.propensity(other, counts))
                .sum()
        };
        let (forward, backward) = (
            total(counts, &|other| other.changes == reaction.changes)?,
            total(&after, &|other| other.undoes(reaction))?,
        );
        entropy(forward, backward, || format!("the reaction `{}` from {}", reaction.name, self.describe(counts)))
    }
}

/// A network with each reaction's factors at some k; entropy is never tilted this way.
struct TiltedNetwork<N> {
    network: N,
    /// Empty at k = 0.
    factors: Vec<Tilted>,
}

impl<N: std::ops::Deref<Target = Network> + Send + Sync> Units for TiltedNetwork<N> {
    type Value = f64;

    fn units(&self) -> usize {
        self.network.scheme.reactions.len() + usize::from(self.network.state_term.as_constant() != Some(0.0))
    }

    #[inline(always)]
    fn channels<V: Value>(
        &self,
        values: &[V],
        unit: usize,
        mut visit: impl FnMut(Tilted, &[(usize, f64)]),
    ) -> Result<f64> {
        let (network, counts) = (&*self.network, bytemuck::cast_slice::<V, f64>(values));
        let Some(reaction) = network.scheme.reactions.get(unit) else { return network.drift(counts) };
        let rate = network.propensity(reaction, counts)?;
        if rate > 0.0 {
            network.check_firing(reaction, counts)?;
            let increment = if network.entropy { network.entropy_of(reaction, counts)? } else { reaction.increment };
            let mut changes = [(0, 0.0); MOST_CHANGES];
            for (new, &(species, change)) in changes.iter_mut().zip(&reaction.changes) {
                *new = (species, counts[species] + change);
            }
            let factor = self.factors.get(unit).copied().unwrap_or(Tilted { rate: 1.0, excess: 0.0, increment });
            visit(factor.times(rate), &changes[..reaction.changes.len()]);
        }
        Ok(0.0)
    }

    #[inline(always)]
    fn dependents(&self, species: usize, visit: impl FnMut(usize)) {
        self.network.dependents[species].iter().copied().for_each(visit);
    }

    #[inline(always)]
    fn check_jump(&self, counts: &[f64], unit: usize) -> Result<()> {
        self.network.check_firing(&self.network.scheme.reactions[unit], counts)
    }
}

impl Process for Network {
    fn width(&self) -> usize {
        self.scheme.species.len()
    }

    fn names(&self) -> Vec<String> {
        self.scheme.species.iter().chain(self.scheme.derived.iter().map(|(name, _)| name)).cloned().collect()
    }

    fn derived(&self, counts: &[f64]) -> Vec<f64> {
        self.scheme.derived.iter().map(|(_, formula)| formula.at(counts)).collect()
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.copy_from_slice(&self.scheme.initial);
    }

    fn listing(&self) -> Option<&dyn Listing> {
        Some(self)
    }
}

impl Listing for Network {
    fn extent(&self) -> Extent {
        Extent { largest_value: self.max_count.map(|cap| cap as u64), least_states: 1.0, cap: self.max_count }
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        visit(&self.scheme.initial)
    }

    fn moves(&self, counts: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64> {
        list_moves(&TiltedNetwork { network: self, factors: Vec::new() }, counts, visit)
    }
}

impl Model for Network {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        if self.entropy {
            return Ok(Box::new(Relisted::new(self, k, None)?));
        }
        let factors =
            self.scheme.reactions.iter().map(|one| Tilted::new(1.0, k, one.increment)).collect::<Result<Vec<_>>>()?;
        let width = self.width();
        Ok(small::kernel(&self, &factors, k)
            .unwrap_or_else(|| Box::new(Tree::new(TiltedNetwork { network: self, factors }, width, k))))
    }

    fn family(&self) -> Family<'_> {
        Family::Network
    }
}
