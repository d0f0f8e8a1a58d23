//! The recent past of a population, at several resolutions.
//!
//! Level ℓ takes every 2^ℓ-th frame, and keeps its last few and who descends from whom between them. All levels together
//! so cost twice the first, and memory is bounded however long the run.

use crate::error::Result;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The lag of a level, in its frames. More would read the states more often within a lag, and take more memory.
pub const DEPTH: usize = 3;
pub const MOST_LEVELS: usize = 14;

/// What is kept of the whole population at one time.
#[derive(Serialize, Deserialize)]
pub struct Frame {
    pub time: f64,
    pub log_z: f64,
    /// Equally many for each clone, which it has added up along its line.
    #[serde(with = "crate::numeric::raw")]
    pub totals: Vec<f64>,
    /// Where the observable counts every jump, the integral of the untilted escape rate along each clone's line.
    #[serde(with = "crate::numeric::raw")]
    pub escapes: Vec<f64>,
    /// Packed states, where they are needed.
    #[serde(with = "crate::numeric::raw")]
    pub rows: Vec<u64>,
}

/// For each clone of a frame, the slot of its ancestor in an earlier one.
#[derive(Serialize, Deserialize)]
pub struct Links(#[serde(with = "crate::numeric::raw")] pub Vec<u32>);

impl Links {
    /// These links, followed further back by `earlier`.
    pub fn then(&self, earlier: &Self) -> Self {
        Self(self.0.iter().map(|&slot| earlier.0[slot as usize]).collect())
    }
}

/// The living clones, as one level sees their past.
pub struct Retrospect<'a> {
    pub level: usize,
    pub now: &'a Frame,
    /// The frame one lag ago, and the one before that.
    pub near: &'a Frame,
    pub far: &'a Frame,
    /// The weights of the living clones, which sum to 1, and their ancestors in `near`.
    pub weights: &'a [f64],
    pub ancestors: &'a [u32],
    /// The weight of each clone of `near`, which is that of its descendants, and its ancestor in `far`.
    pub inherited: &'a [f64],
    pub parents: &'a [u32],
}

#[derive(Default, Serialize, Deserialize)]
pub struct Genealogy {
    /// The frames so far.
    count: u64,
    frames: BTreeMap<u64, Frame>,
    /// For each level, the links between its frames, the latest first.
    levels: Vec<Vec<Links>>,
}

impl Genealogy {
    pub fn latest(&self) -> Option<&Frame> {
        self.frames.values().next_back()
    }

    pub fn bytes(&self) -> usize {
        let frames =
            self.frames.values().map(|frame| 8 * (frame.totals.len() + frame.escapes.len() + frame.rows.len()));
        frames.chain(self.levels.iter().flatten().map(|links| 4 * links.0.len())).sum()
    }

    /// Adds a frame with its `links` to the last one, and shows it to each level that takes it.
    pub fn push(
        &mut self,
        (frame, mut links): (Frame, Links),
        weights: &[f64],
        mut visit: impl FnMut(&Retrospect) -> Result<()>,
    ) -> Result<()> {
        let index = self.count;
        self.count += 1;
        self.frames.insert(index, frame);
        let top = |index: u64| (index.trailing_zeros() as usize).min(MOST_LEVELS - 1);
        for level in (0..=top(index)).filter(|_| index > 0) {
            if level == self.levels.len() {
                self.levels.push(Vec::new());
            }
            let own = &mut self.levels[level];
            own.insert(0, std::mem::replace(&mut links, Links(Vec::new())));
            if level < top(index) {
                links = own[0].then(&own[1]);
            }
            if own.len() > DEPTH {
                let (mut ancestors, mut inherited) = (own[0].0.clone(), vec![0.0; weights.len()]);
                let earlier: [&[u32]; DEPTH - 1] = std::array::from_fn(|depth| &own[1 + depth].0[..]);
                for (slot, weight) in ancestors.iter_mut().zip(weights) {
                    *slot = earlier.iter().fold(*slot, |slot, links| links[slot as usize]);
                    inherited[*slot as usize] += weight;
                }
                let [now, near, far] =
                    [0, DEPTH, DEPTH + 1].map(|depth| &self.frames[&(index - ((depth as u64) << level))]);
                let (ancestors, inherited, parents) = (&ancestors, &inherited, &own[DEPTH].0);
                visit(&Retrospect { level, now, near, far, weights, ancestors, inherited, parents })?;
                own.truncate(DEPTH);
            }
        }
        self.frames.retain(|&own, _| own + ((DEPTH as u64 + 1) << top(own)) > index);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_finds_the_right_ancestors_in_bounded_memory() {
        // At each frame, every line moves on by one of five slots.
        let (mut genealogy, mut levels, mut sizes) = (Genealogy::default(), 0, Vec::new());
        for index in 0..200_000 {
            let frame =
                Frame { time: f64::from(index), log_z: 0.0, totals: vec![0.0], escapes: Vec::new(), rows: Vec::new() };
            let check = |past: &Retrospect| {
                let (lag, step) = (DEPTH << past.level, 1 << past.level);
                assert_eq!([past.now.time - past.near.time, past.near.time - past.far.time], [lag as f64, step as f64]);
                assert_eq!((past.inherited[lag % 5], past.parents[0]), (1.0, step as u32 % 5));
                levels = levels.max(past.level + 1);
                Ok(())
            };
            genealogy.push((frame, Links(vec![1, 2, 3, 4, 0])), &[1.0, 0.0, 0.0, 0.0, 0.0], check).unwrap();
            sizes.push(genealogy.bytes());
        }
        assert_eq!(levels, MOST_LEVELS);
        assert_eq!(sizes[..100_000].iter().max(), sizes.iter().max());
    }
}
