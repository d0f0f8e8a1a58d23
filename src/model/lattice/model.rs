//! The lattice as a jump model. A unit is a site, with the actions whose pattern starts there.

use super::channels::pair_with_reverses;
use super::currents::carried;
use super::geometry::{Geometry, Grid};

use super::reading::{Input, Operand, Read, Reads};
use super::resolved::Resolved;
use super::rules::{Action, Changes, Place, Rule, Rules};
use super::start::Start;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::observable::entropy;
use crate::model::process::{JumpModel, LARGEST_RATE, Model, Transition};
use crate::model::state_function::StateFunction;
use crate::model::state_function::SumOfTerms;
use crate::model::timetable::Timetable;
use crate::numeric::random::Stream;
use smallvec::SmallVec;
use std::sync::{Arc, OnceLock};

/// Counts are stored in 32 bits.
const LARGEST_COUNT: u64 = u32::MAX as u64;

/// Actions are resolved ahead within these limits: the sites that one changes and reads, and the nodes of all formulas.
const RESOLVED_CHANGES: usize = 4;
const RESOLVED_TERMS: usize = 64;
const RESOLVED_SIZE: usize = 1 << 20;

type Readers = Vec<SmallVec<[u32; 4]>>;

/// Where g comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Counting {
    /// Each rule's `increment`.
    Formula,
    /// The hops along the offset `axis`.
    Current { axis: usize },
    /// Those through the marked cross-section, with their sign or without.
    Crossings { axis: usize, signed: bool },
    /// log W(x,y)/W(y,x), where W sums all rules that make the jump, or only those of one name.
    Entropy { by_channel: bool },
}

#[derive(Clone)]
pub struct Lattice {
    pub rules: Rules,
    pub reads: Reads,
    /// The largest value, if there is a bound.
    pub top: Option<u64>,
    /// Whether the values are counts, and not labels.
    pub has_counts: bool,
    pub start: Start,
    pub counting: Counting,
    /// What each site adds to f.
    pub state_term: Expr,
    pub period: Option<f64>,
    pub max_count: Option<f64>,
    /// For each site, the units that read it, and the sites whose share of f does. Few kernels need them.
    dependents: OnceLock<Readers>,
    term_readers: OnceLock<Readers>,
    resolved: OnceLock<Vec<Vec<Resolved>>>,
}

impl Lattice {
    /// With no observable yet. `top` is `None` for counts.
    pub fn new(geometry: Geometry, reads: Reads, mut list: Vec<Rule>, top: Option<u8>, start: Start) -> Self {
        list.retain(|rule| rule.rate.as_constant() != Some(0.0));
        let conserved = list.iter().all(|rule| rule.changes.iter().map(|change| change.1).sum::<f64>() <= 0.0);
        let total = conserved.then(|| start.largest_total(geometry.sites())).filter(|&total| total <= LARGEST_COUNT);
        Self {
            top: top.map(u64::from).or(total.map(|total| total.max(1))),
            has_counts: top.is_none(),
            rules: Rules { geometry, list },
            reads,
            start,
            counting: Counting::Formula,
            state_term: Expr::constant(0.0),
            period: None,
            max_count: None,
            dependents: OnceLock::new(),
            term_readers: OnceLock::new(),
            resolved: OnceLock::new(),
        }
    }

    /// Fails if the rules cannot have this observable.
    pub fn count(&mut self, counting: Counting) -> Result<()> {
        (self.counting, self.resolved) = (counting, OnceLock::new());
        match counting {
            Counting::Formula => Ok(()),
            Counting::Entropy { by_channel } => pair_with_reverses(&mut self.rules, by_channel),
            Counting::Current { axis } | Counting::Crossings { axis, .. } => {
                let part = usize::from(matches!(counting, Counting::Crossings { .. }));
                // From both ends, where the marked bonds are.
                let sites = (0..self.width()).flat_map(|place| [place, self.width() - 1 - place]).take(self.width());
                let mut actions = sites.flat_map(|site| self.rules.actions_from(site));
                if self.rules.list.is_empty() || actions.any(|own| carried(&self.rules, &own, axis)[part] != 0.0) {
                    return Ok(());
                }
                Err(Error::input(match part {
                    0 => "no rule of this model carries a particle over a bond; use \"activity\"",
                    _ => {
                        "no rule of this model carries a particle through the marked bonds, which are the left \
                          reservoir's or those that close a periodic axis; use \"current\" or \"activity\""
                    }
                }))
            }
        }
    }

    /// A copy that may be changed.
    pub(super) fn uncached(&self) -> Self {
        let (dependents, term_readers, resolved) = Default::default();
        Self { dependents, term_readers, resolved, ..self.clone() }
    }

    pub fn geometry(&self) -> &Geometry {
        &self.rules.geometry
    }

    #[inline]
    pub fn operand(&self, slot: usize, sites: &[usize], time: f64) -> Operand {
        self.reads.operand(slot, self.geometry(), self.top == Some(1), sites, time)
    }

    #[inline]
    pub(super) fn evaluate(&self, formula: &Expr, sites: &[usize], time: f64, state: &impl Fn(Input) -> f64) -> f64 {
        formula.reading(&|slot| {
            let Operand { constant, scale, input } = self.operand(slot, sites, time);
            input.map_or(constant, |input| constant + scale * state(input))
        })
    }

    /// Whether the pattern is there, and no count would fall below 0. `state` gives the inputs, here and below.
    #[inline]
    pub(super) fn matches(&self, action: &Action, state: &impl Fn(Input) -> f64) -> bool {
        let (rule, value) = (&self.rules.list[action.rule], |j: usize| state(Input::Value(action.sites[j])));
        rule.from.iter().enumerate().all(|(j, wanted)| wanted.is_none_or(|wanted| value(j) == f64::from(wanted)))
            && !rule.changes.iter().any(|&(j, amount)| amount < 0.0 && value(j) + amount < 0.0)
    }

    /// 0 where the action does not match.
    #[inline]
    fn rate(&self, action: &Action, time: f64, state: &impl Fn(Input) -> f64) -> Result<f64> {
        let rule = &self.rules.list[action.rule];
        if !self.matches(action, state) {
            return Ok(0.0);
        }
        match action.weight * self.evaluate(&rule.rate, &action.sites, time, state) {
            rate if (0.0..=LARGEST_RATE).contains(&rate) => Ok(rate + 0.0),
            rate => Err(Error::run(format!("the rule `{}` has the rate {rate}", rule.name))),
        }
    }

    /// The actions whose rates make up W(x, y) and W(y, x) in the entropy of this one; none for other observables.
    pub fn counterparts(&self, action: &Action) -> [Vec<Action>; 2] {
        let Counting::Entropy { by_channel } = self.counting else { return Default::default() };
        let (rule, [mut same, mut undoing]) = (&self.rules.list[action.rule], self.rules.parallel(action));
        if by_channel {
            same.retain(|other| self.rules.list[other.rule].channel() == rule.channel());
            undoing.retain(|other| Some(self.rules.list[other.rule].channel()) == rule.reverse.as_deref());
        }
        [same, undoing]
    }

    /// The inputs once the action has been taken.
    pub(super) fn after(&self, action: &Action, state: &dyn Fn(Input) -> f64) -> impl Fn(Input) -> f64 {
        let changes = self.rules.changes(action);
        move |input: Input| {
            let mut total = state(input);
            input.sites(self.geometry(), |site| {
                if let Some(&(_, amount)) = changes.iter().find(|change| change.0 == site) {
                    let old = state(Input::Value(site));
                    total += input.share(old + amount) - input.share(old);
                }
            });
            total
        }
    }

    fn entropy(
        &self,
        action: &Action,
        [same, undoing]: &[Vec<Action>; 2],
        time: f64,
        state: &dyn Fn(Input) -> f64,
    ) -> Result<f64> {
        let after = self.after(action, state);
        let forward = same.iter().map(|other| self.rate(other, time, &state)).sum::<Result<f64>>()?;
        let backward = undoing.iter().map(|other| self.rate(other, time, &after)).sum::<Result<f64>>()?;
        entropy(forward, backward, || format!("the jump `{}`", self.rules.list[action.rule].name))
    }

    /// g, where it does not depend on the state.
    #[inline]
    pub fn fixed_increment(&self, action: &Action) -> Option<f64> {
        match self.counting {
            Counting::Formula => self.rules.list[action.rule].increment.as_constant(),
            Counting::Current { axis } => Some(carried(&self.rules, action, axis)[0]),
            Counting::Crossings { axis, signed } => {
                let crossings = carried(&self.rules, action, axis)[1];
                Some(if signed { crossings } else { u8::from(crossings != 0.0).into() })
            }
            Counting::Entropy { .. } => None,
        }
    }

    /// The rate and g of an action, if it can happen.
    #[inline]
    pub fn outcome(&self, action: &Action, time: f64, state: &impl Fn(Input) -> f64) -> Result<Option<(f64, f64)>> {
        self.outcome_among(action, None, time, state)
    }

    /// The same, for a caller that may know its [`Self::counterparts`].
    #[inline]
    pub fn outcome_among(
        &self,
        action: &Action,
        counterparts: Option<&[Vec<Action>; 2]>,
        time: f64,
        state: &impl Fn(Input) -> f64,
    ) -> Result<Option<(f64, f64)>> {
        let (rule, rate) = (&self.rules.list[action.rule], self.rate(action, time, state)?);
        let increment = match (rate > 0.0).then(|| self.fixed_increment(action)) {
            None => return Ok(None),
            Some(Some(increment)) => increment,
            Some(None) if self.counting == Counting::Formula => {
                self.evaluate(&rule.increment, &action.sites, time, state)
            }
            Some(None) => match counterparts {
                Some(known) => self.entropy(action, known, time, state)?,
                None => self.entropy(action, &self.counterparts(action), time, state)?,
            },
        };
        if increment.is_finite() {
            Ok(Some((rate, increment)))
        } else {
            Err(Error::run(format!("the rule `{}` adds {increment} to the observable", rule.name)))
        }
    }

    /// What a site adds to f.
    #[inline]
    pub fn site_term(&self, site: usize, time: f64, state: &impl Fn(Input) -> f64) -> Result<f64> {
        match self.evaluate(&self.state_term, &[site], time, state) {
            term if term.abs() <= LARGEST_RATE => Ok(term),
            term => Err(Error::run(format!("observable.state is {term}"))),
        }
    }

    /// The operands of a formula for a pattern on `sites`.
    pub fn operands(&self, formula: &Expr, sites: &[usize]) -> impl Iterator<Item = Operand> {
        formula.slots().into_iter().map(move |slot| self.operand(slot, sites, 0.0))
    }

    /// The values that an action needs and the operands of its formulas: all that [`Self::outcome`] reads of it.
    pub fn operands_of(&self, action: &Action) -> Vec<Operand> {
        let (rule, for_entropy) = (&self.rules.list[action.rule], matches!(self.counting, Counting::Entropy { .. }));
        let is_needed = |&j: &usize| {
            rule.from[j].is_some() || rule.changes.iter().any(|own| own.0 == j && (own.1 < 0.0 || for_entropy))
        };
        let value = |j: usize| Operand { constant: 0.0, scale: 1.0, input: Some(Input::Value(action.sites[j])) };
        let formulas =
            [&rule.rate, &rule.increment].into_iter().flat_map(|formula| self.operands(formula, &action.sites));
        (0..rule.from.len()).filter(is_needed).map(value).chain(formulas).collect()
    }

    /// The inputs that the outcome of an action depends on, each once.
    pub fn inputs(&self, action: &Action) -> Vec<Input> {
        let (counterparts, mut inputs) = (self.counterparts(action), Vec::new());
        for operand in [action].into_iter().chain(counterparts.iter().flatten()).flat_map(|own| self.operands_of(own)) {
            inputs.extend(operand.input.filter(|input| !inputs.contains(input)));
        }
        inputs
    }

    /// The actions from each site. Empty for a large lattice, and where rates depend on time or g on the state.
    #[inline]
    fn resolved(&self) -> &[Vec<Resolved>] {
        self.resolved.get_or_init(|| {
            let mut size = self.width();
            let mut resolve = |action: Action| {
                let rule = &self.rules.list[action.rule];
                let mut terms = 1;
                self.inputs(&action).iter().for_each(|input| input.sites(self.geometry(), |_| terms += 1));
                size += terms * rule.rate.size();
                let fits = terms <= RESOLVED_TERMS && size <= RESOLVED_SIZE && rule.changes.len() <= RESOLVED_CHANGES;
                let increment = self.fixed_increment(&action).filter(|increment| fits && increment.is_finite())?;
                let operand = |slot: usize| self.operand(slot, &action.sites, 0.0);
                Some(Resolved::new(rule, &action, increment, self.geometry(), operand))
            };
            let sites =
                (0..self.width()).map(|site| self.rules.actions_from(site).into_iter().map(&mut resolve).collect());
            self.period.is_none().then(|| sites.collect::<Option<_>>()).flatten().unwrap_or_default()
        })
    }

    /// Visits the rule and the rate of every action, in a state that has no fault. False if they are not resolved.
    pub fn each_rate(&self, values: &[f64], mut visit: impl FnMut(usize, f64)) -> bool {
        self.resolved().iter().flatten().for_each(|action| visit(action.rule, action.rate(values)));
        !self.resolved().is_empty()
    }

    /// For each site, those that read it: by their share of f, or by their other `inputs`.
    fn find_readers(&self, inputs: impl Fn(usize) -> Vec<Input>) -> Readers {
        let mut all = vec![SmallVec::new(); self.width()];
        for reader in 0..self.width() {
            let own = [reader];
            let of_term = self.operands(&self.state_term, &own).filter_map(|operand| operand.input);
            for input in inputs(reader).into_iter().chain(of_term) {
                input.sites(self.geometry(), |read| {
                    if all[read].last() != Some(&(reader as u32)) {
                        all[read].push(reader as u32);
                    }
                });
            }
        }
        all
    }

    /// The transitions of a site, straight from the rules.
    #[inline(never)]
    fn list_site(&self, values: &[f64], site: usize, time: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let (state, mut fault) = (|input: Input| input.given(self.geometry(), |site| values[site]), Ok(()));
        for (index, rule) in self.rules.list.iter().enumerate() {
            if rule.from[0].is_some_and(|wanted| values[site] != f64::from(wanted)) {
                continue;
            }
            self.rules.place(index, 0, site, |action| match self.outcome(&action, time, &state) {
                Ok(Some((rate, increment))) => {
                    let new = |&(j, amount): &(usize, f64)| (action.sites[j], values[action.sites[j]] + amount);
                    let changes: Changes = rule.changes.iter().map(new).collect();
                    if self.top.is_none() && changes.iter().any(|change| change.1 > LARGEST_COUNT as f64) {
                        fault =
                            Err(Error::run(format!("the rule `{}` takes a count past 4·10⁹, an explosion", rule.name)));
                    }
                    visit(Transition { rate, increment, changes: &changes });
                }
                Ok(None) => {}
                Err(error) => fault = Err(error),
            });
        }
        fault.and_then(|()| self.site_term(site, time, &state)).map_err(|error| self.located(error, site, values, time))
    }

    #[cold]
    fn located(&self, error: Error, site: usize, values: &[f64], time: f64) -> Error {
        const SHOWN: usize = 100;
        let first = site.saturating_sub(SHOWN / 2).min(values.len().saturating_sub(SHOWN));
        let shown: Vec<String> = values.iter().skip(first).take(SHOWN).map(f64::to_string).collect();
        let part =
            if values.len() > SHOWN { format!(" (sites {first} to {})", first + SHOWN - 1) } else { String::new() };
        let when = self.period.map_or(String::new(), |_| format!(" and t = {time}"));
        let place = self.geometry().describe(site);
        Error::run(format!("{error}, at site {place}{when}, in the state [{}]{part}", shown.join(", ")))
    }
}

impl Model for Lattice {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        Some(StateFunction::sum(self))
    }

    fn period(&self) -> Option<f64> {
        self.period
    }

    fn width(&self) -> usize {
        self.geometry().sites()
    }

    fn names(&self) -> Vec<String> {
        self.geometry().names().to_vec()
    }

    fn shape(&self) -> Vec<usize> {
        self.geometry().grid().map_or(Vec::new(), |grid| grid.shape[..grid.axes].to_vec())
    }

    fn largest_value(&self) -> Option<u64> {
        self.top.or(Some(LARGEST_COUNT))
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.start.draw(stream, values);
    }

    fn ordered_starts(&self) -> Vec<Vec<f64>> {
        self.start.ordered(self.width())
    }

    fn has_sectors(&self) -> bool {
        let conserves = |rule: &Rule| rule.changes.iter().map(|change| change.1).sum::<f64>() == 0.0;
        matches!(self.start, Start::Independent(_) | Start::NotEmpty(_) | Start::Chances(_))
            && self.rules.list.iter().all(conserves)
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }

    fn timetable(&self) -> Option<&dyn Timetable> {
        Some(self)
    }

    fn shrunk(&self, sites: usize) -> Option<Arc<dyn Model>> {
        let grid = self.geometry().grid().filter(|grid| grid.axes == 1 && grid.periodic[0])?;
        let uniform = self.rules.list.iter().all(|rule| rule.place == Place::Bulk)
            && !self.reads.depend_on_position()
            && !matches!(self.counting, Counting::Crossings { .. });
        let start = self.start.shrunk(self.width(), sites, self.has_counts).filter(|_| uniform)?;
        let rules =
            Rules { geometry: Geometry::Grid(Grid { shape: [sites, 1, 1], ..grid.clone() }), ..self.rules.clone() };
        Some(Arc::new(Self { rules, start, ..self.uncached() }))
    }
}

impl JumpModel for Lattice {
    fn units(&self) -> usize {
        self.width()
    }

    #[inline(always)]
    fn transitions(&self, values: &[f64], site: usize, time: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let Some(actions) = self.resolved().get(site) else { return self.list_site(values, site, time, visit) };
        for action in actions {
            let rate = action.rate(values);
            if rate == 0.0 {
                continue;
            }
            let (mut changes, mut total) = ([(0, 0.0); RESOLVED_CHANGES], 0.0);
            for (change, &(site, amount)) in changes.iter_mut().zip(&action.amounts) {
                *change = (site, values[site] + amount);
                total += change.1;
            }
            if !(rate > 0.0 && rate <= LARGEST_RATE && total <= LARGEST_COUNT as f64) {
                // This names the fault.
                self.list_site(values, site, time, &mut |_| {})?;
            }
            visit(Transition { rate, increment: action.increment, changes: &changes[..action.amounts.len()] });
        }
        if self.state_term.as_constant() == Some(0.0) {
            return Ok(0.0);
        }
        self.term(site, values, time).map_err(|error| self.located(error, site, values, time))
    }

    fn dependents(&self, site: usize, visit: &mut dyn FnMut(usize)) {
        let of_rules = |unit| self.rules.actions_from(unit).iter().flat_map(|action| self.inputs(action)).collect();
        let all = self.dependents.get_or_init(|| self.find_readers(of_rules));
        all[site].iter().for_each(|&unit| visit(unit as usize));
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.start.each(self.width(), visit)
    }

    fn log_start_weight(&self, values: &[f64]) -> f64 {
        self.start.log_weight(values)
    }

    fn least_states(&self) -> f64 {
        self.start.count(self.width())
    }

    fn cap(&self) -> Option<f64> {
        self.max_count
    }
}

impl SumOfTerms for Lattice {
    fn terms(&self) -> usize {
        self.width()
    }

    #[inline]
    fn term(&self, site: usize, values: &[f64], time: f64) -> Result<f64> {
        self.site_term(site, time, &|input: Input| input.given(self.geometry(), |site| values[site]))
    }

    fn readers(&self, site: usize, visit: &mut dyn FnMut(usize)) {
        let all = self.term_readers.get_or_init(|| self.find_readers(|_| Vec::new()));
        all[site].iter().for_each(|&reader| visit(reader as usize));
    }

    fn constant_term(&self) -> Option<f64> {
        self.state_term.as_constant()
    }

    fn reads_time(&self) -> bool {
        self.state_term.slots().into_iter().any(|slot| self.reads.slots[slot] == Read::Time)
    }

    fn term_cost(&self) -> f64 {
        6.0 * self.state_term.size() as f64
    }
}
