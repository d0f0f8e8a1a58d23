//! All that is found for one k before its run begins, as plain data.

use crate::error::Result;
use crate::guide::{Function, Guide, Subject};
use crate::model::MOST_STATES;
use crate::numeric::random::{Stream, unit};
use crate::stats::student;
use rand::Rng;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// It is frozen before any measurement. In a file its parts make one table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Prepared {
    #[serde(flatten)]
    pub guide: Guide,
    #[serde(flatten)]
    pub start: Start,
    #[serde(flatten)]
    pub evidence: Evidence,
}

/// Where the clones start, if not in the initial law.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Start {
    /// The states, one after another, that they are drawn from.
    #[serde(rename = "start")]
    pub states: Option<Vec<f64>>,
    /// Under an exact guide: the running sum of μ·h over the listed states, which they are drawn from in their place.
    pub law: Option<Arc<Vec<f64>>>,
    /// Under a matrix product state: whether they are drawn from its μ·h in their place.
    pub follows_guide: bool,
}

/// What the search has shown.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    /// A lower bound on Λ that needs no sampling.
    pub proven: Option<f64>,
    /// That of the fastest pilot that had settled. A finite population grows no faster than Λ.
    #[serde(rename = "rival")]
    pub measured: Option<Growth>,
    /// Λ by matrix product states, with its error, if nothing that is known speaks against it.
    pub solved: Option<Growth>,
    /// What a pilot without the guide showed Λ to exceed.
    pub least_scgf: Option<f64>,
    /// σ² is at least this, from states that a run may be too short to meet.
    pub least_noise: f64,
    /// The slowest relaxation takes at least this long.
    pub relaxation: f64,
    /// The jumps of a clone in unit time, in the phase and under the guide that were chosen.
    pub pace: Option<f64>,
    pub prospects: Prospects,
    /// The errors that the step of a diffusion leaves in Λ and in its slope, as far as they stand out of the noise.
    pub step_errors: Option<[f64; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Growth {
    pub scgf: f64,
    pub stderr: f64,
}

/// The guides that a remedy may offer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Prospects {
    pub is_listable: bool,
    /// The cap on counts that it needs for that.
    pub cap: Option<f64>,
    pub is_learnable: bool,
}

pub type Starter<'a> = Box<dyn Fn(&mut Stream, &mut [f64]) + Sync + 'a>;

impl Growth {
    /// Its error comes from eight blocks of time, and noise puts this above its mean once in 2,000 times.
    pub fn least(&self) -> f64 {
        self.scgf - student(1e-3, 7.0) * self.stderr
    }
}

impl Evidence {
    pub fn lower_bound(&self) -> Option<f64> {
        self.proven.into_iter().chain(self.measured.map(|own| own.least())).reduce(f64::max)
    }
}

impl Prepared {
    pub fn has_moved(&self) -> bool {
        self.start.states.is_some()
    }

    /// Whether the clones start in the law that they are to keep.
    pub fn starts_settled(&self) -> bool {
        self.start.law.is_some() || self.start.follows_guide && self.evidence.solved.is_some()
    }

    /// Draws the state of a clone at time 0, where the search has changed the start.
    pub fn starter(&self, subject: &Subject) -> Result<Option<Starter<'_>>> {
        if let (true, Function::Chain { vectors, .. }) = (self.start.follows_guide, &self.guide.function) {
            return Ok(Some(Box::new(|stream, values| _ = vectors.draw(stream, values))));
        }
        if let Some(law) = &self.start.law {
            let space = self
                .guide
                .cap
                .map_or_else(|| subject.space(MOST_STATES), |cap| subject.capped(cap).space(MOST_STATES))?;
            return Ok(Some(Box::new(move |stream, values| {
                let point = unit(stream.random()) * law[law.len() - 1];
                space.index.values(law.partition_point(|&end| end < point).min(space.index.len() - 1), values);
            })));
        }
        let Some(states) = &self.start.states else { return Ok(None) };
        Ok(Some(Box::new(move |stream, values| {
            let count = states.len() / values.len();
            let drawn = if count > 1 { stream.random_range(0..count) } else { 0 };
            values.copy_from_slice(&states[drawn * values.len()..][..values.len()]);
        })))
    }
}
