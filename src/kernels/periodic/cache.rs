//! The tilted units that one thread has met, by the values that they read.
//!
//! An entry follows from its key alone, so what the cache holds changes the speed and never the result.

use crate::error::{Error, Result};
use crate::model::Model;
use crate::periodic::{Curves, TiltedUnit};
use crate::tilt::Tilt;
use hashbrown::HashTable;
use smallvec::SmallVec;
use std::sync::Arc;

/// The room beyond twice what a single state needs.
const SPARE_BYTES: usize = 32_000_000;

type Places = SmallVec<[u32; 6]>;

/// A periodic model tilted by k, and what depends on what in it.
pub struct Subject {
    pub model: Arc<dyn Model>,
    pub tilt: Tilt,
    pub period: f64,
    /// No value may pass this.
    pub largest: f64,
    /// For each unit, the values that it reads.
    pub reads: Vec<Places>,
    /// For each value, the units that read it.
    pub dependents: Vec<Places>,
}

impl Subject {
    pub fn new(model: Arc<dyn Model>, period: f64, k: f64) -> Result<Self> {
        let jumps = model.jumps().ok_or_else(|| Error::run("the model does not list its transitions"))?;
        let (mut reads, mut dependents) = (vec![Places::new(); jumps.units()], vec![Places::new(); model.width()]);
        for (place, units) in dependents.iter_mut().enumerate() {
            jumps.dependents(place, &mut |unit| {
                reads[unit].push(place as u32);
                units.push(unit as u32);
            });
        }
        let largest = model.largest_value().map_or(f64::INFINITY, |largest| largest as f64);
        Ok(Self { model, tilt: Tilt::new(k), period, largest, reads, dependents })
    }
}

struct Key {
    hash: u64,
    unit: u32,
    entry: u32,
    /// Where its values begin in [`Cache::values`].
    start: usize,
}

pub struct Cache {
    pub curves: Curves,
    pub entries: Vec<TiltedUnit>,
    keys: HashTable<Key>,
    values: Vec<f64>,
    bytes: usize,
    /// Set once a state has been entered.
    most_bytes: Option<usize>,
}

impl Cache {
    pub fn new(period: f64) -> Self {
        let (entries, keys, values) = Default::default();
        Self { curves: Curves::new(period), entries, keys, values, bytes: 0, most_bytes: None }
    }

    pub fn is_full(&self) -> bool {
        self.most_bytes.is_some_and(|most| self.bytes + self.curves.bytes > most)
    }

    /// Writes the entry of every unit. Those found earlier may be gone afterwards.
    pub fn find_all(&mut self, subject: &Subject, values: &[f64], entries: &mut [u32]) -> Result<()> {
        if self.is_full() {
            *self = Self::new(subject.period);
        }
        for (unit, entry) in entries.iter_mut().enumerate() {
            *entry = self.find(subject, values, unit)?;
        }
        self.most_bytes.get_or_insert(SPARE_BYTES + 2 * (self.bytes + self.curves.bytes));
        Ok(())
    }

    #[inline(always)]
    pub fn find(&mut self, subject: &Subject, values: &[f64], unit: usize) -> Result<u32> {
        let read = || subject.reads[unit].iter().map(|&place| values[place as usize]);
        // Small whole numbers differ in their top bits, which the rotation brings down.
        let mix = |hash: u64, bits: u64| (hash ^ bits).rotate_left(23).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = mix(read().map(f64::to_bits).fold(unit as u64, mix), 0);
        let hash = hash ^ hash >> 32;
        let same = |key: &Key| key.unit as usize == unit && read().zip(&self.values[key.start..]).all(|(a, &b)| a == b);
        match self.keys.find(hash, same) {
            Some(key) => Ok(key.entry),
            None => self.enter(subject, values, unit, hash),
        }
    }

    #[cold]
    fn enter(&mut self, subject: &Subject, values: &[f64], unit: usize, hash: u64) -> Result<u32> {
        let tilted = TiltedUnit::new(&*subject.model, values, unit, &subject.tilt, &mut self.curves)?;
        let (entry, start, reads) = (self.entries.len() as u32, self.values.len(), &subject.reads[unit]);
        self.bytes += size_of::<(Key, TiltedUnit)>() + 2 * size_of_val(&tilted.moves[..]) + 8 * reads.len();
        self.entries.push(tilted);
        self.values.extend(reads.iter().map(|&place| values[place as usize]));
        self.keys.insert_unique(hash, Key { hash, unit: unit as u32, entry, start }, |key| key.hash);
        Ok(entry)
    }
}
