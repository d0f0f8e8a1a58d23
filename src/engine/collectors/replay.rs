//! Reads the states along ancestral lines off a run that repeats the one in which the lines were drawn.

use super::ancestry::Line;
use super::collector::{Census, Collector};
use crate::engine::ranks::from_owners;
use crate::error::Result;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Replay {
    pub lines: Vec<Line>,
    /// The packed state and A_t of each line at each sample so far, as [`super::Ancestry::read`] gives them.
    #[serde(with = "crate::numeric::raw")]
    pub entries: Vec<u64>,
}

impl Collector for Replay {
    fn observe(&mut self, &Census { population, dynamics, .. }: &Census) -> Result<()> {
        let (clones, packing, mut entries) = (&population.clones, dynamics.packing(), Vec::new());
        let sample = self.entries.len() / (self.lines.len() * (packing.words() + 1));
        for line in &self.lines {
            match (line[sample] as usize).wrapping_sub(clones.first) {
                clone if clone < clones.len() => clones.push_entry(clone, dynamics.kernel, packing, &mut entries),
                _ => entries.resize(entries.len() + packing.words() + 1, 0),
            }
        }
        self.entries.extend(from_owners(entries, dynamics.ranks));
        Ok(())
    }
}
