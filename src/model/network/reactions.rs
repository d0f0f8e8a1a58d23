//! Reaction networks with unbounded counts.

use super::advice;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::observable::entropy;
use crate::model::process::{JumpModel, LARGEST_RATE, Model, Transition};
use crate::numeric::random::Stream;
use smallvec::SmallVec;
use std::collections::HashMap;

/// Counts up to this are exact.
pub const LARGEST_COUNT: f64 = 9e15;
/// The most species that one reaction changes.
pub const MOST_CHANGES: usize = 32;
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
    fn at(&self, counts: impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Formula(formula) => formula.reading(&counts),
            Self::MassAction { rate, reactants } => reactants.iter().fold(*rate, |product, &(species, coefficient)| {
                let count = counts(species);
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
}

/// What a config or an SBML file says of a network.
pub struct Reactions {
    pub species: Vec<String>,
    pub initial: Vec<f64>,
    pub reactions: Vec<Reaction>,
    /// Species that rules set, as formulas in the others.
    pub derived: Vec<(String, Expr)>,
    /// Other names that an observable may use.
    pub constants: Vec<(String, Expr)>,
}

pub struct Network {
    pub scheme: Reactions,
    /// f.
    pub state_term: Expr,
    /// Where g is the entropy: for each reaction, those that make the same change and those that undo it.
    pub parallel: Option<Vec<[Vec<usize>; 2]>>,
    pub max_propensity: f64,
    max_count: Option<f64>,
    /// For each species, the reactions that depend on it; f counts as one more reaction.
    dependents: Vec<Vec<usize>>,
}

/// See [`Network::parallel`].
fn parallel_reactions(reactions: &[Reaction]) -> Result<Vec<[Vec<usize>; 2]>> {
    let change = |reaction: &Reaction, sign: i64| -> Vec<(usize, i64)> {
        reaction.changes.iter().map(|&(species, change)| (species, sign * change as i64)).collect()
    };
    let mut making: HashMap<_, Vec<usize>> = HashMap::new();
    reactions
        .iter()
        .enumerate()
        .for_each(|(index, reaction)| making.entry(change(reaction, 1)).or_default().push(index));
    let both = |reaction: &Reaction| {
        let both = [1, -1].map(|sign| making.get(&change(reaction, sign)).cloned().unwrap_or_default());
        entropy(1.0, both[1].len() as f64, || format!("the reaction `{}`", reaction.name)).map(|_| both)
    };
    reactions.iter().map(both).collect()
}

impl Network {
    pub fn new(
        scheme: Reactions,
        state_term: Expr,
        counts_entropy: bool,
        max_propensity: Option<f64>,
        max_count: Option<f64>,
    ) -> Result<Self> {
        let parallel = counts_entropy.then(|| parallel_reactions(&scheme.reactions)).transpose()?;
        let mut dependents = vec![Vec::new(); scheme.species.len()];
        for unit in 0..scheme.reactions.len() {
            let read = parallel.as_ref().map_or(vec![unit], |parallel| parallel[unit].concat());
            for species in read.into_iter().flat_map(|reaction| scheme.reactions[reaction].propensity.species()) {
                if dependents[species].last() != Some(&unit) {
                    dependents[species].push(unit);
                }
            }
        }
        state_term.slots().into_iter().for_each(|species| dependents[species].push(scheme.reactions.len()));
        let raised: Vec<f64> = scheme.initial.iter().map(|count| count + 3.0).collect();
        let near_start = scheme
            .reactions
            .iter()
            .flat_map(|one| [one.propensity.at(|own| scheme.initial[own]), one.propensity.at(|own| raised[own])]);
        let usual = near_start.filter(|rate| rate.is_finite()).fold(1.0, f64::max);
        let max_propensity = max_propensity.unwrap_or(EXPLOSIVE_GROWTH * usual);
        Ok(Self { scheme, state_term, parallel, max_propensity, max_count, dependents })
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
    pub fn propensity(&self, reaction: &Reaction, counts: &[f64]) -> Result<f64> {
        match reaction.propensity.at(|species| counts[species]) {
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

    pub fn term_at(&self, counts: &[f64]) -> Result<f64> {
        let state_term = self.state_term.at(counts);
        if state_term.abs() <= LARGEST_RATE {
            Ok(state_term)
        } else {
            Err(Error::run(format!("observable.state is {state_term} in the state {}", self.describe(counts))))
        }
    }

    /// g = log W(x,y)/W(y,x), where W sums the reactions that make the same change.
    fn entropy_of(&self, reaction: &Reaction, [same, reverse]: &[Vec<usize>; 2], counts: &[f64]) -> Result<f64> {
        let change = |species: usize| reaction.changes.iter().find(|own| own.0 == species).map_or(0.0, |own| own.1);
        let total = |reactions: &[usize], made: f64| -> f64 {
            let count = |species: usize| counts[species] + made * change(species);
            reactions.iter().map(|&own| self.scheme.reactions[own].propensity.at(count)).sum()
        };
        entropy(total(same, 0.0), total(reverse, 1.0), || {
            format!("the reaction `{}` from {}", reaction.name, self.describe(counts))
        })
    }
}

impl Model for Network {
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

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Network {
    fn cap(&self) -> Option<f64> {
        self.max_count
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        visit(&self.scheme.initial)
    }

    /// One for each reaction, and one more for f.
    fn units(&self) -> usize {
        self.scheme.reactions.len() + usize::from(self.state_term.as_constant() != Some(0.0))
    }

    #[inline]
    fn transitions(&self, counts: &[f64], unit: usize, _: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let Some(reaction) = self.scheme.reactions.get(unit) else { return self.term_at(counts) };
        let rate = self.propensity(reaction, counts)?;
        if rate > 0.0 {
            self.check_firing(reaction, counts)?;
            let increment = match &self.parallel {
                Some(parallel) => self.entropy_of(reaction, &parallel[unit], counts)?,
                None => reaction.increment,
            };
            let changes: SmallVec<[_; 4]> =
                reaction.changes.iter().map(|&(species, change)| (species, counts[species] + change)).collect();
            visit(Transition { rate, increment, changes: &changes });
        }
        Ok(0.0)
    }

    #[inline]
    fn dependents(&self, species: usize, visit: &mut dyn FnMut(usize)) {
        self.dependents[species].iter().copied().for_each(visit);
    }
}
