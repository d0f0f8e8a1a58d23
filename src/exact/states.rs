//! Lists the states that can be reached from the start, and the transitions between them.

use crate::error::{Error, Result};
use crate::numeric::random::key;
use crate::process::{Clock, LARGEST_RATE, Process, tilt_rate};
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
    pub drifts: Vec<f64>,
}

impl Graph {
    pub fn empty(discrete: bool) -> Self {
        let (targets, rates, increments, drifts) = Default::default();
        Self { discrete, row_starts: vec![0], targets, rates, increments, drifts }
    }

    pub fn push(&mut self, target: usize, rate: f64, increment: f64) {
        self.targets.push(target as u32);
        self.rates.push(rate);
        self.increments.push(increment);
    }

    pub fn close_row(&mut self, drift: f64) {
        self.row_starts.push(self.targets.len());
        self.drifts.push(drift);
    }

    pub fn states(&self) -> usize {
        self.drifts.len()
    }

    /// Fails if a tilted rate overflows at any of these k.
    pub fn check_tilts(&self, ks: &[f64]) -> Result<()> {
        for k in [f64::min, f64::max].into_iter().filter_map(|pick| ks.iter().copied().reduce(pick)) {
            let fastest = |edge: &usize| {
                k * self.increments[*edge] > 0.0
                    && crate::numeric::math::exp((k * self.increments[*edge]).min(700.0)) * self.rates[*edge]
                        > 0.5 * LARGEST_RATE
            };
            (0..self.rates.len())
                .filter(fastest)
                .try_for_each(|edge| tilt_rate(self.rates[edge], k, self.increments[edge]).map(drop))?;
        }
        Ok(())
    }

    pub fn row(&self, state: usize) -> Range<usize> {
        self.row_starts[state]..self.row_starts[state + 1]
    }
}

/// Numbers states in the order of their discovery. Values are packed into as few bits as they need.
pub struct StateIndex {
    width: usize,
    /// Bits for each value; 64 keeps the number as it is.
    bits: usize,
    words: usize,
    keys: Vec<u64>,
    table: HashTable<u32>,
}

impl StateIndex {
    fn new(width: usize, largest_value: Option<u64>) -> Self {
        let bits = largest_value.map_or(64, |top| ((64 - top.leading_zeros()).next_power_of_two()) as usize);
        Self { width, bits, words: (width * bits).div_ceil(64), keys: Vec::new(), table: HashTable::new() }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    fn key(&self, state: usize) -> &[u64] {
        &self.keys[state * self.words..][..self.words]
    }

    fn set(&self, packed: &mut [u64], place: usize, value: f64) {
        let (word, shift, mask) = (place * self.bits / 64, place * self.bits % 64, u64::MAX >> (64 - self.bits));
        // Adding 0 turns −0 into 0.
        let code = if self.bits == 64 { (value + 0.0).to_bits() } else { value as u64 };
        packed[word] = packed[word] & !(mask << shift) | code << shift;
    }

    fn pack(&self, values: &[f64]) -> Vec<u64> {
        let mut packed = vec![0; self.words];
        values.iter().enumerate().for_each(|(place, &value)| self.set(&mut packed, place, value));
        packed
    }

    fn find_packed(&self, packed: &[u64]) -> Option<usize> {
        let same = |&state: &u32| self.key(state as usize).iter().zip(packed).all(|(a, b)| a == b);
        self.table.find(key(packed), same).map(|&state| state as usize)
    }

    fn find_or_add(&mut self, packed: &[u64], most: usize) -> Result<usize> {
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
        let packed = self.key(state);
        for (place, value) in values[..self.width].iter_mut().enumerate() {
            let code = packed[place * self.bits / 64] >> (place * self.bits % 64) & u64::MAX >> (64 - self.bits);
            *value = if self.bits == 64 { f64::from_bits(code) } else { code as f64 };
        }
    }
}

fn too_many(size: &str) -> Error {
    Error::input(format!(
        "the model has {size}, too many to list; use a plain `fkclone run`, or for a network \
         cap the counts with [exact] max_count"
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

impl StateSpace {
    /// Gives up past `most` states.
    pub fn list(process: &dyn Process, most: usize) -> Result<Self> {
        let listing = process
            .listing()
            .ok_or_else(|| Error::input("the states of this model cannot be listed; use `fkclone run`"))?;
        let (extent, width) = (listing.extent(), process.width());
        let most = most.min(MOST_VALUES / width);
        if extent.least_states > most as f64 {
            return Err(too_many(&format!("more than {most} states")));
        }
        let mut index = StateIndex::new(width, extent.largest_value);
        listing.starts(&mut |values| index.find_or_add(&index.pack(values), most).map(drop))?;
        let starts = index.len();

        let mut graph = Graph::empty(process.clock() == Clock::Discrete);
        let (mut values, mut packed, mut at_cap) = (vec![0.0; width], vec![0; index.words], Vec::new());
        while graph.states() < index.len() {
            let state = graph.states();
            index.values(state, &mut values);
            let mut refusal = Ok(());
            let drift = listing.moves(&values, &mut |step| {
                if extent.cap.is_some_and(|cap| step.changes.iter().any(|&(_, value)| value > cap)) {
                    return at_cap.extend((at_cap.last() != Some(&state)).then_some(state));
                }
                packed.copy_from_slice(index.key(state));
                step.changes.iter().for_each(|&(place, value)| index.set(&mut packed, place, value));
                match index.find_or_add(&packed, most) {
                    Ok(target) => graph.push(target, step.rate, step.increment),
                    Err(error) => refusal = Err(error),
                }
            })?;
            refusal?;
            graph.close_row(drift);
            if graph.targets.len() > MOST_TRANSITIONS {
                return Err(too_many(&format!("more than {MOST_TRANSITIONS} transitions")));
            }
        }
        Ok(Self { graph, index: Arc::new(index), starts, at_cap })
    }
}
