//! Clones as a checkpoint holds them: their values, which mean the same to every kernel.

use super::clones::Clones;
use crate::error::{Error, Result};
use crate::kernels::Encoding;
use crate::model::Packing;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The fields are those of [`Clones`].
#[derive(Clone, Serialize, Deserialize)]
pub struct PackedClones {
    pub first: usize,
    pub packing: Packing,
    #[serde(with = "crate::numeric::raw")]
    pub rows: Vec<u64>,
    #[serde(with = "crate::numeric::raw")]
    pub observables: Vec<f64>,
    #[serde(with = "crate::numeric::raw")]
    pub log_weights: Vec<f64>,
    #[serde(with = "crate::numeric::raw")]
    pub start_guides: Vec<f64>,
    #[serde(default, with = "crate::numeric::raw")]
    pub log_guides: Vec<f64>,
    #[serde(with = "crate::numeric::raw")]
    pub origins: Vec<u32>,
    #[serde(default, with = "crate::numeric::raw")]
    pub parents: Vec<u32>,
    #[serde(default, with = "crate::numeric::raw")]
    pub carried: Vec<u64>,
}

impl PackedClones {
    pub fn of(clones: &Clones, encoding: &dyn Encoding, packing: Packing) -> Self {
        let mut rows = vec![0; clones.len() * packing.words()];
        encoding.pack(packing, &clones.states, &mut rows);
        let (observables, log_weights) = (clones.observables.clone(), clones.log_weights.clone());
        let (start_guides, origins) = (clones.start_guides.clone(), clones.origins.clone());
        let carried = (0..clones.len()).flat_map(|clone| clones.carried_by(clone)).copied().collect();
        let (parents, log_guides) = (clones.parents.clone(), clones.log_guides.clone());
        Self {
            first: clones.first,
            packing,
            rows,
            observables,
            log_weights,
            start_guides,
            log_guides,
            origins,
            parents,
            carried,
        }
    }

    pub fn slots(&self) -> Range<usize> {
        self.first..self.first + self.observables.len()
    }

    /// The clones in `slots`, from parts that are in order and together cover them.
    pub fn unpack(parts: &[&Self], slots: Range<usize>, encoding: &dyn Encoding, width: usize) -> Result<Clones> {
        let words = encoding.words();
        let mut clones =
            Clones { first: slots.start, words, states: vec![0; slots.len() * words], ..Clones::default() };
        for part in parts {
            let (own, packing) = (part.slots(), part.packing);
            if packing.width != width || part.rows.len() != own.len() * packing.words() {
                break;
            }
            let taken =
                slots.start.clamp(own.start, own.end) - own.start..slots.end.clamp(own.start, own.end) - own.start;
            let rows =
                part.rows[taken.start * packing.words()..taken.end * packing.words()].par_chunks(packing.words());
            let states = clones.states[clones.observables.len() * words..].par_chunks_mut(words);
            rows.zip(states).with_min_len(4096).try_for_each_init(
                || vec![0.0; width],
                |values, (row, state)| {
                    packing.unpack(row, values);
                    encoding.load(values, state)
                },
            )?;
            clones.carried = part.carried.len() / own.len().max(1);
            for (clone, stored) in (clones.len()..).zip(taken.clone()) {
                clones.set_carried(clone, &part.carried[stored * clones.carried..][..clones.carried]);
            }
            clones.parents.extend(part.parents.get(taken.clone()).unwrap_or_default());
            clones.observables.extend(&part.observables[taken.clone()]);
            clones.log_weights.extend(part.log_weights.get(taken.clone()).unwrap_or_default());
            clones.start_guides.extend(part.start_guides.get(taken.clone()).unwrap_or_default());
            clones.log_guides.extend(part.log_guides.get(taken.clone()).unwrap_or_default());
            clones.origins.extend(part.origins.get(taken).unwrap_or_default());
        }
        if clones.len() == slots.len() {
            Ok(clones)
        } else {
            Err(Error::input("the stored clones do not fit the model"))
        }
    }
}
