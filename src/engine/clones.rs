//! The clones that one process holds, and what each of them inherits.

use crate::error::{Error, Result};
use crate::process::Encoding;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// One array for each property. An array that the run does not need is empty.
#[derive(Clone, Default)]
pub struct Clones {
    /// The slot, in the whole population, of the first clone here.
    pub first: usize,
    pub words: usize,
    pub states: Vec<u64>,
    /// A_t along the ancestral line.
    pub observables: Vec<f64>,
    /// ∫V since the last resampling.
    pub log_weights: Vec<f64>,
    /// log u(X₀) of the ancestral line.
    pub start_guides: Vec<f64>,
    /// The slot of the ancestor at the last sample.
    pub origins: Vec<u32>,
}

/// Some neighbouring [`Clones`].
pub struct Segment<'a> {
    words: usize,
    states: &'a mut [u64],
    observables: &'a mut [f64],
    pub log_weights: &'a mut [f64],
    start_guides: &'a mut [f64],
    origins: &'a mut [u32],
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
        }
        if !self.origins.is_empty() {
            self.origins[to] = self.origins[from];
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
        let Self { words, states, observables, log_weights, start_guides, origins, .. } = self;
        Segment { words: *words, states, observables, log_weights, start_guides, origins }.copy(from, to);
    }

    /// Runs of `length` weighted clones, for threads to share.
    pub fn segments(&mut self, length: usize) -> Vec<Segment<'_>> {
        let (mut start_guides, mut origins) = (self.start_guides.chunks_mut(length), self.origins.chunks_mut(length));
        let columns = self.states.chunks_mut(length * self.words).zip(self.observables.chunks_mut(length));
        (columns.zip(self.log_weights.chunks_mut(length)))
            .map(|((states, observables), log_weights)| Segment {
                words: self.words,
                states,
                observables,
                log_weights,
                start_guides: start_guides.next().unwrap_or_default(),
                origins: origins.next().unwrap_or_default(),
            })
            .collect()
    }

    /// The log of a clone's share of Z_t, up to a constant: its pending weight times u(X₀)/u(X_t).
    pub fn full_log_weight(&self, encoding: &dyn Encoding, clone: usize) -> f64 {
        let correction = encoding.log_guide(self.state(clone)).map_or(0.0, |now| self.start_guides[clone] - now);
        self.log_weights.get(clone).unwrap_or(&0.0) + correction
    }

    /// Appends what [`Self::copy`] would copy, for another rank.
    pub fn export(&self, clone: usize, core_words: usize, message: &mut Vec<u64>) {
        message.extend(&self.state(clone)[..core_words]);
        message.push(self.observables[clone].to_bits());
        message.extend(self.start_guides.get(clone).map(|guide| guide.to_bits()));
        message.extend(self.origins.get(clone).map(|&origin| u64::from(origin)));
    }

    /// Words that [`Self::export`] appends.
    pub fn exported_words(&self, core_words: usize) -> usize {
        core_words + 1 + usize::from(!self.start_guides.is_empty()) + usize::from(!self.origins.is_empty())
    }

    pub fn import(&mut self, clone: usize, encoding: &dyn Encoding, record: &[u64]) -> Result<()> {
        let (core, inherited) = record.split_at(encoding.core_words());
        self.observables[clone] = f64::from_bits(inherited[0]);
        if let Some(guide) = self.start_guides.get_mut(clone) {
            *guide = f64::from_bits(inherited[1]);
        }
        if let Some(origin) = self.origins.get_mut(clone) {
            *origin = record[record.len() - 1] as u32;
        }
        let state = &mut self.states[clone * self.words..][..self.words];
        state[..core.len()].copy_from_slice(core);
        encoding.rebuild(state)
    }

    pub fn pack(&self, core_words: usize) -> PackedClones {
        PackedClones {
            first: self.first,
            cores: self.states.chunks_exact(self.words).flat_map(|state| &state[..core_words]).copied().collect(),
            observables: self.observables.clone(),
            log_weights: self.log_weights.clone(),
            start_guides: self.start_guides.clone(),
            origins: self.origins.clone(),
        }
    }
}

/// [`Clones`] without their caches, as a checkpoint holds them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PackedClones {
    first: usize,
    cores: Vec<u64>,
    observables: Vec<f64>,
    log_weights: Vec<f64>,
    start_guides: Vec<f64>,
    origins: Vec<u32>,
}

impl PackedClones {
    pub fn slots(&self) -> Range<usize> {
        self.first..self.first + self.observables.len()
    }

    /// The clones in `slots`, from parts that are in order and together cover them.
    pub fn unpack(parts: &[&Self], slots: Range<usize>, encoding: &dyn Encoding) -> Result<Clones> {
        let (words, core_words) = (encoding.words(), encoding.core_words());
        let mut clones = Clones { first: slots.start, words, ..Clones::default() };
        clones.states.reserve_exact(slots.len() * words);
        for part in parts.iter().filter(|part| part.cores.len() == part.observables.len() * core_words) {
            let own = part.slots();
            let taken =
                slots.start.clamp(own.start, own.end) - own.start..slots.end.clamp(own.start, own.end) - own.start;
            for core in part.cores[taken.start * core_words..taken.end * core_words].chunks_exact(core_words) {
                clones.states.extend(core);
                clones.states.resize(clones.states.len() + words - core_words, 0);
            }
            clones.observables.extend(&part.observables[taken.clone()]);
            clones.log_weights.extend(part.log_weights.get(taken.clone()).unwrap_or_default());
            clones.start_guides.extend(part.start_guides.get(taken.clone()).unwrap_or_default());
            clones.origins.extend(part.origins.get(taken).unwrap_or_default());
        }
        if clones.len() != slots.len() {
            return Err(Error::input("the stored clones do not fit the model"));
        }
        clones.states.par_chunks_mut(words).with_min_len(4096).try_for_each(|state| encoding.rebuild(state))?;
        Ok(clones)
    }
}
