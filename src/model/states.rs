//! Lists the states that can be reached from the start, and the transitions between them.

use super::packing::Packing;
use super::process::{Clock, JumpModel, Model, Transition};
use crate::error::{Error, Result};
use crate::numeric::random::key;
use crate::stop;
use hashbrown::HashTable;
use std::ops::Range;
use std::sync::Arc;

/// The most states that the exact solver takes.
pub const MOST_STATES: usize = 3_000_000;
const MOST_TRANSITIONS: usize = 80_000_000;
/// Bounds the time and memory spent on wide states before refusing.
const MOST_VALUES: usize = 200_000_000;

/// A sparse matrix of transitions by rows, with the observable.
#[derive(Clone)]
pub struct Graph {
    pub discrete: bool,
    /// Where each row begins, and at the end the number of transitions.
    pub row_starts: Vec<usize>,
    pub targets: Vec<u32>,
    /// Positive rates, or probabilities.
    pub rates: Vec<f64>,
    /// g of each transition; in discrete time with f of its target.
    pub increments: Vec<f64>,
    /// f of each state; 0 in discrete time.
    pub state_terms: Vec<f64>,
}

impl Graph {
    pub fn empty(discrete: bool) -> Self {
        let (targets, rates, increments, state_terms) = Default::default();
        Self { discrete, row_starts: vec![0], targets, rates, increments, state_terms }
    }

    pub fn push(&mut self, target: usize, rate: f64, increment: f64) {
        self.targets.push(target as u32);
        self.rates.push(rate);
        self.increments.push(increment);
    }

    pub fn close_row(&mut self, state_term: f64) {
        self.row_starts.push(self.targets.len());
        self.state_terms.push(state_term);
    }

    pub fn states(&self) -> usize {
        self.state_terms.len()
    }

    pub fn row(&self, state: usize) -> Range<usize> {
        self.row_starts[state]..self.row_starts[state + 1]
    }

    /// The place of a transition, in a graph whose rows are sorted by target.
    pub fn edge(&self, from: usize, to: usize) -> Option<usize> {
        self.targets[self.row(from)].binary_search(&(to as u32)).ok().map(|place| self.row_starts[from] + place)
    }
}

/// Numbers states in the order of their discovery.
pub struct StateIndex {
    pub packing: Packing,
    words: usize,
    keys: Vec<u64>,
    table: HashTable<u32>,
}

impl StateIndex {
    pub fn new(packing: Packing) -> Self {
        Self { packing, words: packing.words(), keys: Vec::new(), table: HashTable::new() }
    }

    /// Differs between lists that hold other states, or the same in another order.
    pub fn fingerprint(&self) -> u64 {
        key(&self.keys)
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn key(&self, state: usize) -> &[u64] {
        &self.keys[state * self.words..][..self.words]
    }

    pub fn pack(&self, values: &[f64]) -> Vec<u64> {
        let mut packed = vec![0; self.words];
        self.packing.pack(values, &mut packed);
        packed
    }

    pub fn find_packed(&self, packed: &[u64]) -> Option<usize> {
        let same = |&state: &u32| self.key(state as usize).iter().zip(packed).all(|(a, b)| a == b);
        self.table.find(key(packed), same).map(|&state| state as usize)
    }

    pub fn find_or_add(&mut self, packed: &[u64], most: usize) -> Result<usize> {
        if let Some(state) = self.find_packed(packed) {
            return Ok(state);
        }
        let state = self.len();
        if state == most {
            return Err(too_many(&format!("more than {most} states")));
        }
        self.keys.extend(packed);
        let (keys, words) = (&self.keys, self.words);
        self.table.insert_unique(key(packed), state as u32, |&other| key(&keys[other as usize * words..][..words]));
        Ok(state)
    }

    pub fn find(&self, values: &[f64]) -> Option<usize> {
        self.find_packed(&self.pack(values))
    }

    pub fn values(&self, state: usize, values: &mut [f64]) {
        self.packing.unpack(self.key(state), values);
    }
}

fn too_many(size: &str) -> Error {
    Error::input(format!(
        "the model has {size}, too many to list; use a plain `fkclone run`, or \
         cap any unbounded counts with [exact] max_count"
    ))
}

pub struct StateSpace {
    pub graph: Graph,
    pub index: Arc<StateIndex>,
    /// The initial law lives on this many first states.
    pub starts: usize,
    /// The states that lost a move to the cap on counts.
    pub at_cap: Vec<usize>,
}

/// Visits the transitions out of the state with some values, and returns its f.
type Lister<'a> = dyn FnMut(&dyn JumpModel, &[f64], &mut dyn FnMut(Transition)) -> Result<f64> + 'a;

impl StateSpace {
    /// `most`, or fewer where the states are wide.
    pub fn most_states(model: &dyn Model, most: usize) -> usize {
        most.min(MOST_VALUES / model.width())
    }

    /// Gives up past `most` states.
    pub fn list(model: &dyn Model, most: usize) -> Result<Self> {
        if model.period().is_some() {
            return Err(Error::input("a model with a period has no fixed matrix of rates"));
        }
        Self::explore(model, most, &mut |jumps, values, visit| jumps.all_transitions(values, 0.0, visit))
    }

    /// The same along the transitions that `transitions` gives.
    pub fn explore(model: &dyn Model, most: usize, transitions: &mut Lister) -> Result<Self> {
        let jumps = model
            .jumps()
            .ok_or_else(|| Error::input("the states of this model cannot be listed; use `fkclone run`"))?;
        let (cap, width) = (jumps.cap(), model.width());
        let most = Self::most_states(model, most);
        if jumps.least_states() > most as f64 {
            return Err(too_many(&format!("more than {most} states")));
        }
        let mut index = StateIndex::new(Packing::new(width, cap.map(|cap| cap as u64).or(model.largest_value())));
        jumps.starts(&mut |values| index.find_or_add(&index.pack(values), most).map(drop))?;
        let starts = index.len();

        let mut graph = Graph::empty(model.clock() == Clock::Discrete);
        let (mut values, mut packed, mut at_cap) = (vec![0.0; width], vec![0; index.words], Vec::new());
        while graph.states() < index.len() {
            stop::check()?;
            let state = graph.states();
            index.values(state, &mut values);
            let mut refusal = Ok(());
            let state_term = transitions(jumps, &values, &mut |step| {
                if cap.is_some_and(|cap| step.changes.iter().any(|&(_, value)| value > cap)) {
                    return at_cap.extend((at_cap.last() != Some(&state)).then_some(state));
                }
                packed.copy_from_slice(index.key(state));
                step.changes.iter().for_each(|&(place, value)| index.packing.set(&mut packed, place, value));
                match index.find_or_add(&packed, most) {
                    Ok(target) => graph.push(target, step.rate, step.increment),
                    Err(error) => refusal = Err(error),
                }
            })?;
            refusal?;
            graph.close_row(state_term);
            if graph.targets.len() > MOST_TRANSITIONS {
                return Err(too_many(&format!("more than {MOST_TRANSITIONS} transitions")));
            }
        }
        Ok(Self { graph, index: Arc::new(index), starts, at_cap })
    }
}
