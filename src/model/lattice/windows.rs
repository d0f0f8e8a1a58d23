//! The rules of an open chain as tables over runs of neighbouring sites, which is the form that matrix products need.

use super::model::Lattice;
use super::reading::Input;
use super::rules::Action;
use crate::error::{Error, Result};
use crate::model::process::{LARGEST_RATE, Model};
use crate::numeric::math::dot;
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

const MOST_SITES: usize = 1000;
pub const MOST_VALUES: usize = 8;
/// The patterns of one window: ten sites with two values, or three with eight.
const MOST_PATTERNS: usize = 1024;

/// A number for each observable.
type Amounts = SmallVec<[f64; 2]>;

/// A transition from one pattern of a window to another.
pub struct Step {
    pub to: usize,
    pub rule: usize,
    pub rate: f64,
    pub increments: Amounts,
}

impl Step {
    /// Ŵ under a tilt of each observable.
    pub fn tilted(&self, tilts: &[f64]) -> Result<f64> {
        Some(self.rate * libm::exp(dot(tilts, &self.increments))).filter(|&rate| rate <= LARGEST_RATE).ok_or_else(
            || Error::at("run.k", format!("a rate of {} overflows once tilted; use a smaller |k|", self.rate)),
        )
    }
}

/// What happens in one pattern.
#[derive(Default)]
pub struct Entry {
    pub steps: Vec<Step>,
    pub state_terms: Amounts,
    /// A formula that failed here. That is a fault only if the pattern can be reached.
    pub fault: Option<String>,
}

/// All that reads or changes just these sites. The value of the first is the lowest digit of a pattern.
pub struct Window {
    pub sites: Range<usize>,
    pub entries: Vec<Entry>,
}

pub struct Windows {
    pub sites: usize,
    pub values: usize,
    /// In the order of their first sites.
    pub list: Vec<Window>,
}

/// The values of a pattern, from its first site on.
pub fn digits(pattern: usize, values: usize) -> impl Iterator<Item = usize> + Clone {
    std::iter::successors(Some(pattern), move |rest| Some(rest / values)).map(move |rest| rest % values)
}

/// The patterns on so many `sites`, if they are few enough for a table.
pub fn patterns(values: usize, sites: usize) -> Result<usize> {
    values.checked_pow(sites.min(64) as u32).filter(|&count| count <= MOST_PATTERNS).ok_or_else(|| {
        Error::input(format!(
            "matrix product states take rules and terms that span at most {} sites with {values} values, and one here \
             spans {sites}",
            MOST_PATTERNS.ilog(values)
        ))
    })
}

impl Windows {
    /// The values of a site, or why this is no chain that matrix product states can take.
    pub fn values_of(lattice: &Lattice) -> Result<usize> {
        let (grid, sites) = (lattice.geometry().grid().filter(|grid| grid.axes == 1), lattice.width());
        let top = lattice.top.into_iter().chain(lattice.max_count.map(|cap| cap as u64)).min();
        let fault = match (grid, top) {
            (None, _) => "take chains, and not graphs or grids of several axes".into(),
            (Some(grid), _) if grid.periodic[0] => "take open chains, and not rings".into(),
            _ if lattice.period.is_some() => "take no rates with a period".into(),
            _ if !(2..=MOST_SITES).contains(&sites) => format!("take from 2 to {MOST_SITES} sites"),
            (_, Some(top)) if top < MOST_VALUES as u64 => return Ok(top.max(1) as usize + 1),
            _ if lattice.has_counts => format!("take counts up to {}; cap them with exact.max_count", MOST_VALUES - 1),
            _ => format!("take at most {MOST_VALUES} values"),
        };
        Err(Error::input(format!("matrix product states {fault}")))
    }

    /// `observed` holds the same rules under each of their observables.
    pub fn of(observed: &[Arc<Lattice>]) -> Result<Self> {
        let (lattice, models) = (&observed[0], || observed.iter());
        let (values, sites) = (Self::values_of(lattice)?, lattice.width());
        let span = |own: &[usize], inputs: &mut dyn Iterator<Item = Input>| {
            let mut read = own.to_vec();
            inputs.for_each(|input| input.sites(lattice.geometry(), |site| read.push(site)));
            read.iter().fold((usize::MAX, 0), |(first, end), &site| (first.min(site), end.max(site + 1)))
        };
        // For each span, its actions and the sites whose share of f it holds.
        let mut spans = BTreeMap::<(usize, usize), (Vec<Action>, Vec<usize>)>::new();
        for site in 0..sites {
            for action in lattice.rules.actions_from(site) {
                let own = span(&action.sites, &mut models().flat_map(|model| model.inputs(&action)));
                spans.entry(own).or_default().0.push(action);
            }
            if models().any(|model| model.state_term.as_constant() != Some(0.0)) {
                let own = [site];
                let operands = models().flat_map(|model| model.operands(&model.state_term, &own));
                spans.entry(span(&own, &mut operands.filter_map(|operand| operand.input))).or_default().1.push(site);
            }
        }
        let window = |((first, end), (actions, terms)): ((usize, usize), (Vec<Action>, Vec<usize>))| {
            crate::stop::check()?;
            let entry = |pattern: usize| {
                let found = tabulate(observed, values, (first, pattern), &actions, &terms);
                found.unwrap_or_else(|error| Entry { fault: Some(error.to_string()), ..Entry::default() })
            };
            Ok(Window { sites: first..end, entries: (0..patterns(values, end - first)?).map(entry).collect() })
        };
        Ok(Self { sites, values, list: spans.into_iter().map(window).collect::<Result<_>>()? })
    }

    /// The largest total rate of any window, which sets the unit of time.
    pub fn largest_rate(&self) -> f64 {
        let entries = self.list.iter().flat_map(|window| &window.entries);
        entries.map(|entry| entry.steps.iter().map(|step| step.rate).sum()).fold(0.0, f64::max)
    }
}

fn tabulate(
    observed: &[Arc<Lattice>],
    values: usize,
    (first, pattern): (usize, usize),
    actions: &[Action],
    terms: &[usize],
) -> Result<Entry> {
    let lattice = &observed[0];
    let weight = |site: usize| values.pow((site - first) as u32);
    let value = |site: usize| (pattern / weight(site) % values) as f64;
    let (state, mut entry) = (|input: Input| input.given(lattice.geometry(), value), Entry::default());
    for action in actions {
        let changes = lattice.rules.changes(action);
        // As in a list of states, a jump past the cap on counts is left out.
        let fits = changes.iter().all(|&(site, amount)| value(site) + amount < values as f64);
        let outcomes = observed.iter().map(|own| own.outcome(action, 0.0, &state));
        if let Some(outcomes) = outcomes.collect::<Result<Option<SmallVec<[_; 2]>>>>()?.filter(|_| fits) {
            let shift: f64 = changes.iter().map(|&(site, amount)| amount * weight(site) as f64).sum();
            let (to, increments) = ((pattern as f64 + shift) as usize, outcomes.iter().map(|own| own.1).collect());
            entry.steps.push(Step { to, rule: action.rule, rate: outcomes[0].0, increments });
        }
    }
    let sum = |own: &Arc<Lattice>| terms.iter().map(|&site| own.site_term(site, 0.0, &state)).sum();
    Ok(Entry { state_terms: observed.iter().map(sum).collect::<Result<_>>()?, ..entry })
}
