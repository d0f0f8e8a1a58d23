//! The clones that one process holds, and what each of them inherits.

use crate::error::Result;
use crate::kernels::Encoding;
use crate::model::Packing;
use crate::numeric::math::add_scaled;
use rayon::prelude::*;
use std::ops::Range;

/// Clones that one thread records at a time.
pub const SHARE: usize = 1024;

/// One array for each property. An array that the run does not need is empty.
#[derive(Clone, Default)]
pub struct Clones {
    /// The slot, in the whole population, of the first clone here.
    pub first: usize,
    pub words: usize,
    pub states: Vec<u64>,
    /// A_t along the ancestral line.
    pub observables: Vec<f64>,
    /// ∫V since the last resampling, plus the change of `log_guides`.
    pub log_weights: Vec<f64>,
    /// log u(X₀) of the ancestral line.
    pub start_guides: Vec<f64>,
    /// The log of a guide that acts in the weights, in the present state.
    pub log_guides: Vec<f64>,
    /// The slot of the ancestor at the last sample.
    pub origins: Vec<u32>,
    /// The same at the last frame of the lagged averages.
    pub parents: Vec<u32>,
    /// The words at the end of each state that do not follow from its values: what a counting kernel has counted.
    pub carried: usize,
}

/// Some neighbouring [`Clones`].
pub struct Segment<'a> {
    words: usize,
    states: &'a mut [u64],
    observables: &'a mut [f64],
    pub log_weights: &'a mut [f64],
    start_guides: &'a mut [f64],
    log_guides: &'a mut [f64],
    origins: &'a mut [u32],
    parents: &'a mut [u32],
}

impl Segment<'_> {
    /// Makes clone `to` a copy of clone `from`, its weight apart.
    #[inline(always)]
    pub fn copy(&mut self, from: usize, to: usize) {
        if self.words == 1 {
            self.states[to] = self.states[from];
        } else {
            self.states.copy_within(from * self.words..(from + 1) * self.words, to * self.words);
        }
        self.observables[to] = self.observables[from];
        if !self.start_guides.is_empty() {
            self.start_guides[to] = self.start_guides[from];
            if !self.log_guides.is_empty() {
                self.log_guides[to] = self.log_guides[from];
            }
        }
        if !self.origins.is_empty() {
            self.origins[to] = self.origins[from];
        }
        if !self.parents.is_empty() {
            self.parents[to] = self.parents[from];
        }
    }
}

impl Clones {
    pub fn len(&self) -> usize {
        self.observables.len()
    }

    pub fn state(&self, clone: usize) -> &[u64] {
        &self.states[clone * self.words..][..self.words]
    }

    /// See [`Segment::copy`].
    #[inline(always)]
    pub fn copy(&mut self, from: usize, to: usize) {
        let Self { words, states, observables, log_weights, start_guides, log_guides, origins, parents, .. } = self;
        Segment { words: *words, states, observables, log_weights, start_guides, log_guides, origins, parents }
            .copy(from, to);
    }

    /// Runs of `length` weighted clones, for threads to share.
    pub fn segments(&mut self, length: usize) -> Vec<Segment<'_>> {
        let (mut start_guides, mut origins) = (self.start_guides.chunks_mut(length), self.origins.chunks_mut(length));
        let mut log_guides = self.log_guides.chunks_mut(length);
        let mut parents = self.parents.chunks_mut(length);
        let columns = self.states.chunks_mut(length * self.words).zip(self.observables.chunks_mut(length));
        (columns.zip(self.log_weights.chunks_mut(length)))
            .map(|((states, observables), log_weights)| Segment {
                words: self.words,
                states,
                observables,
                log_weights,
                start_guides: start_guides.next().unwrap_or_default(),
                log_guides: log_guides.next().unwrap_or_default(),
                origins: origins.next().unwrap_or_default(),
                parents: parents.next().unwrap_or_default(),
            })
            .collect()
    }

    /// log u in the present states of some clones, wherever the guide acts; empty if there is none.
    pub fn present_guides(&self, encoding: &dyn Encoding, clones: Range<usize>) -> Vec<f64> {
        let mut logs = encoding.log_guides(&self.states[clones.start * self.words..clones.end * self.words]);
        if let Some(weighed) = self.log_guides.get(clones).filter(|own| !own.is_empty()) {
            logs.resize(weighed.len(), 0.0);
            add_scaled(&mut logs, 1.0, weighed);
        }
        logs
    }

    /// The log of a clone's share of Z_t, up to a constant: its pending weight times u(X₀)/u(X_t).
    pub fn full_log_weight(&self, encoding: &dyn Encoding, clone: usize) -> f64 {
        let pending = self.log_weights.get(clone).copied().unwrap_or(0.0);
        let present = || self.present_guides(encoding, clone..clone + 1)[0];
        self.start_guides.get(clone).map_or(pending, |start| pending + (start - present()))
    }

    /// The same for several clones.
    pub fn full_log_weights(&self, encoding: &dyn Encoding, clones: Range<usize>) -> Vec<f64> {
        let mut logs = self.log_weights.get(clones.clone()).map_or_else(|| vec![0.0; clones.len()], <[f64]>::to_vec);
        if let Some(starts) = self.start_guides.get(clones.clone()) {
            let corrections = starts.iter().zip(self.present_guides(encoding, clones));
            logs.iter_mut().zip(corrections).for_each(|(log, (start, present))| *log += start - present);
        }
        logs
    }

    /// Starts to keep track of each clone's ancestor.
    pub fn track_origins(&mut self) {
        self.origins = (self.first as u32..).take(self.len()).collect();
    }

    pub fn track_parents(&mut self) {
        self.parents = (self.first as u32..).take(self.len()).collect();
    }

    /// The slot of each clone's ancestor at the last call.
    pub fn take_parents(&mut self) -> Vec<u32> {
        let parents = std::mem::take(&mut self.parents);
        self.track_parents();
        parents
    }

    pub fn carried_by(&self, clone: usize) -> &[u64] {
        &self.state(clone)[self.words - self.carried..]
    }

    pub fn set_carried(&mut self, clone: usize, carried: &[u64]) {
        self.states[(clone + 1) * self.words - self.carried..][..self.carried].copy_from_slice(carried);
    }

    /// (slot, its ancestor's slot at the last call), in order and in pieces, where the two differ.
    pub fn take_moves(&mut self) -> Vec<Vec<[u32; 2]>> {
        let piece = |(index, origins): (usize, &mut [u32])| {
            let (mut found, mut count) = ([[0; 2]; SHARE], 0);
            for (slot, origin) in ((self.first + index * SHARE) as u32..).zip(origins) {
                found[count % SHARE] = [slot, *origin];
                count += usize::from(std::mem::replace(origin, slot) != slot);
            }
            found[..count].to_vec()
        };
        self.origins.par_chunks_mut(SHARE).enumerate().map(piece).collect()
    }

    /// Appends the packed state of a clone, and then its A_t.
    pub fn push_entry(&self, clone: usize, encoding: &dyn Encoding, packing: Packing, entries: &mut Vec<u64>) {
        let start = entries.len();
        entries.resize(start + packing.words(), 0);
        encoding.pack(packing, self.state(clone), &mut entries[start..]);
        entries.push(self.observables[clone].to_bits());
    }

    /// Appends what [`Self::copy`] would copy, for another rank.
    pub fn export(&self, clone: usize, encoding: &dyn Encoding, packing: Packing, message: &mut Vec<u64>) {
        message.extend(self.carried_by(clone));
        message.extend(self.parents.get(clone).map(|&parent| u64::from(parent)));
        self.push_entry(clone, encoding, packing, message);
        message.extend(self.start_guides.get(clone).map(|guide| guide.to_bits()));
        message.extend(self.log_guides.get(clone).map(|guide| guide.to_bits()));
        message.extend(self.origins.get(clone).map(|&origin| u64::from(origin)));
    }

    /// Words that [`Self::export`] appends.
    pub fn exported_words(&self, packing: Packing) -> usize {
        let lengths = [self.start_guides.len(), self.log_guides.len(), self.origins.len(), self.parents.len()];
        self.carried + packing.words() + 1 + lengths.into_iter().filter(|&length| length > 0).count()
    }

    pub fn import(&mut self, clone: usize, encoding: &dyn Encoding, packing: Packing, record: &[u64]) -> Result<()> {
        let (carried, mut record) = record.split_at(self.carried);
        self.set_carried(clone, carried);
        if let Some(parent) = self.parents.get_mut(clone) {
            (*parent, record) = (record[0] as u32, &record[1..]);
        }
        let ((row, inherited), mut values) = (record.split_at(packing.words()), vec![0.0; packing.width]);
        self.observables[clone] = f64::from_bits(inherited[0]);
        if let Some(guide) = self.start_guides.get_mut(clone) {
            *guide = f64::from_bits(inherited[1]);
        }
        if let Some(guide) = self.log_guides.get_mut(clone) {
            *guide = f64::from_bits(inherited[2]);
        }
        if let Some(origin) = self.origins.get_mut(clone) {
            *origin = record[record.len() - 1] as u32;
        }
        packing.unpack(row, &mut values);
        encoding.load(&values, &mut self.states[clone * self.words..][..self.words])
    }
}
