//! The exact solver over the values of k of a config.

use crate::config::Config;
use crate::error::Result;
use crate::exact::{Solution, list_states, solve, solve_periodic};
use crate::model::StateSpace;
use crate::results::{Estimate, Results, Settings, Warning};
use crate::text::format::short;
use crate::tilt::Tilt;
use rayon::prelude::*;

pub struct Solved {
    pub space: StateSpace,
    pub ks: Vec<f64>,
    pub solutions: Vec<Solution>,
}

impl Solved {
    /// Refuses past `most` states. The eigenvectors are dropped unless `keep_vectors`.
    pub fn new(config: &Config, ks: Vec<f64>, most: usize, keep_vectors: bool) -> Result<Self> {
        let model = &*config.model;
        let space =
            model.period().map_or_else(|| StateSpace::list(model, most), |period| list_states(model, period, most));
        let space = space.map_err(|error| config.locate(error.blaming("model")))?;
        // Rates grow with |k|, so the outermost values speak for all.
        for tilt in [f64::min, f64::max].into_iter().filter_map(|pick| ks.iter().copied().reduce(pick)).map(Tilt::new) {
            let mut transitions = space.graph.rates.iter().zip(&space.graph.increments);
            transitions
                .try_for_each(|(&rate, &increment)| tilt.transition(rate, increment).map(drop))
                .map_err(|error| config.locate(error.blaming("run.k")))?;
        }
        let solve = |&k: &f64| {
            let solution = model
                .period()
                .map_or_else(|| solve(&space.graph, k), |period| solve_periodic(model, period, &space, k));
            let mut solution = solution.map_err(|error| error.within(format!("at k = {k}")))?;
            if !keep_vectors && space.at_cap.is_empty() {
                (solution.log_left, solution.log_right) = (Vec::new(), Vec::new());
            }
            Ok(solution)
        };
        let solutions = ks.par_iter().map(solve).collect::<Result<_>>()?;
        Ok(Self { space, ks, solutions })
    }

    /// Λ at each k, unless the cap on counts changes it.
    pub fn uncapped_scgf(&self) -> Result<Vec<f64>> {
        let each = self.ks.iter().zip(&self.solutions);
        each.map(|(&k, solution)| solution.check_cap(&self.space.at_cap, k).map(|()| solution.scgf)).collect()
    }

    pub fn results(&self, cap: Option<u64>) -> Results {
        let estimate = |(&k, solution): (&f64, &Solution)| {
            let mut estimate =
                Estimate { k, scgf: Some(solution.scgf), ..Estimate::default() }.with_slope(solution.slope, None);
            let weight = solution.weight_of(&self.space.at_cap);
            estimate.extras.weight_at_cap = cap.map(|_| weight);
            let warnings = [
                (
                    weight > Solution::NEGLIGIBLE_WEIGHT,
                    "weight-at-cap",
                    format!(
                        "{} of the tilted ensemble sits at the cap on counts; double exact.max_count",
                        short(weight, 2)
                    ),
                ),
                (
                    solution.corner,
                    "corner",
                    "separate classes of states tie here, so Λ has a corner and the slope is that of one side".into(),
                ),
                (
                    !solution.vectors_converged,
                    "eigenvectors",
                    "Λ is right, but the eigenvectors did not converge outside the leading class of states".into(),
                ),
            ];
            estimate.warnings = warnings
                .into_iter()
                .filter(|warning| warning.0)
                .map(|(_, code, message)| Warning::new(code, message))
                .collect();
            for warning in estimate.warnings.iter_mut().filter(|warning| warning.code == "weight-at-cap") {
                *warning = warning.clone().with_remedy(cap.map(|cap| ("exact.max_count", (2 * cap.max(1)).into())));
            }
            estimate
        };
        Results {
            complete: true,
            settings: Settings { states: Some(self.space.graph.states()), ..Settings::default() },
            results: self.ks.iter().zip(&self.solutions).map(estimate).collect(),
            ..Results::default()
        }
    }
}
