//! One model whose observable is a weighted sum of several, so that one tilt acts as a tilt of each.

use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::StateFunction;
use crate::model::kmp::{Counted, Kmp};
use crate::model::lattice::{Counting, Lattice, Rule};
use crate::model::network::Network;
use crate::model::{Diffusion, Family, JumpModel, Model, PeriodicChain, Recursion, Transition};
use crate::numeric::math::add_scaled;
use crate::numeric::random::Stream;
use smallvec::SmallVec;
use std::sync::Arc;

type Parts<M> = Vec<(Arc<M>, f64)>;

/// `parts` are the same process, each with an observable and its factor; the first factor is 1. `fresh` builds the
/// first of them anew. The sum stays in its family where that can express it, and so keeps its kernels and guides.
pub fn combine(parts: Parts<dyn Model>, fresh: impl FnOnce() -> Result<Arc<dyn Model>>) -> Result<Arc<dyn Model>> {
    if let [(only, _)] = &parts[..] {
        return Ok(only.clone());
    }
    let has_formulas =
        |own: &(Arc<Lattice>, f64)| matches!(own.0.counting, Counting::Formula | Counting::Current { .. });
    let family = fresh()?.family();
    Ok(match family {
        Family::Chain(first) => {
            let (mut chain, parts) = members(first, &parts)?;
            for (part, factor) in &parts[1..] {
                add_scaled(&mut chain.graph.increments, *factor, &part.graph.increments);
                add_scaled(&mut chain.graph.state_terms, *factor, &part.graph.state_terms);
            }
            Arc::new(chain)
        }
        Family::PeriodicChain(first) => Arc::new(periodic_chain(members(first, &parts)?)),
        Family::Diffusion(first) => {
            let (mut diffusion, parts) = members(first, &parts)?;
            for (slot, axis) in diffusion.axes.iter_mut().enumerate() {
                axis.current = total(&parts, |own| &own.axes[slot].current);
            }
            Arc::new(Diffusion { state_term: total(&parts, |own| &own.state_term), ..diffusion })
        }
        Family::Recursion(first) => {
            let (first, parts) = members(first, &parts)?;
            Arc::new(Recursion { term: total(&parts, |own| &own.term), ..first })
        }
        Family::Kmp(first) => kmp(members(first, &parts)?)?,
        Family::Network(first) => match members(first, &parts)? {
            own if own.1.iter().all(|own| own.0.parallel.is_none()) => Arc::new(network(own)),
            _ => Sum::of(parts)?,
        },
        Family::Lattice(first) => match members(first, &parts)? {
            own if own.1.iter().all(has_formulas) => lattice(own)?,
            _ => Sum::of(parts)?,
        },
        Family::Walk(_)
        | Family::OwnListed(_)
        | Family::OwnSampled(_)
        | Family::OwnChannels(_)
        | Family::OwnSteps(_)
        | Family::General => Sum::of(parts)?,
    })
}

/// The `fresh` model, to be made into the sum, and the parts as members of its family.
fn members<M: Model>(fresh: Arc<M>, parts: &Parts<dyn Model>) -> Result<(M, Parts<M>)> {
    let parts = parts.iter().map(|(model, factor)| Some((model.beside(&*fresh)?, *factor))).collect();
    Arc::into_inner(fresh).zip(parts).ok_or_else(|| Error::run("the observables belong to different models"))
}

fn network((first, parts): (Network, Parts<Network>)) -> Network {
    let (period, limit, cap, mut scheme) = (first.period(), Some(first.max_propensity), first.cap(), first.scheme);
    for (index, reaction) in scheme.reactions.iter_mut().enumerate() {
        reaction.increment = total(&parts, |own| &own.scheme.reactions[index].increment);
    }
    Network::new(scheme, total(&parts, |own| &own.state_term), None, period, limit, cap)
}

fn total<M>(parts: &Parts<M>, term: impl Fn(&M) -> &Expr) -> Expr {
    parts.iter().map(|(part, factor)| Expr::constant(*factor) * term(part).clone()).sum()
}

fn periodic_chain((sum, parts): (PeriodicChain, Parts<PeriodicChain>)) -> PeriodicChain {
    let (graph, mut increments) = (&sum.outline.graph, vec![Expr::constant(0.0); sum.rates.len()]);
    for (timetable, factor) in parts.iter().filter_map(|(part, factor)| Some((part.timetable()?, *factor))) {
        for state in 0..graph.states() {
            let mut own = increments[graph.row(state)].iter_mut();
            timetable.formulas(&[state as f64], 0, &mut |timed| {
                if let Some(sum) = own.next() {
                    *sum = sum.clone() + Expr::constant(factor) * timed.increment;
                }
            });
        }
    }
    let state_terms = (0..graph.states()).map(|state| total(&parts, |own| &own.state_terms[state])).collect();
    PeriodicChain { increments: Some(increments), state_terms, ..sum }
}

fn kmp((mut sum, parts): (Kmp, Parts<Kmp>)) -> Result<Arc<dyn Model>> {
    let refusal = |why: &str| Err(Error::at("run.k", format!("for the kind \"kmp\", {why}")));
    for (part, factor) in &parts[1..] {
        if part.has_state_term() {
            return refusal("only the first of the tilted observables may have a state term; put that one first");
        }
        if sum.worths.iter().all(|&worth| worth == 0.0) {
            sum.counted = part.counted;
        }
        if (sum.counted == Counted::Firings) != (part.counted == Counted::Firings) {
            return refusal("firings and the energy that they carry cannot be tilted together; leave one of them at 0");
        }
        add_scaled(&mut sum.worths, *factor, &part.worths);
    }
    Ok(Arc::new(sum))
}

fn lattice((mut sum, parts): (Lattice, Parts<Lattice>)) -> Result<Arc<dyn Model>> {
    // Each part has numbered what its formulas read in its own way.
    let slots: Vec<Vec<Expr>> =
        parts.iter().map(|own| own.0.reads.slots.iter().map(|&read| sum.reads.formula(read)).collect()).collect();
    let weighted = |term: &dyn Fn(&Lattice) -> Expr| -> Expr {
        parts
            .iter()
            .zip(&slots)
            .map(|((part, factor), slots)| Expr::constant(*factor) * term(part).substituted(slots))
            .sum()
    };
    sum.state_term = weighted(&|part| part.state_term.clone());
    for (index, rule) in std::mem::take(&mut sum.rules.list).into_iter().enumerate() {
        // What a hop adds to a current depends on its offset, so each offset gets a rule of its own.
        let is_split = rule.from.len() > 1 && rule.along.len() > 1;
        let offsets =
            if is_split { rule.along.iter().map(|&offset| vec![offset]).collect() } else { vec![rule.along.clone()] };
        for along in offsets {
            sum.rules.list.push(Rule { along, ..rule.clone() });
            let last = sum.rules.list.len() - 1;
            let mut action = sum.rules.first_action(last);
            action.iter_mut().for_each(|action| action.rule = index);
            sum.rules.list[last].increment = weighted(&|part| match part.counting {
                Counting::Formula => part.rules.list[index].increment.clone(),
                _ => Expr::constant(action.as_ref().and_then(|action| part.fixed_increment(action)).unwrap_or(0.0)),
            });
        }
    }
    sum.count(Counting::Formula)?;
    Ok(Arc::new(sum))
}

/// The sum for any models that list their transitions, which they do in the same order.
struct Sum(Parts<dyn Model>);

impl Sum {
    fn of(parts: Parts<dyn Model>) -> Result<Arc<dyn Model>> {
        let refusal = "with a period, an entropy or the count of one bond cannot be tilted together with another \
                       observable; write it as kind = \"custom\"";
        if parts[0].0.period().is_some() { Err(Error::at("run.k", refusal)) } else { Ok(Arc::new(Self(parts))) }
    }

    fn first(&self) -> &dyn Model {
        &*self.0[0].0
    }

    fn each(&self) -> impl Iterator<Item = (&dyn JumpModel, f64)> {
        self.0.iter().filter_map(|(model, factor)| Some((model.jumps()?, *factor)))
    }
}

impl Model for Sum {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        None
    }

    fn width(&self) -> usize {
        self.first().width()
    }

    fn shape(&self) -> Vec<usize> {
        self.first().shape()
    }

    fn largest_value(&self) -> Option<u64> {
        self.first().largest_value()
    }

    fn names(&self) -> Vec<String> {
        self.first().names()
    }

    fn derived(&self, values: &[f64]) -> Vec<f64> {
        self.first().derived(values)
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.first().start(stream, values);
    }

    fn ordered_starts(&self) -> Vec<Vec<f64>> {
        self.first().ordered_starts()
    }

    fn has_sectors(&self) -> bool {
        self.first().has_sectors()
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Sum {
    fn units(&self) -> usize {
        self.each().map(|(part, _)| part.units()).max().unwrap_or(0)
    }

    fn transitions(&self, values: &[f64], unit: usize, time: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let (mut increments, mut state_term) = (SmallVec::<[f64; 16]>::new(), 0.0);
        for (index, (part, factor)) in self.each().enumerate() {
            let mut place = 0;
            let term = part.transitions(values, unit, time, &mut |own| {
                if place == increments.len() {
                    increments.push(0.0);
                }
                increments[place] += factor * own.increment;
                if index + 1 == self.0.len() {
                    visit(Transition { increment: increments[place], ..own });
                }
                place += 1;
            })?;
            state_term += factor * term;
        }
        Ok(state_term)
    }

    fn dependents(&self, place: usize, visit: &mut dyn FnMut(usize)) {
        let mut units = SmallVec::<[usize; 32]>::new();
        self.each().for_each(|(part, _)| part.dependents(place, &mut |unit| units.push(unit)));
        units.sort_unstable();
        units.dedup();
        units.into_iter().for_each(visit);
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.first().jumps().map_or(Ok(()), |first| first.starts(visit))
    }

    fn least_states(&self) -> f64 {
        self.first().jumps().map_or(1.0, JumpModel::least_states)
    }

    fn cap(&self) -> Option<f64> {
        self.first().jumps()?.cap()
    }
}
