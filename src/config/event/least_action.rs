//! `[path]`, checked.

use crate::config::spec::Spec;
use crate::config::values::{Count, finite, positive};
use crate::error::{Error, Result};
use crate::model::{Diffusion, Model};
use std::sync::Arc;

/// Points times variables. The optimiser keeps some fifty arrays of this length for each thread.
const MOST_UNKNOWNS: usize = 1_000_000;

/// A diffusion that has to get from its initial state to another in a given time.
pub struct Transit {
    pub diffusion: Arc<Diffusion>,
    pub to: Vec<f64>,
    pub time: f64,
    pub points: usize,
    pub starts: usize,
    pub seed: u64,
}

impl Transit {
    /// Writes the defaults back.
    pub fn check(spec: &mut Spec, model: &Arc<dyn Model>) -> Result<Self> {
        let diffusion = model
            .diffusion()
            .ok_or_else(|| Error::at("model.kind", "a path of least action needs kind = \"diffusion\""))?;
        let missing = || Error::at("path", "is missing; add a [path] section with, say, to = 1 and time = 10");
        let (path, width) = (spec.path.as_mut().ok_or_else(missing)?, diffusion.axes.len());
        if let Some(axis) = diffusion.axes.iter().find(|axis| axis.noises.is_empty()) {
            return Err(Error::at(
                "model.noise",
                format!(
                    "is zero for `{}`, so a path that leaves its drift has infinite action; give it a small noise",
                    axis.name
                ),
            ));
        }
        let drivers = std::collections::HashSet::<usize>::from_iter(diffusion.axes.iter().map(|axis| axis.noises[0].0));
        if drivers.len() < width || diffusion.axes.iter().any(|axis| axis.noises.len() > 1) {
            return Err(Error::at(
                "model.noise",
                "`path` needs one independent noise for each variable; change to such variables",
            ));
        }
        let to = path.to.items();
        if to.len() != width {
            return Err(Error::at("path.to", format!("has {} entries; give {width}, one for each variable", to.len())));
        }
        Ok(Self {
            to: to.iter().map(|&value| finite("path.to", value)).collect::<Result<_>>()?,
            time: positive("path.time", path.time)?,
            points: path.points.get_or_insert(Count(400)).within("path.points", 3..=MOST_UNKNOWNS / width)?,
            starts: path.starts.get_or_insert(Count(8)).within("path.starts", 1..=1000)?,
            seed: path.seed.get_or_insert(Count(0)).0,
            diffusion,
        })
    }
}
