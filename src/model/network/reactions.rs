//! Reaction networks with unbounded counts. In formulas the species take the first slots, and time the one after them.

use super::advice;
use super::channels::Counterparts;
use crate::error::{Error, Result};
use crate::expr::{Binary, Expr, Unary};
use crate::model::observable::entropy;
use crate::model::process::{JumpModel, LARGEST_RATE, Model, Transition};
use crate::model::state_function::StateFunction;
use crate::model::timetable::{Timetable, at_time};
use crate::numeric::random::Stream;
use smallvec::SmallVec;
use std::sync::Arc;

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
    /// Mass action with a rate that depends on time.
    pub fn driven(rate: Expr, reactants: &[(usize, u32)]) -> Self {
        let ways = reactants.iter().flat_map(|&(species, coefficient)| {
            let left = move |taken: f64| {
                (Expr::slot(species) - Expr::constant(taken)).combine(Binary::Max, Expr::constant(0.0))
            };
            (0..coefficient).map(f64::from).map(move |taken| left(taken) / Expr::constant(taken + 1.0))
        });
        Self::Formula(ways.fold(Expr::constant(1.0), |product, factor| product * factor) * rate)
    }

    pub fn formula(&self) -> Expr {
        match self {
            Self::Formula(formula) => formula.clone(),
            Self::MassAction { rate, reactants } => Self::driven(Expr::constant(*rate), reactants).formula(),
        }
    }

    #[inline(always)]
    pub(super) fn at(&self, counts: impl Fn(usize) -> f64) -> f64 {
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
    /// g, which may depend on the time but not on counts.
    pub increment: Expr,
}

impl Reaction {
    #[inline]
    pub fn increment_at(&self, time: f64) -> f64 {
        self.increment.reading(&|_| time)
    }

    pub(super) fn change_of(&self, species: usize) -> f64 {
        self.changes.iter().find(|own| own.0 == species).map_or(0.0, |own| own.1)
    }

    /// A count after it, as a formula in those before it.
    pub fn count_after(&self, species: usize) -> Expr {
        Expr::slot(species) + Expr::constant(self.change_of(species))
    }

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
    /// For each reaction, where g is the entropy.
    pub parallel: Option<Vec<Counterparts>>,
    period: Option<f64>,
    pub max_propensity: f64,
    max_count: Option<f64>,
    /// For each species, the reactions that depend on it; f counts as one more reaction.
    dependents: Vec<Vec<usize>>,
}

/// The count of a species, or in the slot after them the time.
#[inline(always)]
fn slots(counts: &[f64], time: f64) -> impl Fn(usize) -> f64 {
    move |slot| counts.get(slot).copied().unwrap_or(time)
}

impl Network {
    pub fn new(
        scheme: Reactions,
        state_term: Expr,
        parallel: Option<Vec<Counterparts>>,
        period: Option<f64>,
        max_propensity: Option<f64>,
        max_count: Option<f64>,
    ) -> Self {
        let mut dependents = vec![Vec::new(); scheme.species.len() + 1];
        for unit in 0..scheme.reactions.len() {
            let read = parallel.as_ref().map_or(vec![unit], |parallel| parallel[unit].concat());
            let read = read.into_iter().flat_map(|reaction| scheme.reactions[reaction].propensity.species());
            // With a period, a reaction is checked for a shortage only when what it depends on has changed.
            let consumed = scheme.reactions[unit].changes.iter().filter(|own| own.1 < 0.0 && period.is_some());
            for species in read.chain(consumed.map(|own| own.0)) {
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
            .flat_map(|one| [&scheme.initial, &raised].map(|counts| one.propensity.at(slots(counts, 0.0))));
        let usual = near_start.filter(|rate| rate.is_finite()).fold(1.0, f64::max);
        let max_propensity = max_propensity.unwrap_or(EXPLOSIVE_GROWTH * usual);
        Self { scheme, state_term, parallel, period, max_propensity, max_count, dependents }
    }

    fn describe(&self, counts: &[f64], time: f64) -> String {
        const SHOWN: usize = 30;
        let parts: Vec<String> = self
            .scheme
            .species
            .iter()
            .zip(counts)
            .take(SHOWN)
            .map(|(name, count)| format!("{name} = {count}"))
            .collect();
        parts.join(", ") + if self.scheme.species.len() > SHOWN { ", …" } else { "" } + &at_time(self.period, time)
    }

    #[cold]
    fn fault(&self, reaction: &Reaction, counts: &[f64], time: f64, what: &str) -> Error {
        Error::run(format!("the reaction `{}` {what}, in the state {}", reaction.name, self.describe(counts, time)))
    }

    #[inline(always)]
    pub fn propensity(&self, reaction: &Reaction, counts: &[f64], time: f64) -> Result<f64> {
        match reaction.propensity.at(slots(counts, time)) {
            // Adding 0 turns −0 into 0, whose inverse is the wait of a clone that cannot move.
            rate if rate >= 0.0 && rate <= self.max_propensity => Ok(rate + 0.0),
            rate if rate > 0.0 => {
                let what = format!(
                    "explodes: its propensity is {rate:.3e}, past model.max_propensity = {:.3e}",
                    self.max_propensity
                );
                Err(self.fault(reaction, counts, time, &what))
            }
            rate => Err(self.fault(reaction, counts, time, &format!("has the propensity {rate}"))),
        }
    }

    /// Checks that a reaction that can fire leaves every count in range.
    #[inline(always)]
    fn check_firing(&self, reaction: &Reaction, counts: &[f64], time: f64) -> Result<()> {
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
                Err(self.fault(
                    reaction,
                    counts,
                    time,
                    &format!("has a positive propensity and would take {name} {bound}"),
                ))
            }
        }
    }

    pub fn term_at(&self, counts: &[f64], time: f64) -> Result<f64> {
        let state_term = self.state_term.reading(&slots(counts, time));
        if state_term.abs() <= LARGEST_RATE {
            Ok(state_term)
        } else {
            Err(Error::run(format!("observable.state is {state_term} in the state {}", self.describe(counts, time))))
        }
    }

    /// The g of a reaction, in the counts before it and the time.
    pub fn increment_formula(&self, index: usize) -> Expr {
        let reaction = &self.scheme.reactions[index];
        let Some([same, reverse]) = self.parallel.as_ref().map(|all| &all[index]) else {
            return reaction.increment.clone();
        };
        let total =
            |all: &[usize]| all.iter().map(|&own| self.scheme.reactions[own].propensity.formula()).sum::<Expr>();
        (total(same) / total(reverse).substituting(&|species| reaction.count_after(species))).apply(Unary::Log)
    }

    /// g = log W(x,y)/W(y,x).
    fn entropy_of(
        &self,
        reaction: &Reaction,
        [same, reverse]: &Counterparts,
        counts: &[f64],
        time: f64,
    ) -> Result<f64> {
        let total = |reactions: &[usize], made: f64| -> f64 {
            let count = |species: usize| slots(counts, time)(species) + made * reaction.change_of(species);
            reactions.iter().map(|&own| self.scheme.reactions[own].propensity.at(count)).sum()
        };
        entropy(total(same, 0.0), total(reverse, 1.0), || {
            format!("the reaction `{}` from {}", reaction.name, self.describe(counts, time))
        })
    }
}

impl Model for Network {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        Some(StateFunction::Formula(self.state_term.clone()))
    }

    fn period(&self) -> Option<f64> {
        self.period
    }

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

    fn timetable(&self) -> Option<&dyn Timetable> {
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
    fn transitions(&self, counts: &[f64], unit: usize, time: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let Some(reaction) = self.scheme.reactions.get(unit) else { return self.term_at(counts, time) };
        let rate = self.propensity(reaction, counts, time)?;
        if rate > 0.0 {
            self.check_firing(reaction, counts, time)?;
            let increment = match &self.parallel {
                Some(parallel) => self.entropy_of(reaction, &parallel[unit], counts, time)?,
                None => reaction.increment_at(time),
            };
            if !increment.is_finite() {
                return Err(self.fault(reaction, counts, time, &format!("adds {increment} to the observable")));
            }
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
